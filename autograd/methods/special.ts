// Tensor methods of one element at a time that are made of several functions.

import { isFloat } from "../../kernels/base/dtype";
import { checkNumber, checkOptions, commonFloat } from "../arguments/checks";
import { pointwise } from "../pointwise";
import { asTensor } from "../arguments/promote";
import type { Tensor } from "../tensor";
import { asFloat } from "./unary";

export interface NanToNumOptions {
  /** Defaults to 0. */
  readonly nan?: number;
  /** Defaults to the largest finite number of the dtype. */
  readonly posinf?: number;
  /** Defaults to the smallest finite number of the dtype. */
  readonly neginf?: number;
}

const FLOAT32_MAX = (2 - 2 ** -23) * 2 ** 127;

/** What a rounded logarithm lacks of a whole number, where `x` is exactly that power of `base`. */
const shortfall = pointwise((x, y, base) => {
  const whole = y.round();
  return whole.sub(y).where(base.pow(whole).eq(x).logicalAnd(y.isfinite()), 0);
});

function logarithm(input: Tensor, base: number): Tensor {
  const x = asFloat(input);
  const y = x.log().div(Math.log(base));
  return y.add(shortfall(x.detach(), y.detach(), asTensor(base, x.dtype)));
}

/** From here on, `1 - erf(x)` has lost five digits, and the continued fraction has converged. */
const ERFC_TAIL = 2.5;
const ERFC_TERMS = 16;

/** Laplace's continued fraction, with its terms taken in pairs. */
const erfcTail = pointwise((x) => {
  const twice = x.square().mul(2);
  let fraction = twice.add(4 * ERFC_TERMS + 1);
  for (let n = ERFC_TERMS; n > 0; n--) {
    fraction = twice.add(4 * n - 3).sub(asTensor(2 * n * (2 * n - 1), x.dtype).div(fraction));
  }
  const density = x.square().neg().exp();
  return density.mul(x.mul(2 / Math.sqrt(Math.PI)).div(fraction)).maskedFill(x.isinf(), 0);
});

const logit = pointwise((x) => x.div(asTensor(1, x.dtype).sub(x)).log());

const nanToNum = pointwise((x, nan, posinf, neginf) =>
  nan.where(x.isnan(), posinf.where(x.eq(Infinity), neginf.where(x.eq(-Infinity), x))),
);

export class Special {
  /** 2 to the power of each element. */
  exp2(this: Tensor): Tensor {
    const x = asFloat(this);
    return asTensor(2, x.dtype).pow(x);
  }

  /** The logarithm to base 2. It is exact for powers of 2. */
  log2(this: Tensor): Tensor {
    return logarithm(this, 2);
  }

  /** The logarithm to base 10. It is exact for powers of 10. */
  log10(this: Tensor): Tensor {
    return logarithm(this, 10);
  }

  /** What `trunc` cuts off, with the sign of `x`. It needs floats. */
  frac(this: Tensor): Tensor {
    commonFloat("frac", [this]);
    return this.sub(this.detach().trunc());
  }

  /** `1 - erf(x)`, accurate also where that is tiny. */
  erfc(this: Tensor): Tensor {
    const x = this.to("float64");
    const plain = x.erf().neg().add(1);
    const value = erfcTail(x.detach()).where(x.gt(ERFC_TAIL), plain.detach());
    // The difference is zero, and carries the gradient.
    return value.add(plain.sub(plain.detach())).to(isFloat(this.dtype) ? this.dtype : "float32");
  }

  /** `log(x / (1 - x))`, the inverse of `sigmoid`. `eps` first keeps `x` that far from 0 and 1. */
  logit(this: Tensor, options: { readonly eps?: number } = {}): Tensor {
    const { eps } = checkOptions("logit", options, ["eps"]);
    const x = asFloat(this);
    if (eps === undefined) return logit(x);
    checkNumber("logit", "eps", eps, 0, 0.5);
    return logit(x.maskedFill(x.lt(eps), eps).maskedFill(x.gt(1 - eps), 1 - eps));
  }

  /** Replaces NaN and both infinities with finite numbers. */
  nanToNum(this: Tensor, options: NanToNumOptions = {}): Tensor {
    const largest = this.dtype === "float32" ? FLOAT32_MAX : Number.MAX_VALUE;
    checkOptions("nanToNum", options, ["nan", "posinf", "neginf"]);
    const { nan = 0, posinf = largest, neginf = -largest } = options;
    const replacements = Object.entries({ nan, posinf, neginf }).map(([name, value]) =>
      Number.isNaN(value) ? value : checkNumber("nanToNum", name, value),
    );
    if (!isFloat(this.dtype)) return this.clone();
    return nanToNum(this, ...replacements.map((value) => asTensor(value, this.dtype)));
  }
}
