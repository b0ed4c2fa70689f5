// The element types that files hold, and how each becomes one of our dtypes without loss.

import {
  bytesOf,
  bytesPerElement,
  isDType,
  type DType,
  type TypedArray,
} from "../../kernels/base/dtype";
import { mismatch } from "../io/diagnose";
import { widenFloats } from "./small-floats";

/** The types that we have no dtype for: their size in a file, and the dtype that holds them. */
const widened = {
  float8_e4m3fn: { bytes: 1, dtype: "float32" },
  float8_e4m3fnuz: { bytes: 1, dtype: "float32" },
  float8_e5m2: { bytes: 1, dtype: "float32" },
  float8_e5m2fnuz: { bytes: 1, dtype: "float32" },
  float8_e8m0fnu: { bytes: 1, dtype: "float32" },
  float16: { bytes: 2, dtype: "float32" },
  bfloat16: { bytes: 2, dtype: "float32" },
  int16: { bytes: 2, dtype: "int32" },
  uint16: { bytes: 2, dtype: "int32" },
  uint32: { bytes: 4, dtype: "int64" },
  uint64: { bytes: 8, dtype: "int64" },
} as const;

/** The type of an element in a file. */
export type ElementType = DType | keyof typeof widened;

export function isElementType(name: string): name is ElementType {
  return isDType(name) || Object.hasOwn(widened, name);
}

export function dtypeFor(type: ElementType): DType {
  return isDType(type) ? type : widened[type].dtype;
}

export function storedBytesPerElement(type: ElementType): number {
  return isDType(type) ? bytesPerElement(type) : widened[type].bytes;
}

/** Reverses, in place, each run of `width` bytes. */
export function swapBytes(bytes: Uint8Array, width: number): void {
  if (width === 1) return;
  for (let start = 0; start < bytes.length; start += width) {
    for (let low = start, high = start + width - 1; low < high; low++, high--) {
      const byte = bytes[low];
      bytes[low] = bytes[high];
      bytes[high] = byte;
    }
  }
}

function widenBfloat16(halves: Uint16Array, words: Uint32Array): void {
  for (let i = 0; i < halves.length; i++) words[i] = halves[i] << 16;
}

function widenUint32(narrow: Uint32Array, words: Uint32Array): void {
  for (let i = 0; i < narrow.length; i++) {
    words[2 * i] = narrow[i];
    words[2 * i + 1] = 0;
  }
}

function normalizeBools(bytes: Uint8Array): void {
  for (let i = 0; i < bytes.length; i++) if (bytes[i] > 1) bytes[i] = 1;
}

function checkFitsInt64(name: string, values: BigInt64Array): void {
  const wrapped = values.find((value) => value < 0n);
  if (wrapped === undefined) return;
  throw mismatch(name, "uint64 values that fit in int64", String(BigInt.asUintN(64, wrapped)));
}

function wordsOf(values: TypedArray): Uint32Array {
  return new Uint32Array(values.buffer, values.byteOffset, values.byteLength / 4);
}

/**
 * Converts the little-endian elements in `stored` into `target`, an array of `dtypeFor(type)`.
 * `stored` is aligned to its elements. It may be the last of `target`'s own bytes, since each
 * element is read before the wider ones that come before it reach its place.
 */
export function decodeElements(
  name: string,
  type: ElementType,
  stored: Uint8Array,
  target: TypedArray,
): void {
  const range = [stored.buffer, stored.byteOffset, target.length] as const;
  switch (type) {
    case "float8_e4m3fn":
    case "float8_e4m3fnuz":
    case "float8_e5m2":
    case "float8_e5m2fnuz":
    case "float8_e8m0fnu":
      return widenFloats(type, new Uint8Array(...range), target as Float32Array);
    case "float16":
      return widenFloats(type, new Uint16Array(...range), target as Float32Array);
    case "bfloat16":
      return widenBfloat16(new Uint16Array(...range), wordsOf(target));
    case "int16":
      return (target as Int32Array).set(new Int16Array(...range));
    case "uint16":
      return (target as Int32Array).set(new Uint16Array(...range));
    case "uint32":
      return widenUint32(new Uint32Array(...range), wordsOf(target));
  }
  if (stored.buffer !== target.buffer) bytesOf(target).set(stored);
  if (type === "bool") normalizeBools(bytesOf(target));
  if (type === "uint64") checkFitsInt64(name, target as BigInt64Array);
}
