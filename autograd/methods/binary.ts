// Tensor methods that combine elements of several operands. Shapes broadcast and dtypes promote.

import { isFloat, isInteger, type DType } from "../../kernels/base/dtype";
import { DTypeError } from "../../kernels/base/errors";
import { sameShape } from "../../kernels/base/shape";
import {
  badArgument,
  checkBoolean,
  checkChoice,
  checkMask,
  checkNumber,
  checkOptions,
  checkOptionsLast,
  checkTensor,
  commonDType,
  commonFloat,
} from "../arguments/checks";
import { toElement } from "../functions/create";
import { apply } from "../dispatch";
import type { Op } from "../op";
import * as ops from "../ops";
import { pointwise } from "../pointwise";
import {
  asTensor,
  fitsIn,
  floatType,
  promote,
  promoteToCompare,
  resultType,
  type Operand,
} from "../arguments/promote";
import { isRecording } from "../tape/tape";
import { Tensor } from "../tensor";
import { marked } from "../tracing";

export interface AlphaOptions {
  /** Multiplies the other operand first. */
  readonly alpha?: number;
}

export interface DivOptions {
  /** Rounds the quotient towards zero, or down. */
  readonly roundingMode?: "trunc" | "floor";
}

export interface ClampOptions {
  readonly min?: Operand;
  readonly max?: Operand;
}

export interface CloseOptions {
  /** Defaults to 1e-5. */
  readonly rtol?: number;
  /** Defaults to 1e-8. */
  readonly atol?: number;
  readonly equalNan?: boolean;
}

function combine(op: Op, a: Operand, b: Operand, adjust?: (dtype: DType) => DType): Tensor {
  return apply(op, promote(op.name, [a, b], adjust));
}

function compare(op: Op, a: Tensor, b: Operand): Tensor {
  return apply(op, promoteToCompare(op.name, a, b));
}

function logical(owner: string, op: Op, a: Tensor, b: Operand): Tensor {
  return apply(
    op,
    promote(owner, [a, b], () => "bool"),
  );
}

/** `alpha * other`, multiplied in the dtype of its sum with `x`, where it cannot overflow sooner. */
export function scaled(owner: string, x: Tensor, other: Operand, options?: AlphaOptions): Operand {
  const alpha = options === undefined ? 1 : (checkOptions(owner, options, ["alpha"]).alpha ?? 1);
  if (checkNumber(owner, "alpha", alpha) === 1) return other;
  const dtype = resultType(owner, [x, other]);
  if (!isFloat(dtype) && !Number.isInteger(alpha)) {
    throw badArgument(owner, `a whole alpha for ${dtype} operands`, alpha);
  }
  if (!(other instanceof Tensor) && isInteger(dtype)) return BigInt(other) * BigInt(alpha);
  return asTensor(other, dtype).mul(alpha).to(dtype);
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

export function readRounding(owner: string, options?: DivOptions): DivOptions["roundingMode"] {
  if (options === undefined || options === null) return undefined;
  const { roundingMode: mode } = checkOptions(owner, options, ["roundingMode"]);
  return mode === undefined
    ? mode
    : checkChoice(owner, "roundingMode", mode, ["trunc", "floor"] as const);
}

/** Its gradient is zero, also where that of the quotient is not finite. */
function roundedQuotient(mode: "trunc" | "floor", operands: readonly Tensor[]): Tensor {
  const values = operands.map((operand) => operand.detach());
  const quotient = mode === "trunc" ? apply(ops.div, values).trunc() : floorDivide(...values);
  if (!isRecording(operands)) return quotient;
  return operands.reduce((y, operand) => y.where(asTensor(true, "bool"), operand), quotient);
}

// As in PyTorch, an element that equals a bound gets no gradient if the bound is a number, and
// shares the gradient if it is a tensor.
const atLeast = pointwise((x, min) => x.where(x.gt(min), min).maskedFill(x.isnan(), NaN));
const atMost = pointwise((x, max) => x.where(x.lt(max), max).maskedFill(x.isnan(), NaN));
const betweenNumbers = pointwise((x, min, max) => atMost(atLeast(x, min), max));
const betweenTensors = pointwise((x, min, max) => {
  const unshared = min.where(x.lt(min), max.where(x.gt(max), x));
  return unshared.where(min.eq(max).logicalOr(x.isnan()), x.maximum(min).minimum(max));
});

/** The bounds, given as two arguments or as options. */
export function readBounds(
  owner: string,
  first: ClampOptions | Operand,
  max?: Operand,
): ClampOptions {
  if (typeof first !== "object" || first instanceof Tensor) return { min: first, max };
  checkOptions(owner, first, ["min", "max"]);
  checkOptionsLast(owner, max);
  return first;
}

function clamp(input: Tensor, min: Operand | undefined, max: Operand | undefined): Tensor {
  const given = [min, max].filter((bound) => bound !== undefined);
  const dtype = resultType("clamp", [input, ...given]);
  // A bound beyond the range of an integer dtype, on its own side, limits nothing.
  const [low, high] = [min, max].map((bound, side) => {
    if (bound === undefined || bound instanceof Tensor) return bound?.to(dtype);
    const idle = !fitsIn(dtype, bound) && Number(bound) > 0 === (side === 1);
    return idle ? undefined : asTensor(toElement("clamp", bound, dtype), dtype);
  });
  const x = input.to(dtype);
  const numbers = isFloat(dtype) && !given.some((bound) => bound instanceof Tensor);
  const bounds = [low, high].filter((bound) => bound !== undefined);
  return marked("clamp", [x, ...bounds], { hasMin: low !== undefined }, () => {
    if (numbers && min === 0 && max === 6) return apply(ops.relu6, [x]);
    if (low && high) return (numbers ? betweenNumbers : betweenTensors)(x, low, high);
    if (low) return numbers ? atLeast(x, low) : x.maximum(low);
    if (high) return numbers ? atMost(x, high) : x.minimum(high);
    return x.clone();
  });
}

/** Common exponents have formulas that are faster than `pow`. */
const powers = new Map<Operand, (x: Tensor) => Tensor>([
  [2, (x) => x.square()],
  [3, pointwise((x) => x.square().mul(x))],
  [0.5, (x) => x.sqrt()],
  [-0.5, (x) => x.rsqrt()],
  [-1, (x) => x.reciprocal()],
]);

/** It starts from the nearer end, so weights of 0 and 1 give the ends exactly. */
const lerp = pointwise((start, end, weight) => {
  const isEarly = weight.abs().lt(0.5);
  return start.where(isEarly, end).add(end.sub(start).mul(weight.where(isEarly, weight.sub(1))));
});

function closeness(owner: string, x: Tensor, other: Tensor, options: CloseOptions): Tensor {
  checkOptions(owner, options, ["rtol", "atol", "equalNan"]);
  commonDType(owner, [x, checkTensor(owner, "its argument", other)]);
  const { rtol = 1e-5, atol = 1e-8, equalNan = false } = options;
  const [a, b] = [x, other].map((t) => t.detach().to("float64"));
  const relative = b.abs().mul(checkNumber(owner, "rtol", rtol, 0));
  const allowed = relative.add(checkNumber(owner, "atol", atol, 0));
  const near = a.sub(b).abs().le(allowed).logicalAnd(b.isfinite());
  const bothNan = a
    .isnan()
    .logicalAnd(b.isnan())
    .logicalAnd(checkBoolean(owner, "equalNan", equalNan));
  return near.logicalOr(a.eq(b)).logicalOr(bothNan);
}

/** Elements of `a` where the `bool` tensor `condition` holds, and of `b` elsewhere. */
export function where(condition: Tensor, a: Operand, b: Operand): Tensor {
  checkTensor("where", "the condition", condition);
  // Two plain numbers give float32, as they do in tensor().
  const plain = typeof a === "number" && typeof b === "number";
  const choices = promote("where", [a, b], plain ? floatType : undefined);
  return apply(ops.where, [condition, ...choices]);
}

export class Binary {
  /** `x + alpha * other`. */
  add(this: Tensor, other: Operand, options?: AlphaOptions): Tensor {
    return combine(ops.add, this, scaled("add", this, other, options));
  }

  /** `x - alpha * other`. */
  sub(this: Tensor, other: Operand, options?: AlphaOptions): Tensor {
    return combine(ops.sub, this, scaled("sub", this, other, options));
  }

  /** `x * other`. */
  mul(this: Tensor, other: Operand): Tensor {
    return combine(ops.mul, this, other);
  }

  /** `x / other`. Integers give floats, unless a `roundingMode` is set. */
  div(this: Tensor, other: Operand, options?: DivOptions): Tensor {
    const mode = readRounding("div", options);
    if (mode === undefined) return combine(ops.div, this, other, floatType);
    return roundedQuotient(mode, promote("div", [this, other]));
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

  /** `x + weight * (end - x)`. It needs floats. */
  lerp(this: Tensor, end: Operand, weight: Operand): Tensor {
    commonFloat("lerp", [this]);
    return lerp(...promote("lerp", [this, end, weight]));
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
    const { min, max } = readBounds("clamp", first, second);
    if (min !== undefined || max !== undefined) return clamp(this, min, max);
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
    return logical("logicalAnd", ops.minimum, this, other);
  }

  /** Whether either element is nonzero, as `bool`. */
  logicalOr(this: Tensor, other: Operand): Tensor {
    return logical("logicalOr", ops.maximum, this, other);
  }

  /** Whether exactly one of the elements is nonzero, as `bool`. */
  logicalXor(this: Tensor, other: Operand): Tensor {
    return logical("logicalXor", ops.ne, this, other);
  }

  /** Elements of this tensor where `condition` holds, and of `other` elsewhere. */
  where(this: Tensor, condition: Tensor, other: Operand): Tensor {
    return where(condition, this, other);
  }

  /** This tensor with `value`, in its own dtype, where the `bool` tensor `mask` holds. */
  maskedFill(this: Tensor, mask: Tensor, value: Operand): Tensor {
    checkMask("maskedFill", mask);
    if (!(value instanceof Tensor)) toElement("maskedFill", value, this.dtype);
    return apply(ops.where, [mask, asTensor(value, this.dtype), this]);
  }

  /** Whether `other` has the same shape and elements. */
  equal(this: Tensor, other: Tensor): boolean {
    const { shape } = checkTensor("equal", "its argument", other);
    return sameShape(this.shape, shape) && this.eq(other).all().item() === 1;
  }

  /** Whether `|x - other| <= atol + rtol * |other|`, as `bool`. */
  isclose(this: Tensor, other: Tensor, options: CloseOptions = {}): Tensor {
    return closeness("isclose", this, other, options);
  }

  /** Whether {@link isclose} holds everywhere. */
  allclose(this: Tensor, other: Tensor, options: CloseOptions = {}): boolean {
    return closeness("allclose", this, other, options).all().item() === 1;
  }
}
