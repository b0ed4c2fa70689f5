// Common-subexpression elimination.

import { bytesOf } from "../../kernels/base/dtype";
import { formatSpec, sizeOf } from "../../kernels/base/shape";
import { toJson } from "../graph/describe";
import { Graph } from "../graph/graph";
import { withoutDeadNodes, type Node } from "../graph/ir";
import { Rewriter } from "../graph/rewrite";
import { commutative } from "./match";

/** Larger constants are weights, which are rarely equal and slow to compare. */
const COMPARED_ELEMENTS = 64;

function keyOf({ op, inputs, attrs }: Node): string {
  return JSON.stringify([op, commutative.has(op) ? inputs.toSorted() : inputs, toJson(attrs)]);
}

/** Computes each expression once. Random draws stay apart, since each has a key of its own. */
export function eliminateCommonSubexpressions(graph: Graph): Graph {
  const rewriter = new Rewriter(graph);
  const seen = new Map<string, readonly string[]>();
  const firstLike = (key: string, names: readonly string[]): readonly string[] | undefined => {
    const first = seen.get(key);
    if (!first) seen.set(key, names);
    return first;
  };
  for (const source of graph.sources) {
    if (source.kind !== "constant" || sizeOf(source.shape) > COMPARED_ELEMENTS) continue;
    const key = formatSpec(source) + bytesOf(source.tensor.storage.values).join();
    const first = firstLike(key, [source.name]);
    if (first) rewriter.redirect(source.name, first[0]);
  }
  const namesOf = ({ outputs }: Node): string[] => outputs.map(({ name }) => name);
  const merged = rewriter.run((node) => firstLike(keyOf(node), namesOf(node)));
  return new Graph(withoutDeadNodes(merged));
}
