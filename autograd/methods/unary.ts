// Tensor methods of one element at a time. The result has the shape of the tensor.

import type { DType } from "../../kernels/base/dtype";
import { checkDType, checkInteger, checkOptions, commonFloat } from "../arguments/checks";
import { apply } from "../dispatch";
import type { Op } from "../op";
import * as ops from "../ops";
import { pointwise } from "../pointwise";
import { asTensor, floatType } from "../arguments/promote";
import type { Tensor } from "../tensor";

export const asFloat = (x: Tensor): Tensor => x.to(floatType(x.dtype));
const onFloats = (op: Op, x: Tensor): Tensor => apply(op, [asFloat(x)]);
const rsqrt = pointwise((x) => x.sqrt().reciprocal());

export class Unary {
  /** The values as another dtype, or this same tensor if it has that dtype. Fractions are cut off. */
  to(this: Tensor, dtype: DType): Tensor {
    return dtype === this.dtype
      ? this
      : apply(ops.cast, [this], { dtype: checkDType("to", dtype) });
  }

  /** `-x`. */
  neg(this: Tensor): Tensor {
    return apply(ops.neg, [this]);
  }

  /** The absolute value. */
  abs(this: Tensor): Tensor {
    return apply(ops.abs, [this]);
  }

  /** -1, 0 or 1. */
  sign(this: Tensor): Tensor {
    return this.dtype === "bool" ? this.clone() : apply(ops.sign, [this]);
  }

  /** Rounds down. */
  floor(this: Tensor): Tensor {
    return apply(ops.floor, [this]);
  }

  /** Rounds up. */
  ceil(this: Tensor): Tensor {
    return apply(ops.ceil, [this]);
  }

  /** Rounds to `decimals` (0) places, and halves to the even digit. At -1 it rounds to tens. */
  round(this: Tensor, options: { readonly decimals?: number } = {}): Tensor {
    const { decimals = 0 } = checkOptions("round", options, ["decimals"]);
    if (checkInteger("round", "decimals", decimals) === 0) return apply(ops.round, [this]);
    commonFloat("round", [this]);
    const scale = 10 ** Math.abs(decimals);
    return decimals > 0 ? this.mul(scale).round().div(scale) : this.div(scale).round().mul(scale);
  }

  /** Rounds towards zero. */
  trunc(this: Tensor): Tensor {
    return apply(ops.trunc, [this]);
  }

  /** `max(x, 0)`. */
  relu(this: Tensor): Tensor {
    return apply(ops.relu, [this]);
  }

  /** `x * x`. */
  square(this: Tensor): Tensor {
    return this.mul(this.dtype === "bool" ? 1 : this);
  }

  /** `1 / x`. */
  reciprocal(this: Tensor): Tensor {
    return asTensor(1, floatType(this.dtype)).div(this);
  }

  /** `1 / sqrt(x)`. */
  rsqrt(this: Tensor): Tensor {
    return rsqrt(asFloat(this));
  }

  /** `e` to the power of each element. */
  exp(this: Tensor): Tensor {
    return onFloats(ops.exp, this);
  }

  /** `exp(x) - 1`, accurate near 0. */
  expm1(this: Tensor): Tensor {
    return onFloats(ops.expm1, this);
  }

  /** The natural logarithm. */
  log(this: Tensor): Tensor {
    return onFloats(ops.log, this);
  }

  /** `log(1 + x)`, accurate near 0. */
  log1p(this: Tensor): Tensor {
    return onFloats(ops.log1p, this);
  }

  /** The square root. */
  sqrt(this: Tensor): Tensor {
    return onFloats(ops.sqrt, this);
  }

  /** The error function. */
  erf(this: Tensor): Tensor {
    return onFloats(ops.erf, this);
  }

  /** The sine, of radians. */
  sin(this: Tensor): Tensor {
    return onFloats(ops.sin, this);
  }

  /** The cosine, of radians. */
  cos(this: Tensor): Tensor {
    return onFloats(ops.cos, this);
  }

  /** The tangent, of radians. */
  tan(this: Tensor): Tensor {
    return onFloats(ops.tan, this);
  }

  /** The inverse sine. */
  asin(this: Tensor): Tensor {
    return onFloats(ops.asin, this);
  }

  /** The inverse cosine. */
  acos(this: Tensor): Tensor {
    return onFloats(ops.acos, this);
  }

  /** The inverse tangent. */
  atan(this: Tensor): Tensor {
    return onFloats(ops.atan, this);
  }

  /** The hyperbolic sine. */
  sinh(this: Tensor): Tensor {
    return onFloats(ops.sinh, this);
  }

  /** The hyperbolic cosine. */
  cosh(this: Tensor): Tensor {
    return onFloats(ops.cosh, this);
  }

  /** The hyperbolic tangent. */
  tanh(this: Tensor): Tensor {
    return onFloats(ops.tanh, this);
  }

  /** The inverse hyperbolic sine. */
  asinh(this: Tensor): Tensor {
    return onFloats(ops.asinh, this);
  }

  /** The inverse hyperbolic cosine. */
  acosh(this: Tensor): Tensor {
    return onFloats(ops.acosh, this);
  }

  /** The inverse hyperbolic tangent. */
  atanh(this: Tensor): Tensor {
    return onFloats(ops.atanh, this);
  }

  /** `1 / (1 + exp(-x))`. */
  sigmoid(this: Tensor): Tensor {
    return onFloats(ops.sigmoid, this);
  }

  /** Whether each element is NaN, as `bool`. */
  isnan(this: Tensor): Tensor {
    return this.ne(this);
  }

  /** Whether each element is infinite, as `bool`. */
  isinf(this: Tensor): Tensor {
    return asFloat(this).abs().eq(Infinity);
  }

  /** Whether each element is neither NaN nor infinite, as `bool`. */
  isfinite(this: Tensor): Tensor {
    return asFloat(this).abs().lt(Infinity);
  }

  /** Whether each element is zero, as `bool`. */
  logicalNot(this: Tensor): Tensor {
    return this.eq(false);
  }
}
