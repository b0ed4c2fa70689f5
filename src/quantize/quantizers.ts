// Modules that round their input, and pass its gradient straight through. They serve as activations,
// and `prepareQat` applies them to weights.

import {
  checkFlags,
  checkInteger,
  checkNumber,
  checkOptions,
  noGrad,
  onesLike,
  stack,
  straightThrough,
  tensor,
  where,
  zerosLike,
  type Tensor,
} from "../../autograd";
import { Module } from "../../layers/module";
import { Buffer } from "../../layers/parameter";
import { gridOf, weightScalesOf } from "../../passes/rules/int8";
import { boundsOf, parsePrecision, type Precision, type Rounding } from "../codegen/hls/precision";

/** `x` within limits, with no gradient beyond them. */
const limited = (x: Tensor, min: number, max: number): Tensor => x.clamp({ min, max });

/** Whether a number of steps goes up from the whole number `below`, given the `rest` above that. */
const goesUp: Readonly<
  Record<
    Exclude<Rounding, "TRN" | "TRN_ZERO" | "RND_CONV">,
    (rest: Tensor, below: Tensor) => Tensor
  >
> = {
  RND: (rest) => rest.ge(0.5),
  RND_MIN_INF: (rest) => rest.gt(0.5),
  RND_ZERO: (rest, below) => rest.ge(0.5).where(below.lt(0), rest.gt(0.5)),
  RND_INF: (rest, below) => rest.gt(0.5).where(below.lt(0), rest.ge(0.5)),
};

function rounded(steps: Tensor, rounding: Rounding): Tensor {
  if (rounding === "RND_CONV") return steps.round();
  if (rounding === "TRN_ZERO") return steps.trunc();
  const below = steps.floor();
  return rounding === "TRN"
    ? below
    : below.add(goesUp[rounding](steps.sub(below), below).to(steps.dtype));
}

/** Converts to a precision such as `"fixed<6,1,RND,SAT>"`. What saturates has no gradient. */
export class FixedQuantizer extends Module {
  private readonly precision: Precision;

  constructor(precision: string) {
    super();
    this.precision = parsePrecision("FixedQuantizer", precision);
  }

  forward(x: Tensor): Tensor {
    const { rounding, saturation, integer } = this.precision;
    const { min, max, fraction } = boundsOf(this.precision);
    const round = (value: Tensor): Tensor =>
      rounded(value.mul(2 ** fraction), rounding).mul(2 ** -fraction);
    if (saturation === "SAT" || saturation === "SAT_SYM")
      return straightThrough(limited(x, min, max), round);
    const y = straightThrough(x, round);
    if (saturation === "SAT_ZERO") return y.where(y.ge(min).logicalAnd(y.le(max)), 0);
    return y.sub(
      y
        .detach()
        .sub(min)
        .mul(2 ** -integer)
        .floor()
        .mul(2 ** integer),
    );
  }
}

export interface ScaleOption {
  /** Multiplies each row by its mean size, as XNOR-Net does for the weights of each output. */
  readonly scaled?: boolean;
}

const rowSums = (x: Tensor): Tensor =>
  x.ndim < 2 ? x.sum() : x.sum([...x.shape.keys()].slice(1), { keepDim: true });

/** -1 below 0, and else 1. The gradient passes from -1 to 1. */
export class BinaryQuantizer extends Module {
  private readonly scaled: boolean;
  private readonly low: number;

  /** With `xnor`, the values are 0 and 1: the bits whose XNOR is the product of two signs. */
  constructor(options: ScaleOption & { readonly xnor?: boolean } = {}) {
    super();
    checkFlags(
      "BinaryQuantizer",
      checkOptions("BinaryQuantizer", options, ["scaled", "xnor"]),
      "scaled",
      "xnor",
    );
    [this.scaled, this.low] = [options.scaled ?? false, options.xnor ? 0 : -1];
  }

  forward(x: Tensor): Tensor {
    return straightThrough(limited(x, -1, 1), (fixed) => {
      const signs = where(fixed.ge(0), onesLike(fixed), this.low);
      return this.scaled
        ? signs.mul(rowSums(x.detach().abs()).div(rowSums(onesLike(fixed))))
        : signs;
    });
  }
}

/** 0 up to a size of `threshold` (0.5), and else -1 or 1. The gradient passes from -1 to 1. */
export class TernaryQuantizer extends Module {
  private readonly scaled: boolean;
  private readonly threshold: number | undefined;

  /** If `scaled`, the default threshold is 0.7 of each row's mean size, and zeros do not count for the scale. */
  constructor(options: ScaleOption & { readonly threshold?: number } = {}) {
    super();
    checkFlags(
      "TernaryQuantizer",
      checkOptions("TernaryQuantizer", options, ["scaled", "threshold"]),
      "scaled",
    );
    checkNumber("TernaryQuantizer", "threshold", options.threshold ?? 0, 0);
    [this.scaled, this.threshold] = [options.scaled ?? false, options.threshold];
  }

  forward(x: Tensor): Tensor {
    return straightThrough(limited(x, -1, 1), (fixed) => {
      const sizes = x.detach().abs();
      const usual = this.scaled
        ? rowSums(sizes)
            .div(rowSums(onesLike(sizes)))
            .mul(0.7)
        : 0.5;
      const kept = sizes.gt(this.threshold ?? usual).to(x.dtype);
      const signs = fixed.sign().mul(kept);
      return this.scaled
        ? signs.mul(rowSums(sizes.mul(kept)).div(rowSums(kept).maximum(1)))
        : signs;
    });
  }
}

/** The nearest of plus or minus `2^e`, by which a product is a shift. */
export class PowerOfTwoQuantizer extends Module {
  private readonly exponents: readonly number[];

  /** Of `bits` (4), one is the sign, and the others count `e` down from `maxExponent` (0). */
  constructor(options: { readonly bits?: number; readonly maxExponent?: number } = {}) {
    super();
    const owner = "PowerOfTwoQuantizer";
    const { bits = 4, maxExponent = 0 } = checkOptions(owner, options, ["bits", "maxExponent"]);
    checkNumber(owner, "bits", checkInteger(owner, "bits", bits), 2, 6);
    checkNumber(owner, "maxExponent", checkInteger(owner, "maxExponent", maxExponent), -32, 32);
    this.exponents = Array.from({ length: 2 ** (bits - 1) }, (_, i) => maxExponent - i).reverse();
  }

  // Comparisons are exact, where a logarithm and a power would not be.
  forward(x: Tensor): Tensor {
    const [least, ...others] = this.exponents.map((exponent) => 2 ** exponent);
    const most = others[others.length - 1];
    return straightThrough(limited(x, -most, most), (fixed) => {
      const size = fixed.abs();
      const power = others.reduce(
        (below, each) => below.where(size.lt(0.75 * each), each),
        zerosLike(size).add(least),
      );
      return power.where(fixed.ge(0), power.neg());
    });
  }
}

/** The 255 levels of each output that int8 gives a weight. */
export class Int8Weights extends Module {
  forward(weight: Tensor): Tensor {
    return straightThrough(weight, (fixed) => {
      const scales = weightScalesOf(fixed);
      return fixed.div(scales).round().mul(scales);
    });
  }
}

const MOMENTUM = 0.05;

/** The 256 levels that int8 gives an input, over a range that follows the training batches. */
export class Int8Inputs extends Module {
  readonly range = new Buffer(tensor([0, 0]));

  forward(x: Tensor): Tensor {
    const { range } = this;
    const seen = stack([x.amin(), x.amax()]).detach();
    // A range that is still empty takes the first batch whole.
    const current = range.where(range.ne(0).any(), seen);
    if (this.training) noGrad(() => range.copy_(current.add(seen.sub(current).mul(MOMENTUM))));
    const [scale, zero] = gridOf(
      ...((this.training ? range : current).unbind(0) as [Tensor, Tensor]),
    );
    const inside = x.clamp({ min: zero.neg().mul(scale), max: zero.neg().add(255).mul(scale) });
    return straightThrough(inside, (fixed) => fixed.div(scale).round().mul(scale));
  }
}
