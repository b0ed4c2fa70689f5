// Updating each parameter as soon as its gradient is there, while both are still in the cache.

import { opOf, type GraphData, type Node } from "../graph/ir";
import { isOp } from "../graph/operators";

/** These may refuse an index, and a step that fails there must leave the parameters as they were. */
const mayFail = (node: Node): boolean =>
  isOp(node, "indexSelect", "gather", "scatter", "crossEntropy");

/** Moves each of an optimizer's updates up to the last node that it needs, or that needs what it overwrites. */
export function updateEarly(graph: GraphData): GraphData {
  if (graph.updates.length === 0) return graph;
  /** The position at which each value is made, and at which its memory is last read. */
  const [madeAt, readAt] = [new Map<string, number>(), new Map<string, number>()];
  const roots = new Map<string, string>();
  const rootOf = (name: string): string => roots.get(name) ?? name;
  let fence = -1;
  const placed = graph.nodes.map((node, index) => {
    const { aliasing, view } = opOf(node);
    const needs = Math.max(fence, ...node.inputs.map((name) => madeAt.get(name) ?? -1));
    let position = index;
    if (isOp(node, "adam", "sgd")) {
      const overwritten = node.inputs.filter((_, i) => (aliasing as number[]).includes(i));
      position = Math.max(needs, ...overwritten.map((name) => readAt.get(rootOf(name)) ?? -1));
    } else if (node.op === "add" && node.outputs[0].shape.length === 0) {
      // An update needs its count of steps.
      position = Math.max(needs, ...node.inputs.map((name) => readAt.get(rootOf(name)) ?? -1));
    }
    if (mayFail(node)) fence = index;
    if (view) roots.set(node.name, rootOf(node.inputs[0]));
    for (const name of node.inputs.map(rootOf))
      readAt.set(name, Math.max(position, readAt.get(name) ?? -1));
    for (const { name } of node.outputs) madeAt.set(name, position);
    return { node, position };
  });
  // The sort is stable, so a node stays behind the one whose position it takes.
  placed.sort((a, b) => a.position - b.position);
  return { ...graph, nodes: placed.map(({ node }) => node) };
}
