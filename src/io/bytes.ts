// Where readers get their bytes, a piece at a time, so that no file has to fit in one buffer.

import { mismatch } from "./diagnose";

const WINDOW_LENGTH = 2 ** 16;

/** Bytes that can be read in any order: a file, or an array in memory. */
export interface ByteSource {
  /** What errors call it. */
  readonly name: string;
  readonly size: number;
  /** Fills `target` from `position` on. The caller has checked that the range exists. */
  readInto(target: Uint8Array, position: number): Promise<void>;
}

/** Bytes that are read once, from first to last: part of a source, or the output of an inflater. */
export interface ByteStream {
  readonly name: string;
  readonly remaining: number;
  /** Fills `target` with the next bytes. The caller has checked that enough remain. */
  readInto(target: Uint8Array): Promise<void>;
}

export type Chunks = Iterable<Uint8Array> | AsyncIterable<Uint8Array>;

export function viewOf(bytes: Uint8Array): DataView {
  return new DataView(bytes.buffer, bytes.byteOffset, bytes.byteLength);
}

export function totalLength(chunks: readonly Uint8Array[]): number {
  return chunks.reduce((total, chunk) => total + chunk.length, 0);
}

/** The text that `bytes` encode, or `undefined` if they are not UTF-8. */
export function decodeUtf8(bytes: Uint8Array): string | undefined {
  try {
    return new TextDecoder("utf-8", { fatal: true, ignoreBOM: true }).decode(bytes);
  } catch {
    return undefined;
  }
}

export function memorySource(name: string, bytes: Uint8Array): ByteSource {
  return {
    name,
    size: bytes.length,
    readInto: async (target, position) =>
      target.set(bytes.subarray(position, position + target.length)),
  };
}

/** Reads `length` bytes from `position` on, or as many as there are. */
export async function readUpTo(
  source: ByteSource,
  position: number,
  length: number,
): Promise<Uint8Array> {
  const bytes = new Uint8Array(Math.max(0, Math.min(length, source.size - position)));
  await source.readInto(bytes, position);
  return bytes;
}

/** Serves small reads from a window, since an archive of many entries takes several for each. */
export function buffered(source: ByteSource): ByteSource {
  let window: { start: number; bytes: Uint8Array } = { start: 0, bytes: new Uint8Array(0) };
  const readInto = async (target: Uint8Array, position: number): Promise<void> => {
    if (target.length === 0) return;
    if (target.length >= WINDOW_LENGTH / 4) return source.readInto(target, position);
    if (position < window.start || position + target.length > window.start + window.bytes.length) {
      window = { start: position, bytes: await readUpTo(source, position, WINDOW_LENGTH) };
    }
    const offset = position - window.start;
    target.set(window.bytes.subarray(offset, offset + target.length));
  };
  return { ...source, readInto };
}

/** The bytes from `start` up to `end`, in pieces of at most `chunkLength`. */
export async function* chunksOf(
  source: ByteSource,
  start: number,
  end: number,
  chunkLength: number,
): AsyncGenerator<Uint8Array> {
  for (let position = start; position < end; position += chunkLength) {
    yield await readUpTo(source, position, Math.min(chunkLength, end - position));
  }
}

export function streamOf(source: ByteSource, start = 0, name = source.name): ByteStream {
  const stream = {
    name,
    remaining: source.size - start,
    async readInto(target: Uint8Array): Promise<void> {
      await source.readInto(target, source.size - stream.remaining);
      stream.remaining -= target.length;
    },
  };
  return stream;
}

/**
 * A stream of `chunks` that must add up to `size` bytes. Reading the last byte runs `chunks` to
 * its end, where it can verify a checksum, or stops at the first chunk too many.
 */
export function streamOfChunks(
  name: string,
  size: number,
  chunks: AsyncIterator<Uint8Array>,
): ByteStream {
  let pending: Uint8Array = new Uint8Array(0);
  async function hasPending(): Promise<boolean> {
    while (pending.length === 0) {
      const next = await chunks.next();
      if (next.done) return false;
      pending = next.value;
    }
    return true;
  }
  const expected = `the declared ${size} bytes after unpacking`;
  const stream = {
    name,
    remaining: size,
    async readInto(target: Uint8Array): Promise<void> {
      for (let filled = 0; filled < target.length;) {
        if (!(await hasPending()))
          throw mismatch(name, expected, `only ${size - stream.remaining}`);
        const piece = pending.subarray(0, target.length - filled);
        target.set(piece, filled);
        pending = pending.subarray(piece.length);
        filled += piece.length;
        stream.remaining -= piece.length;
      }
      if (stream.remaining === 0 && (await hasPending())) throw mismatch(name, expected, "more");
    },
  };
  return stream;
}

/** Throws unless `length` bytes remain for `purpose`. Call it before allocating a declared size. */
export function checkRemaining(stream: ByteStream, length: number, purpose: string): void {
  if (length <= stream.remaining) return;
  throw mismatch(
    stream.name,
    `${length} bytes for ${purpose}`,
    `only ${stream.remaining} (the file is truncated)`,
  );
}

export async function readBytes(
  stream: ByteStream,
  length: number,
  purpose: string,
): Promise<Uint8Array> {
  checkRemaining(stream, length, purpose);
  const bytes = new Uint8Array(length);
  await stream.readInto(bytes);
  return bytes;
}
