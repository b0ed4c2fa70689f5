// ONNX's element types, and the dtype that holds each.

import type { DType } from "../../../../kernels/base/dtype";
import { dtypeFor, storedBytesPerElement, type ElementType } from "../../elements";
import type { Float8Type } from "../../small-floats";

/** The types in the order of their codes, which start at 1. */
const names = [
  ...["float32", "uint8", "int8", "uint16", "int16", "int32", "int64", "string", "bool", "float16"],
  ...["float64", "uint32", "uint64", "complex64", "complex128", "bfloat16", "float8e4m3fn"],
  ...[
    "float8e4m3fnuz",
    "float8e5m2",
    "float8e5m2fnuz",
    "uint4",
    "int4",
    "float4e2m1",
    "float8e8m0",
  ],
  ...["uint2", "int2", "float6e2m3", "float6e3m2"],
];

/** Integers that are stored several to a byte, lowest bits first. */
export const packedTypes = {
  int4: { bits: 4, dtype: "int8" },
  uint4: { bits: 4, dtype: "uint8" },
  int2: { bits: 2, dtype: "int8" },
  uint2: { bits: 2, dtype: "uint8" },
} as const;

/** An element type that can be loaded. */
export type DataType = Exclude<ElementType, Float8Type> | keyof typeof packedTypes;

export function isPacked(type: DataType): type is keyof typeof packedTypes {
  return Object.hasOwn(packedTypes, type);
}

/** The name of any code, for messages. */
export function describeCode(code: number): string {
  return names[code - 1] ?? `unknown (code ${code})`;
}

/** The type that `code` stands for, unless it is one that no dtype holds. */
export function dataTypeOf(code: number): DataType | undefined {
  const name = names[code - 1];
  return name && !/^(string|complex|float[468]e)/.test(name) ? (name as DataType) : undefined;
}

export function codeOf(type: DataType): number {
  return names.indexOf(type) + 1;
}

export function dtypeOf(type: DataType): DType {
  return isPacked(type) ? packedTypes[type].dtype : dtypeFor(type);
}

export function bitsOf(type: DataType): number {
  return isPacked(type) ? packedTypes[type].bits : 8 * storedBytesPerElement(type);
}
