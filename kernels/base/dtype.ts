// Element types, and the typed arrays that hold them.

/** The type of a tensor's elements. */
export type DType = "float32" | "float64" | "int32" | "int64" | "int8" | "uint8" | "bool";

/** The typed arrays whose elements are numbers: every dtype but `int64`. */
export type NumberArray = Float32Array | Float64Array | Int32Array | Int8Array | Uint8Array;

/** Flat, row-major storage. `int64` is a `BigInt64Array`; `bool` is a `Uint8Array` of 0 and 1. */
export type TypedArray = NumberArray | BigInt64Array;

interface TypedArrayClass {
  readonly BYTES_PER_ELEMENT: number;
  new (length: number): TypedArray;
  new (buffer: ArrayBufferLike, byteOffset: number, length: number): TypedArray;
}

export const arrayClasses: Readonly<Record<DType, TypedArrayClass>> = {
  float32: Float32Array,
  float64: Float64Array,
  int32: Int32Array,
  int64: BigInt64Array,
  int8: Int8Array,
  uint8: Uint8Array,
  bool: Uint8Array,
};

export function isDType(value: unknown): value is DType {
  return typeof value === "string" && Object.hasOwn(arrayClasses, value);
}

export function isFloat(dtype: DType): boolean {
  return dtype === "float32" || dtype === "float64";
}

export function isInteger(dtype: DType): boolean {
  return !isFloat(dtype) && dtype !== "bool";
}

export function bytesPerElement(dtype: DType): number {
  return arrayClasses[dtype].BYTES_PER_ELEMENT;
}

/** The bytes of `values`, sharing its memory. */
export function bytesOf(values: TypedArray): Uint8Array {
  return new Uint8Array(values.buffer, values.byteOffset, values.byteLength);
}

/** Sets every element to `value`, converted to `dtype`. An integer dtype needs a finite value. */
export function fillValues(values: TypedArray, dtype: DType, value: number | bigint): void {
  if (values instanceof BigInt64Array) {
    values.fill(typeof value === "bigint" ? value : BigInt(Math.trunc(value)));
  } else {
    values.fill(dtype === "bool" ? Number(Number(value) !== 0) : Number(value));
  }
}
