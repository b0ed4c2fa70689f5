// Common-subexpression elimination.

import { formatSpec, sizeOf } from "../../kernels/base/shape";
import { toJson, type Json } from "../graph/describe";
import type { Graph } from "../graph/graph";
import { lookUp, type Node } from "../graph/ir";
import { Rewriter } from "../graph/rewrite";
import { commutative, prune } from "./match";

/** Larger constants are weights, which are rarely equal and slow to compare. */
const COMPARED_ELEMENTS = 64;

const attrsOf = ({ attrs }: Node): string => JSON.stringify(toJson(attrs));

/** Computes each expression once. Random draws stay apart, since each has a key of its own. */
export function eliminateCommonSubexpressions(graph: Graph): Graph {
  const rewriter = new Rewriter(graph);
  const constants = new Map<string, string>();
  for (const source of graph.sources) {
    if (source.kind !== "constant" || sizeOf(source.shape) > COMPARED_ELEMENTS) continue;
    const { values } = source.tensor.storage;
    // Plain text would not tell -0 from 0.
    const numbers = Array.from<number | bigint, Json>(values, toJson);
    const key = `${formatSpec(source)} ${numbers}`;
    if (!constants.has(key)) constants.set(key, source.name);
    rewriter.redirect(source.name, lookUp(constants, key));
  }
  // Few nodes have the same operator and inputs, so only those have their attributes spelled out.
  const firsts = new Map<string, Node>();
  const firstWith = (key: string, node: Node): Node =>
    firsts.get(key) ?? (firsts.set(key, node), node);
  const merged = rewriter.run((node) => {
    const { op, inputs } = node;
    const call = JSON.stringify([op, commutative.has(op) ? inputs.toSorted() : inputs]);
    const similar = firstWith(call, node);
    if (similar === node) return undefined;
    const attrs = attrsOf(node);
    const first = attrs === attrsOf(similar) ? similar : firstWith(call + attrs, node);
    return first === node ? undefined : first.outputs.map(({ name }) => name);
  });
  return prune(merged);
}
