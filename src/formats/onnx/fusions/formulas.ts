// Activations, norms and rotary embeddings as exporters write them out.

import { apply, ops, type Op, type Tensor } from "../../../../autograd";
import { isFloat } from "../../../../kernels/base/dtype";
import { sameShape } from "../../../../kernels/base/shape";
import type { NodeCall } from "../operator";
import { isKnown } from "../values";
import { either, labelled, op, type Fusion, type MatchedCall, type Pattern } from "./patterns";

/** Whether all have one float dtype, and a dimension, so that no constant of shape `[1]` adds one. */
export function areAlike(...tensors: Tensor[]): boolean {
  return tensors.every(
    ({ dtype, ndim }) => dtype === tensors[0].dtype && isFloat(dtype) && ndim > 0,
  );
}

/** The number in `x`, if it has only one, which can be read and takes no gradient. */
export function numberIn(x: Tensor): number | undefined {
  const isNumber = x.numel() === 1 && x.ndim <= 1 && !x.requiresGrad && isKnown(x);
  return isNumber ? Number(x.storage.values[0]) : undefined;
}

/** Whether `axes` names the last dimension of `x`, and no other. */
function isLastAxis(axes: readonly number[], x: Tensor): boolean {
  return axes.length === 1 && (axes[0] === -1 || axes[0] === x.ndim - 1);
}

function activation(compute: Op, pattern: Pattern): Fusion {
  const run = ({ tensors: { x } }: MatchedCall): Tensor | undefined =>
    areAlike(x) ? apply(compute, [x]) : undefined;
  return { type: "Mul", pattern, run };
}

/** `x * (1 + gate) / 2`, with the half in any place. */
function gated(gate: Pattern): Pattern {
  const sum = op("Add", gate, 1);
  return either(
    op("Mul", op("Mul", sum, "x"), 0.5),
    op("Mul", sum, op("Mul", "x", 0.5)),
    op("Mul", op("Mul", sum, 0.5), "x"),
  );
}

const squared = (x: Pattern): Pattern => either(op("Pow", x, 2), op("Mul", x, x));
const cubed = either(op("Pow", "x", 3), op("Mul", squared("x"), "x"));
const erfGate = op("Erf", either(op("Div", "x", Math.SQRT2), op("Mul", "x", Math.SQRT1_2)));
const cubic = op("Add", op("Mul", cubed, ops.GELU_CUBIC), "x");

/** `x / sqrt(mean(x²) + eps)` */
function normalised(x: Pattern): Pattern {
  const root = op("Sqrt", op("Add", labelled("square", "ReduceMean", squared(x)), "eps"));
  const inverse = either(op("Reciprocal", root), op("Div", 1, root));
  return either(op("Div", x, root), op("Mul", inverse, x));
}

function averagesRows(mean: NodeCall | undefined, x: Tensor): boolean {
  if (!mean) return true;
  if (!mean.flag("keepdims", true) || !isKnown(mean.values[1])) return false;
  return isLastAxis(mean.has(1) ? mean.numbers(1) : mean.ints("axes", []), x);
}

function rowNorm({ tensors, nodes }: MatchedCall): Tensor | undefined {
  const { x, weight, bias } = tensors;
  const [eps, rows] = [numberIn(tensors.eps), bias ? [weight, bias] : [weight]];
  const fits =
    areAlike(x, ...rows) &&
    rows.every(({ shape }) => sameShape(shape, x.shape.slice(-1))) &&
    [nodes.mean, nodes.square].every((mean) => averagesRows(mean, x));
  if (!fits || eps === undefined) return undefined;
  return apply(bias ? ops.layerNorm : ops.rmsNorm, [x, ...rows], { eps });
}

/** Whether a Slice takes the first or the second half of each row of `x`. */
function takesHalf(slice: NodeCall | undefined, x: Tensor, half: 0 | 1): boolean {
  if (!slice?.has(3) || !slice.values.slice(1).every(isKnown)) return false;
  const [[start], [end], [step]] = [slice.numbers(1), slice.numbers(2), slice.numbers(4, [1])];
  const middle = x.size(-1) / 2;
  const isHalf = half === 0 ? start === 0 && end === middle : start === middle && end >= 2 * middle;
  return isHalf && step === 1 && isLastAxis(slice.numbers(3), x);
}

function rotary({ tensors: { x, cos, sin }, nodes }: MatchedCall): Tensor | undefined {
  const fits =
    areAlike(x, cos, sin) &&
    ops.fitsRotary([x, cos, sin]) &&
    nodes.join?.inputCount === 2 &&
    isLastAxis([nodes.join.int("axis")], x) &&
    takesHalf(nodes.first, x, 0) &&
    takesHalf(nodes.second, x, 1);
  return fits ? apply(ops.rotary, [x, cos, sin], { transposed: false }) : undefined;
}

const centred = op("Sub", "x", labelled("mean", "ReduceMean", "x"));
const partners = labelled(
  "join",
  "Concat",
  op("Neg", labelled("second", "Slice", "x")),
  labelled("first", "Slice", "x"),
);

export const formulaFusions: readonly Fusion[] = [
  activation(ops.gelu, gated(erfGate)),
  activation(ops.geluTanh, gated(op("Tanh", op("Mul", cubic, ops.GELU_SCALE)))),
  activation(ops.silu, op("Mul", op("Sigmoid", "x"), "x")),
  {
    type: "Add",
    pattern: op("Add", op("Mul", normalised(centred), "weight"), "bias"),
    run: rowNorm,
  },
  { type: "Mul", pattern: op("Mul", normalised("x"), "weight"), run: rowNorm },
  {
    type: "Add",
    pattern: op("Add", op("Mul", partners, "sin"), op("Mul", "x", "cos")),
    run: rotary,
  },
];
