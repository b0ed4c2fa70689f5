// Reads and writes the values of one array. Every format comes down to a header and this.

import type { NdArray } from "../../kernels/backend";
import {
  arrayClasses,
  bytesOf,
  isDType,
  isFloat,
  type DType,
  type TypedArray,
} from "../../kernels/base/dtype";
import { FileError } from "../../kernels/base/errors";
import { formatShape, sizeOf, stridesOf, type Shape } from "../../kernels/base/shape";
import { checkRemaining, type ByteStream } from "../io/bytes";
import { mismatch } from "../io/diagnose";
import {
  decodeElements,
  dtypeFor,
  storedBytesPerElement,
  swapBytes,
  type ElementType,
} from "./elements";
import { narrowFloats, type HalfType } from "./small-floats";

const MAX_DIMENSIONS = 64;

// A conversion works on one chunk at a time, while that is in the cache.
const CHUNK_ELEMENTS = 2 ** 20;
// Other values are read in few calls, but no view of bytes may near the engine's limit.
const PLAIN_CHUNK_ELEMENTS = 2 ** 26;

/** How an array lies in a file. */
export interface Layout {
  readonly type: ElementType;
  readonly shape: Shape;
  readonly bigEndian?: boolean;
  readonly columnMajor?: boolean;
}

export function describeLayout({ type, shape }: Layout): string {
  return `${type} values of shape ${formatShape(shape)}`;
}

/** The bytes that `layout` takes in a file. Throws if its shape is one that no array can have. */
export function storedLength(name: string, { type, shape }: Layout): number {
  if (shape.length > MAX_DIMENSIONS) {
    throw mismatch(name, `at most ${MAX_DIMENSIONS} dimensions`, String(shape.length));
  }
  if (!shape.every((size) => Number.isInteger(size) && size >= 0)) {
    throw mismatch(name, "a shape of whole numbers from 0 up", formatShape(shape));
  }
  // An empty array still needs exact strides, so its other dimensions count.
  if (!Number.isSafeInteger(sizeOf(shape.filter((size) => size > 0)))) {
    throw mismatch(name, "a shape of fewer than 2^53 elements", formatShape(shape));
  }
  return sizeOf(shape) * storedBytesPerElement(type);
}

/** A zeroed array for the values of `layout`, or an error about the file if it cannot be had. */
export function allocate(name: string, layout: Layout): TypedArray {
  try {
    return new arrayClasses[dtypeFor(layout.type)](sizeOf(layout.shape));
  } catch (cause) {
    throw new FileError(`${name}: ${describeLayout(layout)} do not fit in memory.`, { cause });
  }
}

/** Puts `chunk`, the column-major elements from `start` on, in their row-major places. */
function scatterColumns(chunk: TypedArray, start: number, shape: Shape, values: TypedArray): void {
  const target: Record<number, number | bigint> = values;
  const strides = stridesOf(shape);
  const index = shape.map((size, dim) => Math.floor(start / sizeOf(shape, 0, dim)) % size);
  let offset = index.reduce((sum, position, dim) => sum + position * strides[dim], 0);
  for (let i = 0; i < chunk.length; i++) {
    target[offset] = chunk[i];
    for (let dim = 0; dim < shape.length; dim++) {
      offset += strides[dim];
      if (++index[dim] < shape[dim]) break;
      offset -= strides[dim] * shape[dim];
      index[dim] = 0;
    }
  }
}

/** Reads the next array of `stream` into a row-major buffer, which is fresh unless one is given. */
export async function readArray(
  stream: ByteStream,
  layout: Layout,
  into?: TypedArray,
): Promise<NdArray> {
  const { type, shape, bigEndian, columnMajor } = layout;
  checkRemaining(stream, storedLength(stream.name, layout), describeLayout(layout));
  const values = into ?? allocate(stream.name, layout);
  const width = storedBytesPerElement(type);
  const isPlain = isDType(type) && !columnMajor;
  const longest = Math.min(values.length, isPlain ? PLAIN_CHUNK_ELEMENTS : CHUNK_ELEMENTS);
  const columns = columnMajor ? values.slice(0, longest) : undefined;
  for (let start = 0; start < values.length; start += longest) {
    const count = Math.min(longest, values.length - start);
    const chunk = columns?.subarray(0, count) ?? values.subarray(start, start + count);
    const stored = bytesOf(chunk).subarray(-count * width);
    await stream.readInto(stored);
    if (bigEndian) swapBytes(stored, width);
    decodeElements(stream.name, type, stored, chunk);
    if (columns) scatterColumns(chunk, start, shape, values);
  }
  return { shape, dtype: dtypeFor(type), values };
}

/** Reads an array that must end its stream: spare bytes would mean that its header is wrong. */
export async function readLastArray(stream: ByteStream, layout: Layout): Promise<NdArray> {
  const length = storedLength(stream.name, layout);
  if (stream.remaining > length) {
    const expected = `${length} bytes for ${describeLayout(layout)}`;
    throw mismatch(stream.name, expected, `${stream.remaining} (more data follows the array)`);
  }
  return readArray(stream, layout);
}

/** The type that an array is saved in, when floats are to be saved as `half`. */
export function savedType({ dtype }: NdArray, half?: HalfType): DType | HalfType {
  return half && isFloat(dtype) ? half : dtype;
}

/** The bytes of `array` in its {@link savedType}, which later changes to it leave alone. */
export function snapshot({ dtype, values }: NdArray, half?: HalfType): Uint8Array[] {
  return Array.from({ length: Math.ceil(values.length / CHUNK_ELEMENTS) }, (_, i) => {
    const chunk = values.subarray(i * CHUNK_ELEMENTS, (i + 1) * CHUNK_ELEMENTS);
    return half && isFloat(dtype)
      ? narrowFloats(half, chunk as Float32Array | Float64Array)
      : bytesOf(chunk.slice());
  });
}
