// Elementwise functions that read or write `int64`, exact through BigInt.

import type { NdArray } from "../backend";
import { isFloat } from "../base/dtype";
import type { ElementwiseFunction } from "../elementwise";
import { DTypeError } from "../base/errors";
import { doublesOf, floatsOf, narrow, widen } from "./arrays";
import { expanded } from "./copy";
import { nonzero } from "./loops";
import { truncateForCast } from "./special";

type IntegerFunction = (a: bigint, b: bigint, c: bigint) => bigint;

const identity: IntegerFunction = (a) => a;

const functions: Readonly<Partial<Record<ElementwiseFunction, IntegerFunction>>> = {
  neg: (a) => -a,
  abs: (a) => (a < 0n ? -a : a),
  sign: (a) => BigInt(a > 0n) - BigInt(a < 0n),
  floor: identity,
  ceil: identity,
  round: identity,
  trunc: identity,
  relu: (a) => (a < 0n ? 0n : a),
  add: (a, b) => a + b,
  sub: (a, b) => a - b,
  mul: (a, b) => a * b,
  div: (a, b) => a / nonzero("div", b),
  fmod: (a, b) => a % nonzero("fmod", b),
  pow,
  maximum: (a, b) => (a > b ? a : b),
  minimum: (a, b) => (a < b ? a : b),
  eq: (a, b) => (a === b ? 1n : 0n),
  ne: (a, b) => (a !== b ? 1n : 0n),
  lt: (a, b) => (a < b ? 1n : 0n),
  le: (a, b) => (a <= b ? 1n : 0n),
  gt: (a, b) => (a > b ? 1n : 0n),
  ge: (a, b) => (a >= b ? 1n : 0n),
  where: (condition, a, b) => (condition !== 0n ? a : b),
  cast: identity,
};

/** A negative exponent truncates to 0, unless the base is 1 or -1. */
function pow(base: bigint, exponent: bigint): bigint {
  if (exponent < 0n && base !== 1n && base !== -1n) return 0n;
  let power = 1n;
  for (let bits = exponent < 0n ? -exponent : exponent; bits > 0n; bits >>= 1n) {
    if (bits & 1n) power = BigInt.asIntN(64, power * base);
    base = BigInt.asIntN(64, base * base);
  }
  return power;
}

/** A double that rounds to the same float32 as `value`: the bits that do not fit leave a trace. */
function roundToOdd(value: bigint): number {
  const nearest = Number(value);
  if (Number.isSafeInteger(nearest) || (value & 0x7ffn) === 0n) return nearest;
  return Number((value & ~0x7ffn) | 0x800n);
}

function castToFloat(source: BigInt64Array, y: NdArray): void {
  const target = floatsOf(y);
  const convert = y.dtype === "float32" ? roundToOdd : Number;
  for (let i = 0; i < target.length; i++) target[i] = convert(source[i]);
}

function castFromFloat(source: Float64Array, target: BigInt64Array): void {
  for (let i = 0; i < target.length; i++) target[i] = BigInt(truncateForCast(source[i]));
}

export function applyInt64(
  name: ElementwiseFunction,
  inputs: readonly NdArray[],
  y: NdArray,
): void {
  const apply = functions[name];
  if (!apply) throw new DTypeError(`${name}: expected a float dtype, got int64`);
  const operands = inputs.map((x) => expanded(x, y.shape));
  if (isFloat(operands[0].dtype)) {
    return castFromFloat(doublesOf(operands[0]), y.values as BigInt64Array);
  }
  const [a, b = a, c = a] = operands.map(widen) as BigInt64Array[];
  if (isFloat(y.dtype)) return castToFloat(a, y);
  const results = y.values instanceof BigInt64Array ? y.values : new BigInt64Array(a.length);
  for (let i = 0; i < results.length; i++) results[i] = apply(a[i], b[i], c[i]);
  if (results !== y.values) narrow(y, results);
}
