// Tensor methods that combine elements of several operands. Shapes broadcast and dtypes promote.

import { isFloat, type DType } from "../../kernels/dtype";
import { DTypeError } from "../../kernels/errors";
import { sameShape } from "../../kernels/shape";
import { badArgument, checkChoice, checkOptions, checkTensor, commonDType } from "../checks";
import { fitsIn, toElement } from "../create";
import { apply } from "../dispatch";
import type { Op } from "../op";
import * as ops from "../ops";
import { pointwise } from "../pointwise";
import { asTensor, floatType, promote, type Operand } from "../promote";
import { Tensor } from "../tensor";

export interface AlphaOptions {
  /** Multiplies the other operand first. */
  readonly alpha?: number;
}

export interface ClampOptions {
  readonly min?: Operand;
  readonly max?: Operand;
}

function combine(op: Op, a: Operand, b: Operand, adjust?: (dtype: DType) => DType): Tensor {
  return apply(op, promote(op.name, [a, b], adjust));
}

/** A scalar outside the range of an integer dtype must not wrap around before it is compared. */
function compare(op: Op, a: Tensor, b: Operand): Tensor {
  return combine(op, a, b, (dtype) => (b instanceof Tensor || fitsIn(dtype, b) ? dtype : "int64"));
}

function logical(op: Op, a: Tensor, b: Operand): Tensor {
  return apply(op, [a.to("bool"), asTensor(b, "bool")]);
}

export function scaled(owner: string, other: Operand, options: AlphaOptions | undefined): Operand {
  const alpha = options && checkOptions(owner, options, ["alpha"]).alpha;
  if (alpha === undefined || alpha === 1) return other;
  return other instanceof Tensor ? other.mul(alpha) : Number(other) * alpha;
}

/** Whether flooring a quotient differs from truncating it, given the truncated remainder. */
const signsDiffer = (rest: Tensor, b: Tensor): Tensor =>
  rest.ne(0).logicalAnd(rest.lt(0).ne(b.lt(0)));

const remainder = pointwise((a, b) => {
  const rest = a.fmod(b);
  return rest.add(b).where(signsDiffer(rest, b), rest);
});

const floorDivide = pointwise((a, b) => {
  const rest = a.fmod(b);
  // Dividing `a - rest` is exact, where the quotient of `a` itself could round up to a whole number.
  const whole = apply(ops.div, [a.sub(rest), b]).round();
  const floored = whole.sub(signsDiffer(rest, b).to(a.dtype));
  return isFloat(a.dtype) ? a.div(b).floor().where(b.eq(0), floored) : floored;
});

const atLeast = pointwise((x, min) => min.where(x.lt(min).logicalOr(min.isnan()), x));
const atMost = pointwise((x, max) => max.where(x.gt(max).logicalOr(max.isnan()), x));
const between = pointwise((x, min, max) => atMost(atLeast(x, min), max));

/** Common exponents have formulas that are faster than `pow`. */
const powers = new Map<Operand, (x: Tensor) => Tensor>([
  [2, (x) => x.square()],
  [3, pointwise((x) => x.square().mul(x))],
  [0.5, (x) => x.sqrt()],
  [-0.5, (x) => x.rsqrt()],
  [-1, (x) => x.reciprocal()],
]);

/** Elements of `a` where the `bool` tensor `condition` holds, and of `b` elsewhere. */
export function where(condition: Tensor, a: Operand, b: Operand): Tensor {
  checkTensor("where", "the condition", condition);
  // Two plain numbers give float32, as they do in tensor().
  const plain = typeof a === "number" && typeof b === "number";
  return apply(ops.where, [condition, ...promote("where", [a, b], plain ? floatType : undefined)]);
}

export class Binary {
  /** `x + alpha * other`. */
  add(this: Tensor, other: Operand, options?: AlphaOptions): Tensor {
    return combine(ops.add, this, scaled("add", other, options));
  }

  /** `x - alpha * other`. */
  sub(this: Tensor, other: Operand, options?: AlphaOptions): Tensor {
    return combine(ops.sub, this, scaled("sub", other, options));
  }

  /** `x * other`. */
  mul(this: Tensor, other: Operand): Tensor {
    return combine(ops.mul, this, other);
  }

  /** `x / other`. Integers give floats, unless a `roundingMode` is set. */
  div(
    this: Tensor,
    other: Operand,
    options?: { readonly roundingMode?: "trunc" | "floor" },
  ): Tensor {
    const mode = options && checkOptions("div", options, ["roundingMode"]).roundingMode;
    if (mode === undefined) return combine(ops.div, this, other, floatType);
    if (checkChoice("div", "roundingMode", mode, ["trunc", "floor"]) === "trunc") {
      return combine(ops.div, this, other).trunc();
    }
    return floorDivide(...promote("div", [this, other]));
  }

  /** The remainder of a division, with the sign of `x`, like JavaScript's `%`. */
  fmod(this: Tensor, other: Operand): Tensor {
    return combine(ops.fmod, this, other);
  }

  /** The remainder of a division, with the sign of `other`. */
  remainder(this: Tensor, other: Operand): Tensor {
    return remainder(...promote("remainder", [this, other]));
  }

  /** `x` to the power of `exponent`. */
  pow(this: Tensor, exponent: Operand): Tensor {
    if (isFloat(this.dtype))
      return powers.get(exponent)?.(this) ?? combine(ops.pow, this, exponent);
    if (Number.isInteger(exponent) && Number(exponent) < 0) {
      throw new DTypeError(`pow expects floats for a negative exponent, got ${this.dtype}.`);
    }
    return combine(ops.pow, this, exponent);
  }

  /** The angle of the point `(other, x)`, in radians. */
  atan2(this: Tensor, other: Operand): Tensor {
    return combine(ops.atan2, this, other, floatType);
  }

  /** The larger of each pair of elements. NaN wins. */
  maximum(this: Tensor, other: Operand): Tensor {
    return combine(ops.maximum, this, other);
  }

  /** The smaller of each pair of elements. NaN wins. */
  minimum(this: Tensor, other: Operand): Tensor {
    return combine(ops.minimum, this, other);
  }

  /** Limits each element to a range. With an options object, one bound may be left out. */
  clamp(this: Tensor, bounds: ClampOptions): Tensor;
  clamp(this: Tensor, min: Operand, max: Operand): Tensor;
  clamp(this: Tensor, first: ClampOptions | Operand, second?: Operand): Tensor {
    const positional = typeof first !== "object" || first instanceof Tensor;
    const { min, max } = positional
      ? { min: first, max: second }
      : checkOptions("clamp", first, ["min", "max"]);
    if (min !== undefined && max !== undefined)
      return between(...promote("clamp", [this, min, max]));
    if (min !== undefined) return atLeast(...promote("clamp", [this, min]));
    if (max !== undefined) return atMost(...promote("clamp", [this, max]));
    throw badArgument("clamp", "min, max or both", first);
  }

  /** `x == other`, as `bool`. */
  eq(this: Tensor, other: Operand): Tensor {
    return compare(ops.eq, this, other);
  }

  /** `x != other`, as `bool`. */
  ne(this: Tensor, other: Operand): Tensor {
    return compare(ops.ne, this, other);
  }

  /** `x < other`, as `bool`. */
  lt(this: Tensor, other: Operand): Tensor {
    return compare(ops.lt, this, other);
  }

  /** `x <= other`, as `bool`. */
  le(this: Tensor, other: Operand): Tensor {
    return compare(ops.le, this, other);
  }

  /** `x > other`, as `bool`. */
  gt(this: Tensor, other: Operand): Tensor {
    return compare(ops.gt, this, other);
  }

  /** `x >= other`, as `bool`. */
  ge(this: Tensor, other: Operand): Tensor {
    return compare(ops.ge, this, other);
  }

  /** Whether both elements are nonzero, as `bool`. */
  logicalAnd(this: Tensor, other: Operand): Tensor {
    return logical(ops.minimum, this, other);
  }

  /** Whether either element is nonzero, as `bool`. */
  logicalOr(this: Tensor, other: Operand): Tensor {
    return logical(ops.maximum, this, other);
  }

  /** Whether exactly one of the elements is nonzero, as `bool`. */
  logicalXor(this: Tensor, other: Operand): Tensor {
    return logical(ops.ne, this, other);
  }

  /** Elements of this tensor where `condition` holds, and of `other` elsewhere. */
  where(this: Tensor, condition: Tensor, other: Operand): Tensor {
    return where(condition, this, other);
  }

  /** This tensor with `value`, in its own dtype, where the `bool` tensor `mask` holds. */
  maskedFill(this: Tensor, mask: Tensor, value: Operand): Tensor {
    checkTensor("maskedFill", "the mask", mask);
    if (!(value instanceof Tensor)) toElement("maskedFill", value, this.dtype);
    return apply(ops.where, [mask, asTensor(value, this.dtype), this]);
  }

  /** Whether `other` has the same shape and elements. */
  equal(this: Tensor, other: Tensor): boolean {
    const { shape } = checkTensor("equal", "its argument", other);
    return sameShape(this.shape, shape) && this.eq(other).all().item() === 1;
  }

  /** Whether `|x - other| <= atol + rtol * |other|` everywhere. Defaults 1e-8 and 1e-5. */
  allclose(
    this: Tensor,
    other: Tensor,
    options: { readonly rtol?: number; readonly atol?: number; readonly equalNan?: boolean } = {},
  ): boolean {
    checkOptions("allclose", options, ["rtol", "atol", "equalNan"]);
    commonDType("allclose", [this, checkTensor("allclose", "its argument", other)]);
    const { rtol = 1e-5, atol = 1e-8, equalNan = false } = options;
    const [a, b] = [this, other].map((t) => t.detach().to("float64"));
    const near = a.sub(b).abs().le(b.abs().mul(rtol).add(atol)).logicalAnd(b.isfinite());
    const bothNan = a.isnan().logicalAnd(b.isnan()).logicalAnd(equalNan);
    return near.logicalOr(a.eq(b)).logicalOr(bothNan).all().item() === 1;
  }
}
