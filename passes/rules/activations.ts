// Recognising GELU and SiLU written out in primitives.

import { apply, ops, type Op, type Tensor } from "../../autograd";
import { sameShape } from "../../kernels/shape";
import type { Graph } from "../graph/graph";
import type { Node } from "../graph/ir";
import type { Rewriter } from "../graph/rewrite";
import { factorsOf, isClose, isMonomial } from "./factors";
import { absorbBetween, match, rewrite } from "./match";

/** Whether `u` is `sqrt(2 / pi) * (x + 0.044715 x³)`, with `x` factored out or not. */
function isGeluCubic(u: string, x: string, context: Rewriter): boolean {
  const { dtype } = context.value(x);
  const { scale, above, below } = factorsOf(u, context, [x]);
  const sums = above.filter((name) => name !== x);
  const sum = below.length === 0 && sums.length === 1 && match(["add", "a", "b"], sums[0], context);
  if (!sum) return false;
  const outside = above.length - 1;
  const isTerm = (name: string, power: number, coefficient: number): boolean =>
    isMonomial(
      factorsOf(name, context, [x]),
      x,
      power - outside,
      (coefficient * ops.GELU_SCALE) / scale,
      dtype,
    );
  return [
    [sum.a, sum.b],
    [sum.b, sum.a],
  ].some(([linear, cubic]) => isTerm(linear, 1, 1) && isTerm(cubic, 3, ops.GELU_CUBIC));
}

/** The activation that `scale * x * gate`, or `scale * x / gate` if `divides`, computes. */
function gatedBy(
  x: string,
  gate: string,
  scale: number,
  divides: boolean,
  context: Rewriter,
): Op | undefined {
  const { dtype } = context.value(x);
  const isMultiple = (name: string | undefined, factor: number): boolean =>
    name !== undefined && isMonomial(factorsOf(name, context, [x]), x, 1, factor, dtype);
  if (divides)
    return scale === 1 && isMultiple(match(["add", ["exp", "u"], 1], gate, context)?.u, -1)
      ? ops.silu
      : undefined;
  if (scale === 1) return match(["sigmoid", "u"], gate, context)?.u === x ? ops.silu : undefined;
  if (!isClose(scale, 0.5, dtype)) return undefined;
  if (isMultiple(match(["add", ["erf", "u"], 1], gate, context)?.u, Math.SQRT1_2)) return ops.gelu;
  const u = match(["add", ["tanh", "u"], 1], gate, context)?.u;
  return u !== undefined && isGeluCubic(u, x, context) ? ops.geluTanh : undefined;
}

/** The values that a product is made of, at every level: any of them may be the activation's input. */
function operandsOf(node: Node, context: Rewriter, depth = 2): string[] {
  return node.inputs.flatMap((name) => {
    const producer = context.producer(name);
    return depth > 0 && (producer?.op === "mul" || producer?.op === "div")
      ? [name, ...operandsOf(producer, context, depth - 1)]
      : [name];
  });
}

const gates = new Set(["add", "sigmoid"]);

function recognise(node: Node, context: Rewriter): Tensor | undefined {
  if (node.op !== "mul" && node.op !== "div") return undefined;
  const operands = operandsOf(node, context);
  if (!operands.some((name) => gates.has(context.producer(name)?.op ?? ""))) return undefined;
  for (const x of operands.filter((name) =>
    sameShape(context.value(name).shape, node.outputs[0].shape),
  )) {
    const { scale, above, below } = factorsOf(node, context, [x]);
    if (above.length + below.length !== 2 || !above.includes(x)) continue;
    const gate = below[0] ?? above[1 - above.indexOf(x)];
    const op = gatedBy(x, gate, scale, below.length > 0, context);
    if (op && absorbBetween([x], node, context)) return apply(op, [context.tensor(x)]);
  }
  return undefined;
}

/** Replaces written-out GELU, in both forms, and SiLU with their operators. */
export function recognizeActivations(graph: Graph): Graph {
  return rewrite(graph, recognise);
}
