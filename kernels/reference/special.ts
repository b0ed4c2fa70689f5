// Scalar functions that Math lacks or defines unlike C, accurate to double precision.

/** Below this, erf comes from its series; above it, from erfc. Neither cancels on its side. */
const seriesLimit = 0.75;

/** erf(x) / x in powers of x², highest first: 2 / sqrt(pi) * (-1)^n / (n! (2n + 1)). */
const seriesTerms = Float64Array.from({ length: 16 }, (_, n) => {
  let factorial = 1;
  for (let i = 2; i <= n; i++) factorial *= i;
  return ((2 / Math.sqrt(Math.PI)) * (-1) ** n) / (factorial * (2 * n + 1));
}).reverse();

/** exp(-t²) at t = 0, 1/2, 1, ... until it no longer counts. */
const gaussianNodes = Float64Array.from({ length: 14 }, (_, n) => Math.exp((-n * n) / 4));

function erfSeries(x: number): number {
  let sum = 0;
  for (let n = 0; n < seriesTerms.length; n++) sum = sum * (x * x) + seriesTerms[n];
  return sum * x;
}

/** exp(-scale x²) for a power of two `scale`. Splitting x keeps the rounding of x² out of it. */
function gaussian(x: number, scale: number): number {
  const high = Math.fround(x);
  return Math.exp(-scale * high * high) * Math.exp(-scale * (x - high) * (x + high));
}

/**
 * erfc(x) for x >= seriesLimit, given exp(-x²). It is x exp(-x²) / pi times the integral of
 * exp(-t²) / (t² + x²) over all t. The trapezoid rule with a step of 1/2 gets that to within
 * exp(-4 pi²), once the poles at t = ±ix are allowed for.
 */
function erfcTail(x: number, gaussianOfX: number): number {
  if (x > 28) return 0;
  let sum = 0;
  for (let n = gaussianNodes.length - 1; n > 0; n--)
    sum += gaussianNodes[n] / ((n * n) / 4 + x * x);
  const poles = x < 2 * Math.PI ? 2 / Math.expm1(4 * Math.PI * x) : 0;
  return ((x * sum + 0.5 / x) / Math.PI) * gaussianOfX - poles;
}

export function erf(x: number): number {
  const size = Math.abs(x);
  if (size < seriesLimit) return erfSeries(x);
  return Math.sign(x) * (1 - erfcTail(size, Math.exp(-x * x)));
}

export function gelu(x: number): number {
  const size = Math.abs(x) * Math.SQRT1_2;
  if (size < seriesLimit) return 0.5 * x * (1 + erfSeries(x * Math.SQRT1_2));
  const tail = 0.5 * erfcTail(size, gaussian(x, 0.5));
  return x * (x < 0 ? tail : 1 - tail);
}

export function geluSlope(x: number): number {
  return 0.5 * (1 + erf(x * Math.SQRT1_2)) + (x * Math.exp(-0.5 * x * x)) / Math.sqrt(2 * Math.PI);
}

export function relu6(x: number): number {
  return Math.min(Math.max(x, 0), 6);
}

export function sigmoid(x: number): number {
  return 1 / (1 + Math.exp(-x));
}

/** (1 + tanh(u)) / 2 is sigmoid(2u), which does not cancel where u is very negative. */
export function geluTanh(x: number): number {
  return x * sigmoid(2 * Math.sqrt(2 / Math.PI) * (x + 0.044715 * x * x * x));
}

export function roundHalfToEven(x: number): number {
  const rounded = Math.round(x);
  return rounded - x === 0.5 && rounded % 2 !== 0 ? rounded - 1 : rounded;
}

/** JavaScript gives NaN for 1 to the power of NaN, and for ±1 to an infinite power. */
export function pow(base: number, exponent: number): number {
  if (exponent === 2) return base * base;
  if (base === 1 || (base === -1 && Math.abs(exponent) === Infinity)) return 1;
  return base ** exponent;
}

/** The integer that a cast wraps around: 0 for NaN, and for anything outside `int64`. */
export function truncateForCast(x: number): number {
  return x >= -(2 ** 63) && x < 2 ** 63 ? Math.trunc(x) : 0;
}
