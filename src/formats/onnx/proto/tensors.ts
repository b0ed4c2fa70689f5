// Between TensorProto and Tensor, for every way in which a message can hold its own values.

import { fromValues, type Tensor } from "../../../../autograd";
import { bytesOf, isInteger, type TypedArray } from "../../../../kernels/base/dtype";
import { formatShape, sizeOf, stridesOf, type Shape } from "../../../../kernels/base/shape";
import { allocate, storedLength } from "../../array";
import { totalLength } from "../../../io/bytes";
import { mismatch } from "../../../io/diagnose";
import { decodeElements } from "../../elements";
import { bitsOf, codeOf, dataTypeOf, describeCode, dtypeOf, isPacked } from "./data-types";
import type { DataType } from "./data-types";
import { toNumber, type Draft, type Int64, type TensorProto } from "./messages";

/** The numbers of the fields that hold lists of values. */
const listFields = { floatData: 4, int32Data: 5, int64Data: 7, doubleData: 10, uint64Data: 11 };

const listFieldOf: Partial<Record<DataType, keyof typeof listFields>> = {
  float32: "floatData",
  float64: "doubleData",
  int64: "int64Data",
  uint32: "uint64Data",
  uint64: "uint64Data",
};

/** What a TensorProto says of its values. */
export interface Header {
  readonly type: DataType;
  readonly shape: Shape;
  /** The bytes that the values take when they are stored raw. */
  readonly length: number;
}

export function readShape(name: string, dims: readonly Int64[]): Shape {
  const shape = dims.map(toNumber);
  storedLength(name, { type: "uint8", shape });
  return shape;
}

export function readHeader(name: string, proto: TensorProto): Header {
  const type = dataTypeOf(proto.dataType);
  if (!type) throw mismatch(name, "a supported element type", describeCode(proto.dataType));
  if (proto.segment) throw mismatch(name, "a whole tensor", "a segment of one");
  const shape = readShape(name, proto.dims);
  return { type, shape, length: Math.ceil((sizeOf(shape) * bitsOf(type)) / 8) };
}

export function checkLength(name: string, { type, shape, length }: Header, found: number): void {
  if (found === length) return;
  throw mismatch(name, `${length} bytes for ${type} of shape ${formatShape(shape)}`, `${found}`);
}

/** The runs of a list. A value that was not packed is a run of one, after its tag. */
function runsOf(proto: TensorProto, field: keyof typeof listFields): Uint8Array[] {
  if (proto[field].length > 0) return proto[field];
  const loose = proto.$unknowns?.filter(([tag]) => tag >> 3 === listFields[field]) ?? [];
  return loose.map((bytes) => bytes.subarray(1));
}

function countVarints(runs: readonly Uint8Array[]): number {
  let count = 0;
  for (const run of runs) for (let i = 0; i < run.length; i++) if (run[i] < 128) count++;
  return count;
}

/** Writes the lowest `width` bytes of each varint to `target`, whose bytes are zero. */
function unpackVarints(runs: readonly Uint8Array[], width: number, target: Uint8Array): void {
  let start = 0;
  let bit = 0;
  for (const run of runs) {
    for (let i = 0; i < run.length; i++) {
      const byte = bit >> 3;
      const shifted = (run[i] & 127) << (bit & 7);
      if (byte < width) target[start + byte] |= shifted;
      if (byte + 1 < width) target[start + byte + 1] |= shifted >> 8;
      bit = run[i] < 128 ? 0 : bit + 7;
      if (bit === 0) start += width;
    }
  }
}

/** A tensor of the raw values that `fill` writes into the zeroed bytes that it is given. */
export function fromRaw(name: string, header: Header, fill: (raw: Uint8Array) => void): Tensor {
  const { type, shape, length } = header;
  const dtype = dtypeOf(type);
  const values = allocate(name, { type: dtype, shape });
  const raw = length === values.byteLength ? bytesOf(values) : new Uint8Array(length);
  fill(raw);
  if (isPacked(type)) {
    const bits = bitsOf(type);
    for (let i = 0; i < values.length; i++) {
      const top = raw[Math.floor((i * bits) / 8)] << (32 - bits - ((i * bits) % 8));
      values[i] = dtype === "int8" ? top >> (32 - bits) : top >>> (32 - bits);
    }
  } else {
    decodeElements(name, type, raw, values);
  }
  return fromValues(values, shape, dtype);
}

/** The runs of bytes that hold the values in `proto`: as they lie in memory, or else as varints. */
export function storedRuns(
  proto: TensorProto,
  type: DataType,
): [runs: Uint8Array[], isRaw: boolean] {
  if (proto.rawData.length > 0) return [[proto.rawData], true];
  const field = listFieldOf[type] ?? "int32Data";
  return [runsOf(proto, field), field === "floatData" || field === "doubleData"];
}

/** A tensor with a copy of the values in `proto`. `name` is for errors. */
export function toTensor(name: string, proto: TensorProto): Tensor {
  const header = readHeader(name, proto);
  const [runs, isRaw] = storedRuns(proto, header.type);
  if (isRaw) {
    checkLength(name, header, totalLength(runs));
    return fromRaw(name, header, (raw) => {
      runs.reduce((start, run) => (raw.set(run, start), start + run.length), 0);
    });
  }
  const width = Math.ceil(bitsOf(header.type) / 8);
  checkLength(name, header, countVarints(runs) * width);
  return fromRaw(name, header, (raw) => unpackVarints(runs, width, raw));
}

/** The dense form of a sparse tensor. `indices` is `[count]` if flat, or `[count, rank]`. */
export function densify(name: string, shape: Shape, values: Tensor, indices: Tensor): Tensor {
  const count = sizeOf(values.shape);
  const sizes = indices.shape.length === 1 ? [sizeOf(shape)] : shape;
  if (!isInteger(indices.dtype) || sizeOf(indices.shape) !== count * sizes.length) {
    const found = `${indices.dtype} of shape ${formatShape(indices.shape)}`;
    throw mismatch(name, `integer indices for ${count} values`, found);
  }
  const dense = allocate(name, { type: values.dtype, shape });
  const slots: Record<number, TypedArray[number]> = dense;
  const strides = stridesOf(sizes);
  for (let i = 0; i < count; i++) {
    const offset = sizes.reduce((sum, size, dim) => {
      const index = Number(indices.storage.values[i * sizes.length + dim]);
      if (index < 0 || index >= size) throw mismatch(name, `an index below ${size}`, `${index}`);
      return sum + index * strides[dim];
    }, 0);
    slots[offset] = values.storage.values[i];
  }
  return fromValues(dense, shape, values.dtype);
}

/** A message that shares the memory of `tensor`. */
export function fromTensor(name: string, { shape, dtype, storage }: Tensor): Draft<TensorProto> {
  return { name, dims: shape, dataType: codeOf(dtype), rawData: bytesOf(storage.values) };
}
