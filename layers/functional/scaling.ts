// Bringing features to a common scale, and into bins.

import {
  asTensor,
  checkDims,
  checkInteger,
  checkNumber,
  checkOptions,
  checkTensor,
  floatType,
  ops,
  pointwise,
  promote,
  provided,
  type Operand,
  type Tensor,
} from "../../autograd";

export interface ScaleOptions {
  /** The dimensions that the statistics are taken over, by default all. For a table, 0. */
  readonly dim?: number | readonly number[];
}

export interface RangeOptions extends ScaleOptions {
  /** In place of the smallest value, such as that of the training data. It broadcasts. */
  readonly min?: Operand;
  /** In place of the largest value. */
  readonly max?: Operand;
}

/** A feature without spread is only shifted. */
const scaled = pointwise((x, origin, spread) =>
  x.sub(origin).div(spread.maskedFill(spread.eq(0), 1)),
);

function readInput(owner: string, input: Tensor, { dim = [] }: ScaleOptions): [Tensor, number[]] {
  const x = checkTensor(owner, "the input", input);
  return [x.to(floatType(x.dtype)), checkDims(owner, dim, x.ndim)];
}

function readRange(owner: string, input: Tensor, options: RangeOptions): Tensor[] {
  const [x, dims] = readInput(owner, input, checkOptions(owner, options, ["dim", "min", "max"]));
  const { min = x.amin(dims, { keepDim: true }), max = x.amax(dims, { keepDim: true }) } = options;
  return promote(owner, [x, min, max]);
}

/** `(x - min) / (max - min)`, which is from 0 to 1. A constant feature gives 0. The shape stays. */
export function minMaxScale(input: Tensor, options: RangeOptions = {}): Tensor {
  const [x, min, max] = readRange("minMaxScale", input, options);
  return scaled(x, min, max.sub(min));
}

/**
 * `(x - mean) / std`, where `std` has a `correction` of 0 by default. A constant feature gives 0.
 * The shape stays.
 */
export function zScore(
  input: Tensor,
  options: ScaleOptions & { readonly correction?: number } = {},
): Tensor {
  const { correction = 0 } = checkOptions("zScore", options, ["dim", "correction"]);
  checkNumber("zScore", "correction", correction);
  const [x, dims] = readInput("zScore", input, options);
  // The mean of equal numbers may be off by a rounding, but that of zeros is not.
  const shifted = x.numel() === 0 ? x : x.sub(x.detach().amin(dims, { keepDim: true }));
  const spread = shifted.std(dims, { correction, keepDim: true });
  return scaled(shifted, shifted.mean(dims, { keepDim: true }), spread);
}

/**
 * Which of `bins` equal intervals from `min` to `max` each element is in, as `int64` from 0. An
 * interval includes its start, and the outer two take what lies beyond them. The shape stays.
 */
export function equalWidthBins(
  input: Tensor,
  bins: number | Tensor,
  options: RangeOptions = {},
): Tensor {
  const owner = "equalWidthBins";
  if (typeof bins === "object") ops.checkIndexType(owner, "bins", checkTensor(owner, "bins", bins));
  else checkInteger(owner, "bins", bins, 1);
  const [x, min, max] = readRange(owner, input, options).map((t) => t.detach().to("float64"));
  const count = asTensor(bins, "float64");
  const span = max.sub(min);
  // Multiplying before dividing keeps whole numbers that lie on an edge exact.
  const positions = x
    .sub(min)
    .mul(count)
    .div(span.maskedFill(span.eq(0), 1));
  const valid = x.eq(x).logicalAnd(span.isfinite()).logicalAnd(span.ge(0)).logicalAnd(count.ge(1));
  const indices = positions.floor().maximum(0).minimum(count.sub(1)).to("int64");
  return provided(
    owner,
    "no NaN, a finite range with min <= max, and 1 or more bins",
    valid,
    indices,
  );
}
