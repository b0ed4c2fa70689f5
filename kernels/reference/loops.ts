// Each elementwise function as a loop over doubles, which hold every dtype but `int64` exactly.

import { isInteger, type DType } from "../base/dtype";
import type { ElementwiseFunction } from "../elementwise";
import { ArgumentError } from "../base/errors";
import type { Activation } from "../signatures";
import {
  erf,
  gelu,
  geluSlope,
  geluTanh,
  pow,
  relu6,
  roundHalfToEven,
  sigmoid,
  truncateForCast,
} from "./special";

/** Computes the first `n` elements of `y`, which may be one of the operands. */
export type Loop = (n: number, y: Float64Array, ...operands: Float64Array[]) => void;

// One shared loop that called a function per element would box every double it passed.
// prettier-ignore
const floatLoops: Readonly<Record<ElementwiseFunction, Loop>> = {
  exp: (n, y, a) => { for (let i = 0; i < n; i++) y[i] = Math.exp(a[i]); },
  expm1: (n, y, a) => { for (let i = 0; i < n; i++) y[i] = Math.expm1(a[i]); },
  log: (n, y, a) => { for (let i = 0; i < n; i++) y[i] = Math.log(a[i]); },
  log1p: (n, y, a) => { for (let i = 0; i < n; i++) y[i] = Math.log1p(a[i]); },
  sqrt: (n, y, a) => { for (let i = 0; i < n; i++) y[i] = Math.sqrt(a[i]); },
  erf: (n, y, a) => { for (let i = 0; i < n; i++) y[i] = erf(a[i]); },
  sin: (n, y, a) => { for (let i = 0; i < n; i++) y[i] = Math.sin(a[i]); },
  cos: (n, y, a) => { for (let i = 0; i < n; i++) y[i] = Math.cos(a[i]); },
  tan: (n, y, a) => { for (let i = 0; i < n; i++) y[i] = Math.tan(a[i]); },
  asin: (n, y, a) => { for (let i = 0; i < n; i++) y[i] = Math.asin(a[i]); },
  acos: (n, y, a) => { for (let i = 0; i < n; i++) y[i] = Math.acos(a[i]); },
  atan: (n, y, a) => { for (let i = 0; i < n; i++) y[i] = Math.atan(a[i]); },
  sinh: (n, y, a) => { for (let i = 0; i < n; i++) y[i] = Math.sinh(a[i]); },
  cosh: (n, y, a) => { for (let i = 0; i < n; i++) y[i] = Math.cosh(a[i]); },
  tanh: (n, y, a) => { for (let i = 0; i < n; i++) y[i] = Math.tanh(a[i]); },
  asinh: (n, y, a) => { for (let i = 0; i < n; i++) y[i] = Math.asinh(a[i]); },
  acosh: (n, y, a) => { for (let i = 0; i < n; i++) y[i] = Math.acosh(a[i]); },
  atanh: (n, y, a) => { for (let i = 0; i < n; i++) y[i] = Math.atanh(a[i]); },
  sigmoid: (n, y, a) => { for (let i = 0; i < n; i++) y[i] = sigmoid(a[i]); },
  silu: (n, y, a) => { for (let i = 0; i < n; i++) y[i] = a[i] * sigmoid(a[i]); },
  gelu: (n, y, a) => { for (let i = 0; i < n; i++) y[i] = gelu(a[i]); },
  geluTanh: (n, y, a) => { for (let i = 0; i < n; i++) y[i] = geluTanh(a[i]); },
  geluSlope: (n, y, a) => { for (let i = 0; i < n; i++) y[i] = geluSlope(a[i]); },
  relu6: (n, y, a) => { for (let i = 0; i < n; i++) y[i] = relu6(a[i]); },
  hardswish: (n, y, a) => { for (let i = 0; i < n; i++) y[i] = a[i] * (relu6(a[i] + 3) / 6); },

  neg: (n, y, a) => { for (let i = 0; i < n; i++) y[i] = -a[i]; },
  abs: (n, y, a) => { for (let i = 0; i < n; i++) y[i] = Math.abs(a[i]); },
  sign: (n, y, a) => { for (let i = 0; i < n; i++) y[i] = +(a[i] > 0) - +(a[i] < 0); },
  floor: (n, y, a) => { for (let i = 0; i < n; i++) y[i] = Math.floor(a[i]); },
  ceil: (n, y, a) => { for (let i = 0; i < n; i++) y[i] = Math.ceil(a[i]); },
  round: (n, y, a) => { for (let i = 0; i < n; i++) y[i] = roundHalfToEven(a[i]); },
  trunc: (n, y, a) => { for (let i = 0; i < n; i++) y[i] = Math.trunc(a[i]); },
  relu: (n, y, a) => { for (let i = 0; i < n; i++) y[i] = Math.max(a[i], 0); },

  add: (n, y, a, b) => { for (let i = 0; i < n; i++) y[i] = a[i] + b[i]; },
  sub: (n, y, a, b) => { for (let i = 0; i < n; i++) y[i] = a[i] - b[i]; },
  mul: (n, y, a, b) => { for (let i = 0; i < n; i++) y[i] = a[i] * b[i]; },
  div: (n, y, a, b) => { for (let i = 0; i < n; i++) y[i] = a[i] / b[i]; },
  fmod: (n, y, a, b) => { for (let i = 0; i < n; i++) y[i] = a[i] % b[i]; },
  pow: (n, y, a, b) => { for (let i = 0; i < n; i++) y[i] = pow(a[i], b[i]); },
  maximum: (n, y, a, b) => { for (let i = 0; i < n; i++) y[i] = Math.max(a[i], b[i]); },
  minimum: (n, y, a, b) => { for (let i = 0; i < n; i++) y[i] = Math.min(a[i], b[i]); },
  atan2: (n, y, a, b) => { for (let i = 0; i < n; i++) y[i] = Math.atan2(a[i], b[i]); },

  eq: (n, y, a, b) => { for (let i = 0; i < n; i++) y[i] = +(a[i] === b[i]); },
  ne: (n, y, a, b) => { for (let i = 0; i < n; i++) y[i] = +(a[i] !== b[i]); },
  lt: (n, y, a, b) => { for (let i = 0; i < n; i++) y[i] = +(a[i] < b[i]); },
  le: (n, y, a, b) => { for (let i = 0; i < n; i++) y[i] = +(a[i] <= b[i]); },
  gt: (n, y, a, b) => { for (let i = 0; i < n; i++) y[i] = +(a[i] > b[i]); },
  ge: (n, y, a, b) => { for (let i = 0; i < n; i++) y[i] = +(a[i] >= b[i]); },

  where: (n, y, a, b, c) => { for (let i = 0; i < n; i++) y[i] = a[i] !== 0 ? b[i] : c[i]; },
  cast: (n, y, a) => { for (let i = 0; i < n; i++) y[i] = a[i]; },
};

// prettier-ignore
const integerLoops: Readonly<Partial<Record<ElementwiseFunction, Loop>>> = {
  mul: (n, y, a, b) => { for (let i = 0; i < n; i++) y[i] = Math.imul(a[i], b[i]); },
  div: (n, y, a, b) => { for (let i = 0; i < n; i++) y[i] = (a[i] / nonzero("div", b[i])) | 0; },
  fmod: (n, y, a, b) => { for (let i = 0; i < n; i++) y[i] = a[i] % nonzero("fmod", b[i]); },
  pow: (n, y, a, b) => { for (let i = 0; i < n; i++) y[i] = integerPow(a[i], b[i]); },
  cast: (n, y, a) => { for (let i = 0; i < n; i++) y[i] = truncateForCast(a[i]); },
};

export function nonzero<Value extends number | bigint>(name: string, divisor: Value): Value {
  if (!divisor) throw new ArgumentError(`${name}: integer division by zero`);
  return divisor;
}

/** A negative exponent truncates to 0, unless the base is 1 or -1. */
function integerPow(base: number, exponent: number): number {
  if (exponent < 0 && Math.abs(base) !== 1) return 0;
  let power = 1;
  for (let bits = Math.abs(exponent); bits > 0; bits >>>= 1) {
    if (bits & 1) power = Math.imul(power, base);
    base = Math.imul(base, base);
  }
  return power;
}

/** The loop for a result of `dtype`. The result has yet to be rounded or wrapped. */
export function loopFor(name: ElementwiseFunction, dtype: DType): Loop {
  return (isInteger(dtype) && integerLoops[name]) || floatLoops[name];
}

export function activateInPlace(values: Float64Array, activation: Activation | undefined): void {
  if (activation) floatLoops[activation](values.length, values, values);
}
