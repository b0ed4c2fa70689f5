// Recognising GELU, SiLU and softmax written out in primitives.

import { apply, ops, type Op, type Tensor } from "../../autograd";
import { sameShape } from "../../kernels/base/shape";
import type { Graph } from "../graph/graph";
import type { Node } from "../graph/ir";
import { isOp, type OpName } from "../graph/operators";
import type { Rewriter } from "../graph/rewrite";
import { factorsOf, isClose, isMonomial } from "./factors";
import { absorbBetween, match, matchNode, rewrite, termsOf } from "./match";

/** Whether `u` is `sqrt(2 / pi) * (x + 0.044715 x³)`, with `x` factored out or not. */
function isGeluCubic(u: string, x: string, context: Rewriter): boolean {
  const { scale, above, below } = factorsOf(u, context, [x]);
  const sums = above.filter((name) => name !== x);
  const sum = below.length === 0 && sums.length === 1 && termsOf(sums[0], context);
  if (!sum) return false;
  const outside = above.length - 1;
  const isTerm = (name: string, power: number, coefficient: number): boolean => {
    const factor = (coefficient * ops.GELU_SCALE) / scale;
    return isMonomial(name, x, power - outside, factor, context);
  };
  return sum.some(([linear, cubic]) => isTerm(linear, 1, 1) && isTerm(cubic, 3, ops.GELU_CUBIC));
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
    name !== undefined && isMonomial(name, x, 1, factor, context);
  if (divides)
    return scale === 1 && isMultiple(match(["add", ["exp", "u"], 1], gate, context)?.u, -1)
      ? ops.silu
      : undefined;
  if (scale === 1 && match(["sigmoid", "u"], gate, context)?.u === x) return ops.silu;
  const ramp = match(["relu6", ["add", "u", 3]], gate, context);
  if (ramp?.u === x && isClose(scale, 1 / 6, dtype)) return ops.hardswish;
  /** `u`, if `scale * gate` is `(1 + op(u)) / 2`, with the half inside the gate or outside it. */
  const argumentOf = (op: OpName): string | undefined => {
    if (isClose(scale, 0.5, dtype)) return match(["add", [op, "u"], 1], gate, context)?.u;
    if (scale !== 1) return undefined;
    return match(["add", ["mul", [op, "u"], 0.5], 0.5], gate, context)?.u;
  };
  if (isMultiple(argumentOf("erf"), Math.SQRT1_2)) return ops.gelu;
  const u = argumentOf("tanh");
  return u !== undefined && isGeluCubic(u, x, context) ? ops.geluTanh : undefined;
}

/** The operands of a product and of the products inside it. Any may be the activation's input. */
function operandsOf(node: Node, context: Rewriter, depth = 2): string[] {
  return node.inputs.flatMap((name) => {
    const producer = context.producer(name);
    return depth > 0 && (producer?.op === "mul" || producer?.op === "div")
      ? [name, ...operandsOf(producer, context, depth - 1)]
      : [name];
  });
}

const gates = new Set(["add", "sigmoid", "relu6"]);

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

/** Matches only a formula that subtracts the maximum, since any other overflows where softmax does not. */
function recogniseSoftmax(node: Node, context: Rewriter): Tensor | undefined {
  const quotient = matchNode(["div", "e", ["sum", "e"]], node, context);
  const shifted = quotient && match(["exp", ["sub", "x", "top"]], quotient.e, context);
  if (!shifted) return undefined;
  const top = match(["detach", "top"], shifted.top, context)?.top ?? shifted.top;
  if (match(["amax", "x"], top, context)?.x !== shifted.x) return undefined;
  const [summed, compared] = [node.inputs[1], top].map((name) => {
    const reduction = context.producer(name);
    if (!isOp(reduction, "sum", "amax")) return undefined;
    const { dims, keepDim } = reduction.attrs;
    return keepDim && dims.length === 1 ? dims[0] : undefined;
  });
  return summed !== undefined && summed === compared && absorbBetween([shifted.x], node, context)
    ? apply(ops.softmax, [context.tensor(shifted.x)], { dim: summed })
    : undefined;
}

/** Replaces written-out GELU, in both forms, SiLU, Hardswish and softmax with their operators. */
export function recognizeActivations(graph: Graph): Graph {
  return rewrite(
    graph,
    (node, context) => recogniseSoftmax(node, context) ?? recognise(node, context),
  );
}
