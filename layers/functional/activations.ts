// The activations that have an operator of their own, and those that work along a dimension.

import {
  apply,
  arange,
  badShape,
  checkChoice,
  checkDim,
  checkOptions,
  checkTensor,
  commonFloat,
  ops,
  pointwise,
  readDim,
  readDimOptions,
  type DimOption,
  type DimOr,
  type Tensor,
} from "../../autograd";
import type { CastOptions } from "../../autograd/methods/reducing";

export interface GeluOptions {
  /** `"tanh"` selects the approximation that GPT-2 uses. Default `"none"`. */
  readonly approximate?: "none" | "tanh";
}

const input = (owner: string, x: Tensor): Tensor => checkTensor(owner, "its input", x);

/** `max(x, 0)`. */
export function relu(x: Tensor): Tensor {
  return input("relu", x).relu();
}

/** The hyperbolic tangent. */
export function tanh(x: Tensor): Tensor {
  return input("tanh", x).tanh();
}

/** `1 / (1 + exp(-x))`. */
export function sigmoid(x: Tensor): Tensor {
  return input("sigmoid", x).sigmoid();
}

/** `x * sigmoid(x)`. */
export function silu(x: Tensor): Tensor {
  return apply(ops.silu, [input("silu", x)]);
}

export function readApproximation(owner: string, options: GeluOptions): "none" | "tanh" {
  const { approximate = "none" } = checkOptions(owner, options, ["approximate"]);
  return checkChoice(owner, "approximate", approximate, ["none", "tanh"]);
}

/** `x * Φ(x)`, where Φ is the normal distribution function. */
export function gelu(x: Tensor, options: GeluOptions = {}): Tensor {
  return apply(readApproximation("gelu", options) === "tanh" ? ops.geluTanh : ops.gelu, [
    input("gelu", x),
  ]);
}

/** The input in the dtype that is asked for, and the dimension. */
function readSoftmax(
  owner: string,
  x: Tensor,
  dim: DimOr<CastOptions> | undefined,
  options: CastOptions,
): [Tensor, number] {
  const { ndim, dtype } = input(owner, x);
  const given = readDimOptions(owner, dim, options, ["dtype"]);
  return [x.to(given.dtype ?? dtype), given.dim ?? ([0, 1, 3].includes(ndim) ? 0 : 1)];
}

/**
 * `exp(x) / sum(exp(x))` along `dim`. As in PyTorch, that defaults to 0 for a tensor of one or three
 * dimensions, and to 1 otherwise.
 */
export function softmax(x: Tensor, dim?: DimOr<CastOptions>, options: CastOptions = {}): Tensor {
  const [scores, axis] = readSoftmax("softmax", x, dim, options);
  return scores.softmax(axis);
}

/** `log(softmax(x))` along `dim`, which has the default of {@link softmax}. */
export function logSoftmax(x: Tensor, dim?: DimOr<CastOptions>, options: CastOptions = {}): Tensor {
  const [scores, axis] = readSoftmax("logSoftmax", x, dim, options);
  return scores.logSoftmax(axis);
}

/** `softmax(-x)` along `dim`, which has the default of {@link softmax}. */
export function softmin(x: Tensor, dim?: DimOr<CastOptions>, options: CastOptions = {}): Tensor {
  const [scores, axis] = readSoftmax("softmin", x, dim, options);
  return scores.neg().softmax(axis);
}

/**
 * The probabilities that are nearest to `x` along `dim` (-1). Unlike those of softmax, many are
 * exactly 0.
 */
export function sparsemax(x: Tensor, dim?: DimOption): Tensor {
  const dtype = commonFloat("sparsemax", [input("sparsemax", x)]);
  const axis = checkDim("sparsemax", readDim("sparsemax", dim) ?? -1, x.ndim);
  if (x.ndim === 0) return sparsemax(x.reshape([1])).reshape([]);
  if (x.numel() === 0) return x;
  const keepDim = { keepDim: true };
  const z = x.sub(x.detach().amax(axis, keepDim));
  const ranks = arange(1, x.shape[axis] + 1, { dtype }).reshape(
    x.shape.map((size, i) => (i === axis ? size : 1)),
  );
  const sorted = z.detach().sort(axis, { descending: true }).values;
  const dropped = z.le(sorted.cumsum(axis).sub(1).div(ranks).amax(axis, keepDim));
  // The same cut again, from the entries that stay, so that the gradient need not pass the sort.
  const count = dropped.logicalNot().to(dtype).sum(axis, keepDim);
  const cut = z.maskedFill(dropped, 0).sum(axis, keepDim).sub(1).div(count);
  return z.sub(cut).clamp({ min: 0 }).maskedFill(dropped, 0);
}

type GatedUnit = (x: Tensor, dim?: DimOption) => Tensor;

/** Makes a gated unit, which multiplies the first half of its input by `activate` of the second. */
function gated(owner: string, activate: (x: Tensor) => Tensor): GatedUnit {
  const product = pointwise((value, gate) => value.mul(activate(gate)));
  return function (x, dim) {
    commonFloat(owner, [input(owner, x)]);
    const axis = checkDim(owner, readDim(owner, dim) ?? -1, x.ndim);
    const half = x.shape[axis] / 2;
    if (!Number.isInteger(half)) throw badShape(owner, `an even size in dimension ${axis}`, x);
    return product(x.slice(axis, 0, half), x.slice(axis, half));
  };
}

/** `a * sigmoid(b)`, where `a` and `b` are the halves of `x` along `dim` (-1). */
export const glu = /* @__PURE__ */ gated("glu", sigmoid);

/** `a * gelu(b)`, where `a` and `b` are the halves of `x` along `dim` (-1). */
export const geglu = /* @__PURE__ */ gated("geglu", gelu);

/** `a * relu(b)`, where `a` and `b` are the halves of `x` along `dim` (-1). */
export const reglu = /* @__PURE__ */ gated("reglu", relu);

/** `a * silu(b)`, where `a` and `b` are the halves of `x` along `dim` (-1). */
export const swiglu = /* @__PURE__ */ gated("swiglu", silu);
