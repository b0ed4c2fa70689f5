// Conversions between stored elements and the two wide types that arithmetic runs in.

import type { NdArray } from "../backend";
import { arrayClasses, isFloat, type DType, type TypedArray } from "../base/dtype";
import { sizeOf, type Shape } from "../base/shape";

/** Floats are computed as doubles, and integers as `int64`, whose wrapping suits every width. */
export type WideArray = Float64Array | BigInt64Array;

export type FloatArray = Float32Array | Float64Array;

export function allocate(shape: Shape, dtype: DType): NdArray {
  return { shape, dtype, values: new arrayClasses[dtype](sizeOf(shape)) };
}

/** The storage of an operand that the kernel's signature restricts to floats. */
export function floatsOf(x: NdArray): FloatArray {
  return x.values as FloatArray;
}

/** Where the element at `position` of `shape` is, in an array with these strides. */
export function offsetAt(position: number, shape: Shape, strides: readonly number[]): number {
  let offset = 0;
  for (let dim = shape.length - 1, rest = position; rest > 0; dim--) {
    offset += (rest % shape[dim]) * strides[dim];
    rest = Math.floor(rest / shape[dim]);
  }
  return offset;
}

/** The elements as doubles. This may be the storage itself, so it is only for reading. */
export function doublesOf({ values }: NdArray): Float64Array {
  if (values instanceof Float64Array) return values;
  if (!(values instanceof BigInt64Array)) return new Float64Array(values);
  const doubles = new Float64Array(values.length);
  for (let i = 0; i < values.length; i++) doubles[i] = Number(values[i]);
  return doubles;
}

/** The elements in their wide type. This may be the storage itself, so it is only for reading. */
export function widen(x: NdArray): WideArray {
  const { values } = x;
  if (values instanceof BigInt64Array) return values;
  if (isFloat(x.dtype)) return doublesOf(x);
  const integers = new BigInt64Array(values.length);
  for (let i = 0; i < values.length; i++) integers[i] = BigInt(values[i]);
  return integers;
}

export function wideZeros(dtype: DType, length: number): WideArray {
  return isFloat(dtype) ? new Float64Array(length) : new BigInt64Array(length);
}

/** Rounds or wraps `results`, which have the wide type of `y`, into `y`. */
export function narrow({ values, dtype }: NdArray, results: WideArray): void {
  if (results instanceof Float64Array || values instanceof BigInt64Array) {
    copyInto(values, results);
  } else if (dtype === "bool") {
    for (let i = 0; i < values.length; i++) values[i] = Number(results[i] !== 0n);
  } else {
    for (let i = 0; i < values.length; i++) values[i] = Number(BigInt.asIntN(32, results[i]));
  }
}

/** `target.set(source)`, for arrays that both hold numbers or both hold bigints. */
export function copyInto(target: TypedArray, source: TypedArray, offset = 0): void {
  (target as Float64Array).set(source as Float64Array, offset);
}

/** One kernel for each of `names`. */
export function tabulate<Name extends string, Value>(
  names: readonly Name[],
  make: (name: Name) => Value,
): Record<Name, Value> {
  return Object.fromEntries(names.map((name) => [name, make(name)])) as Record<Name, Value>;
}
