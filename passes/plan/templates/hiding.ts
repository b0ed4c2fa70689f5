// Hiding from the passes the constants that vary with the sizes, such as positions or a causal mask.
// What holds of one size's mask may not hold of another's.

import { asTensor } from "../../../autograd";
import { Graph } from "../../graph/graph";
import type { Node } from "../../graph/ir";
import { isOp } from "../../graph/operators";
import { sameSizes } from "../../graph/outline";
import { computedFrom } from "../../rules/constants";
import { asFeed, type Sample } from "./template";

/** The constants and `full` nodes from which the passes would fold something that differs in `other`. */
export function varyingConstants(graph: Graph, other: Sample): string[] {
  const constants = graph.sources.filter(({ kind }) => kind === "constant");
  const foldable = computedFrom(constants, graph.nodes);
  const varying = new Set(other.changes(graph.sources).map(({ name }) => name));
  for (let i = graph.nodes.length - 1; i >= 0; i--) {
    const node = graph.nodes[i];
    if (!foldable.has(node.name)) continue;
    if (!sameSizes(node, other.traced.nodes[i])) varying.add(node.name);
    if (node.outputs.some(({ name }) => varying.has(name)))
      node.inputs.forEach((name) => varying.add(name));
  }
  return [...varying];
}

/** `graph` with a feed in the place of each constant of `names`, and of the value of each `full`. */
export function hiding(graph: Graph, names: ReadonlySet<string>): Graph {
  const sources = graph.sources.map((source) => (names.has(source.name) ? asFeed(source) : source));
  const nodes = graph.nodes.map((node: Node): Node => {
    if (!isOp(node, "full") || !names.has(node.name)) return node;
    const [{ shape, dtype }, name] = [node.outputs[0], `${node.name}:value`];
    const tensor = asTensor(node.attrs.value, dtype);
    sources.push(asFeed({ kind: "constant", name, shape: [], dtype, tensor }));
    return { ...node, op: "expand", inputs: [name], attrs: { shape } };
  });
  return new Graph({ ...graph, sources, nodes });
}
