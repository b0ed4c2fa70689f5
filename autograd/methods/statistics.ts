// Tensor methods that measure spread and size, and that keep running totals.

import { sizeOf } from "../../kernels/base/shape";
import {
  checkNumber,
  checkOptions,
  checkOptionsLast,
  commonFloat,
  type DimOption,
} from "../arguments/checks";
import * as ops from "../ops";
import { pointwise } from "../pointwise";
import { asTensor, floatType } from "../arguments/promote";
import type { Tensor } from "../tensor";
import {
  accumulatorType,
  alongDim,
  readReduction,
  type Dims,
  type KeepDimOptions,
} from "./reducing";

export interface VarianceOptions extends KeepDimOptions {
  /** The sum of squares is divided by `n - correction`. Defaults to 1. */
  readonly correction?: number;
}

export interface NormOptions extends KeepDimOptions {
  /** The order, by default 2. `Infinity` gives the largest magnitude, and 0 counts nonzeros. */
  readonly p?: number;
  readonly dim?: number | readonly number[];
}

const squaredDistance = pointwise((x, mean) => x.sub(mean).square());
const expAbove = pointwise((x, shift) => x.sub(shift).exp());

// As in PyTorch, these have a gradient of zero at zero, where the formula gives no number.
const root = pointwise((x) => x.maskedFill(x.eq(0), 1).sqrt().maskedFill(x.eq(0), 0));
const power = pointwise((x, p) => {
  const ofNonzero = x.maskedFill(x.eq(0), 1).pow(p);
  return ofNonzero.maskedFill(x.eq(0), 0).maskedFill(x.eq(0).logicalAnd(p.lt(0)), Infinity);
});

function variance(
  owner: string,
  x: Tensor,
  dims?: Dims<VarianceOptions>,
  options?: VarianceOptions,
): Tensor {
  const given = readReduction(owner, x, dims, options, ["correction"]);
  const correction = checkNumber(owner, "correction", given.options.correction ?? 1);
  commonFloat(owner, [x]);
  const count = sizeOf(given.dims.map((dim) => x.shape[dim]));
  const meanOf = (t: Tensor): Tensor => t.mean(given.dims, { keepDim: true });
  // The mean of values far from zero has a rounding error, which the second mean measures.
  const shifted = x.sub(meanOf(x));
  return squaredDistance(shifted, meanOf(shifted))
    .sum(given.dims, { keepDim: given.keepDim })
    .div(Math.max(count - correction, 0));
}

export class Statistics {
  /** The variance over `dims`, by default over all. It needs floats. */
  var(this: Tensor, dims?: Dims<VarianceOptions>, options?: VarianceOptions): Tensor {
    return variance("var", this, dims, options);
  }

  /** The standard deviation over `dims`, by default over all. It needs floats. */
  std(this: Tensor, dims?: Dims<VarianceOptions>, options?: VarianceOptions): Tensor {
    return root(variance("std", this, dims, options));
  }

  /** `sum(|x| ** p) ** (1 / p)` over `dim`, by default over all. A leading number is `p`. */
  norm(this: Tensor, options?: NormOptions): Tensor;
  norm(this: Tensor, p: number, options?: Omit<NormOptions, "p">): Tensor;
  norm(this: Tensor, first: number | NormOptions = {}, second?: NormOptions): Tensor {
    if (typeof first !== "number") checkOptionsLast("norm", second);
    const { p = 2, ...rest } =
      typeof first === "number"
        ? { ...checkOptions("norm", second ?? {}, ["dim", "keepDim"]), p: first }
        : checkOptions("norm", first, ["p", "dim", "keepDim"]);
    const { dims, keepDim } = readReduction("norm", this, rest, undefined);
    const dtype = commonFloat("norm", [this]);
    if (checkNumber("norm", "p", p) === 2) return root(this.square().sum(dims, { keepDim }));
    if (p === 0) return this.sign().abs().maskedFill(this.isnan(), 1).sum(dims, { keepDim });
    const sizes = this.abs();
    if (p === 1) return sizes.sum(dims, { keepDim });
    if (p === Infinity) return sizes.amax(dims, { keepDim });
    if (p === -Infinity) return sizes.amin(dims, { keepDim });
    return power(power(sizes, asTensor(p, dtype)).sum(dims, { keepDim }), asTensor(1 / p, dtype));
  }

  /** `log(sum(exp(x)))` over `dims`, by default over all, without overflow. */
  logSumExp(this: Tensor, dims?: Dims, options?: KeepDimOptions): Tensor {
    const { dims: axes, keepDim } = readReduction("logSumExp", this, dims, options);
    const x = this.to(floatType(this.dtype));
    if (x.numel() === 0) return x.sum(axes, { keepDim }).log();
    const largest = x.detach().amax(axes, { keepDim: true });
    const shift = largest.maskedFill(largest.isinf(), 0);
    const sums = expAbove(x, shift).sum(axes, { keepDim });
    return sums.log().add(shift.reshape(sums.shape));
  }

  /** The running sum along `dim`. The shape stays; integers and `bool` give `int64`. */
  cumsum(this: Tensor, dim: DimOption): Tensor {
    return alongDim(ops.cumsum, this.to(accumulatorType(this.dtype)), dim);
  }

  /** The running product along `dim`. The shape stays; integers and `bool` give `int64`. */
  cumprod(this: Tensor, dim: DimOption): Tensor {
    return alongDim(ops.cumprod, this.to(accumulatorType(this.dtype)), dim);
  }
}
