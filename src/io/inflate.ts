// Unpacks deflate and gzip data a piece at a time, so that a reader can stop at a declared size.

import { FileError } from "../../kernels/base/errors";
import { chunksOf, totalLength, type ByteSource } from "./bytes";
import { messageOf, mismatch } from "./diagnose";
import { decodeGzip } from "./gzip";

// Deflate spends at least two bits on a run of 258 bytes.
const MAX_DEFLATE_RATIO = 1032;

/** The most that the compressed parts of one file may unpack to. */
const MAX_INFLATED_SIZE = 8 * 2 ** 30;

const READ_LENGTH = 2 ** 18;

// fflate unpacks all that it is given at once. Even at the highest ratio, this makes under 9 MB.
const PIECE_LENGTH = 2 ** 13;

// fflate buffers bytes after the last block in quadratic time, so limit input that gives no output.
const MAX_INPUT_WITHOUT_OUTPUT = 2 ** 20;

/** Throws unless `packedSize` compressed bytes can, and may, unpack to `size`. */
export function checkInflatedSize(name: string, packedSize: number, size: number): void {
  if (size > packedSize * MAX_DEFLATE_RATIO) {
    const found = `only ${packedSize} compressed bytes, which cannot hold them`;
    throw mismatch(name, `the declared ${size} bytes`, found);
  }
  if (size > MAX_INFLATED_SIZE) {
    throw mismatch(name, `at most ${MAX_INFLATED_SIZE} bytes after unpacking`, `${size} declared`);
  }
}

function asFileError(name: string, error: unknown): FileError {
  if (error instanceof FileError) return error;
  const found = `truncated or corrupt data (${messageOf(error)})`;
  return mismatch(name, "intact compressed data", found);
}

/** Unpacks the raw deflate data that lies from `start` up to `end`. */
export async function* inflate(
  name: string,
  source: ByteSource,
  start: number,
  end: number,
): AsyncGenerator<Uint8Array> {
  const { Inflate } = await import("fflate");
  const output: Uint8Array[] = [];
  const inflater = new Inflate((chunk) => output.push(chunk));
  let unread = end - start;
  let unreadAtLastOutput = unread;
  for await (const chunk of chunksOf(source, start, end, READ_LENGTH)) {
    for (let at = 0; at < chunk.length; at += PIECE_LENGTH) {
      const piece = chunk.subarray(at, at + PIECE_LENGTH);
      unread -= piece.length;
      try {
        inflater.push(piece, unread === 0);
      } catch (error) {
        throw asFileError(name, error);
      }
      if (totalLength(output) > 0) unreadAtLastOutput = unread;
      if (unreadAtLastOutput - unread > MAX_INPUT_WITHOUT_OUTPUT) {
        throw asFileError(name, "it unpacks to nothing from some point on");
      }
      yield* output.splice(0);
    }
  }
}

export function isGzip(head: Uint8Array): boolean {
  return head[0] === 0x1f && head[1] === 0x8b;
}

/** Unpacks a gzip file with the platform's own decoder, which unlike fflate verifies its checksums. */
export async function* gunzip(source: ByteSource): AsyncGenerator<Uint8Array> {
  try {
    yield* decodeGzip(chunksOf(source, 0, source.size, READ_LENGTH));
  } catch (error) {
    throw asFileError(source.name, error);
  }
}
