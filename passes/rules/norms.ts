// Recognising LayerNorm and RMSNorm written out in primitives.

import { apply, full, ops, type Tensor } from "../../autograd";
import { sameShape, sizeOf, type Shape } from "../../kernels/base/shape";
import type { Graph } from "../graph/graph";
import { opOf, type Node } from "../graph/ir";
import type { Rewriter } from "../graph/rewrite";
import { factorsOf, isClose } from "./factors";
import {
  absorbBetween,
  match,
  rewrite,
  scalarValue,
  soleProducer,
  termsOf,
  uniformValue,
  type Pattern,
} from "./match";

/**
 * Reads `name` as the mean of the value `of` over its last dimensions, whose shape is `row`. The
 * value `usedAs`, made from the mean, must have those dimensions with size 1, as `keepDim` leaves them.
 */
function rowMean(
  name: string,
  context: Rewriter,
  usedAs = name,
): { of: string; row: Shape } | undefined {
  const { scale, above, below } = factorsOf(name, context);
  const view = above.length === 1 && below.length === 0 ? context.producer(above[0]) : undefined;
  const reduction = view?.op === "reshape" ? context.producer(view.inputs[0]) : view;
  if (reduction?.op !== "mean" && reduction?.op !== "sum") return undefined;
  const [of] = reduction.inputs;
  const { shape, dtype } = context.value(of);
  const { dims } = reduction.attrs;
  const first = shape.length - dims.length;
  const row = shape.slice(first);
  const kept = shape.map((size, dim) => (dim < first ? size : 1));
  const fits = dims[0] === first && sameShape(context.value(usedAs).shape, kept);
  return fits && isClose(scale, reduction.op === "sum" ? 1 / sizeOf(row) : 1, dtype)
    ? { of, row }
    : undefined;
}

/** Reads `name` as `mean(x * x) + eps`. */
function meanSquare(
  name: string,
  usedAs: string,
  context: Rewriter,
): { x: string; row: Shape; eps: number } | undefined {
  for (const [variance, constant] of termsOf(name, context) ?? [[name]]) {
    const eps = constant === undefined ? 0 : scalarValue(constant, context);
    const mean = eps !== undefined && rowMean(variance, context, usedAs);
    const x =
      mean &&
      (match(["mul", "x", "x"], mean.of, context) ?? match(["pow", "x", 2], mean.of, context))?.x;
    if (!x) continue;
    // `var` centres its input twice, which differs from once only in rounding.
    const once = uncentred(x, mean.row, context);
    return { x: once && uncentred(once, mean.row, context) ? once : x, row: mean.row, eps };
  }
  return undefined;
}

/** The value whose row means were subtracted to give `name`. */
function uncentred(name: string, row: Shape, context: Rewriter): string | undefined {
  const difference = match(["sub", "x", "mean"], name, context);
  const mean = difference && rowMean(difference.mean, context);
  return mean && mean.of === difference.x && sameShape(mean.row, row) ? mean.of : undefined;
}

/** `name` in the shape `row`, if it broadcasts as a weight of that shape would. */
function asRow(name: string, row: Shape, context: Rewriter): Tensor | undefined {
  const { shape } = context.value(name);
  const fits = sameShape(shape.slice(-row.length), row) && sizeOf(shape) === sizeOf(row);
  return fits ? context.tensor(name).reshape(row) : undefined;
}

/** `root` is the square root of `mean(x * x) + eps`, or its reciprocal. */
interface Root {
  readonly root: string;
  readonly x: string;
  readonly row: Shape;
  readonly eps: number;
}

function recogniseNorm(node: Node, context: Rewriter): Tensor | undefined {
  const { above, below } = factorsOf(node, context);
  const readRoot = (root: string, pattern: Pattern): Root[] => {
    const bound = match(pattern, root, context) ?? match(["reshape", pattern], root, context);
    const reading = bound && meanSquare(bound.v, root, context);
    return reading ? [{ ...reading, root }] : [];
  };
  const [found] = [
    ...below.flatMap((root) => readRoot(root, ["sqrt", "v"])),
    ...above.flatMap((root) => readRoot(root, ["pow", "v", -0.5])),
  ];
  if (!found || !sameShape(context.value(found.x).shape, node.outputs[0].shape)) return undefined;

  const { x, row, eps, root } = found;
  const factors = factorsOf(node, context, [x]);
  const rest = factors.above.filter((name) => name !== root);
  if (factors.scale !== 1 || factors.below.some((name) => name !== root) || !rest.includes(x))
    return undefined;
  const others = rest.toSpliced(rest.indexOf(x), 1);
  if (others.length > 1 || factors.above.length + factors.below.length !== rest.length + 1)
    return undefined;

  const { dtype } = node.outputs[0];
  const weight = others.length > 0 ? asRow(others[0], row, context) : full(row, 1, { dtype });
  const source = uncentred(x, row, context);
  if (weight && source && absorbBetween([source, ...others], node, context)) {
    return apply(ops.layerNorm, [context.tensor(source), weight, full(row, 0, { dtype })], { eps });
  }
  return weight && absorbBetween([x, ...others], node, context)
    ? apply(ops.rmsNorm, [context.tensor(x), weight], { eps })
    : undefined;
}

/** Moves a product with a weight, or the addition of a bias, into a norm that has none yet. */
function absorbAffine(node: Node, context: Rewriter): Tensor | undefined {
  const [slot, neutral] = node.op === "mul" ? [1, 1] : [2, 0];
  for (const [first, second] of [node.inputs, node.inputs.toReversed()]) {
    const norm = soleProducer(first, ["layerNorm", "rmsNorm"], context);
    if (!norm || norm.attrs.after || slot >= norm.inputs.length) continue;
    if (!sameShape(norm.outputs[0].shape, node.outputs[0].shape)) continue;
    const isFree =
      uniformValue(norm.inputs[slot], context) === neutral &&
      norm.inputs.slice(2).every((bias) => uniformValue(bias, context) === 0);
    const given = isFree && asRow(second, context.value(norm.inputs[1]).shape, context);
    if (!given) continue;
    context.absorb([norm]);
    return apply(opOf(norm), context.tensors(norm.inputs).with(slot, given), norm.attrs);
  }
  return undefined;
}

/** Replaces written-out LayerNorm and RMSNorm, with their weights and biases, with their operators. */
export function recognizeNorms(graph: Graph): Graph {
  return rewrite(graph, (node, context) => {
    const affine = node.op === "mul" || node.op === "add" ? absorbAffine(node, context) : undefined;
    return (
      affine ?? (node.op === "mul" || node.op === "div" ? recogniseNorm(node, context) : undefined)
    );
  });
}
