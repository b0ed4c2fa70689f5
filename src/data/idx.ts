// The IDX format of MNIST and its kin: an element type, a shape, and big-endian values.

import type { NdArray } from "../../kernels/backend";
import { readLastArray, storedLength, type Layout } from "../formats/array";
import { readBytes, readUpTo, streamOf, streamOfChunks, viewOf } from "../io/bytes";
import type { ByteSource } from "../io/bytes";
import { describeContents, mismatch } from "../io/diagnose";
import type { ElementType } from "../formats/elements";
import { checkInflatedSize, gunzip, isGzip } from "../io/inflate";

const elementTypes: Readonly<Record<number, ElementType | undefined>> = {
  0x08: "uint8",
  0x09: "int8",
  0x0b: "int16",
  0x0c: "int32",
  0x0d: "float32",
  0x0e: "float64",
};

function headerLength(dimensions: number): number {
  return 4 + 4 * dimensions;
}

const LONGEST_HEADER = headerLength(0xff);

function parseHeader(name: string, head: Uint8Array): Layout {
  const type = elementTypes[head[2]];
  if (head.length < 4 || head[0] !== 0 || head[1] !== 0 || !type) {
    throw mismatch(name, "an IDX file", describeContents(head));
  }
  const length = headerLength(head[3]);
  if (head.length < length) {
    const found = `only ${head.length} (the file is truncated)`;
    throw mismatch(name, `${length} bytes for the header`, found);
  }
  const shape = Array.from({ length: head[3] }, (_, dim) => viewOf(head).getUint32(4 + 4 * dim));
  return { type, shape, bigEndian: true };
}

async function gunzipHead(source: ByteSource): Promise<Uint8Array> {
  const head: number[] = [];
  for await (const chunk of gunzip(source)) {
    head.push(...chunk.subarray(0, LONGEST_HEADER));
    if (head.length >= LONGEST_HEADER) break;
  }
  return Uint8Array.from(head);
}

// The header says how far the rest may unpack, so a first, short pass reads only that.
async function readGzippedIdx(source: ByteSource): Promise<NdArray> {
  const layout = parseHeader(source.name, await gunzipHead(source));
  const dataStart = headerLength(layout.shape.length);
  const size = dataStart + storedLength(source.name, layout);
  checkInflatedSize(source.name, source.size, size);
  const chunks = gunzip(source);
  try {
    const stream = streamOfChunks(source.name, size, chunks);
    await readBytes(stream, dataStart, "the header");
    return await readLastArray(stream, layout);
  } finally {
    await chunks.return(undefined);
  }
}

/** Reads an IDX file, gzipped or not, whatever its name says. */
export async function readIdx(source: ByteSource): Promise<NdArray> {
  const head = await readUpTo(source, 0, LONGEST_HEADER);
  if (isGzip(head)) return readGzippedIdx(source);
  const layout = parseHeader(source.name, head);
  return readLastArray(streamOf(source, headerLength(layout.shape.length)), layout);
}
