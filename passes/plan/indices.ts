// Sparing max pooling the search for indices that nothing reads.

import { countUses, type GraphData } from "../graph/ir";

export function skipUnreadIndices(graph: GraphData): GraphData {
  if (!graph.nodes.some(({ op }) => op === "maxPool")) return graph;
  const uses = countUses(graph);
  const nodes = graph.nodes.map((node) =>
    node.op === "maxPool" && !uses.has(node.outputs[1].name)
      ? { ...node, attrs: { ...node.attrs, skipsIndices: true } }
      : node,
  );
  return { ...graph, nodes };
}
