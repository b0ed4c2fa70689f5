// Reads the entries of a zip archive against their checksums, and writes uncompressed archives.

import { FileError } from "../../kernels/base/errors";
import { streamOf, streamOfChunks, totalLength } from "./bytes";
import type { ByteSource, ByteStream, Chunks } from "./bytes";
import { crc32 } from "./crc32";
import { mismatch, quote } from "./diagnose";
import { inflate } from "./inflate";
import type { ZipEntry } from "./zip-directory";

// fflate writes no zip64, so each of these must stay below the all-ones value of its field.
const MAX_ENTRIES = 0xfffe;
const MAX_PATH_LENGTH = 0xfffe;
const MAX_ARCHIVE_SIZE = 0xfffffffe;

// A header, a data descriptor and a directory entry; and the record that ends the archive.
const BYTES_PER_ENTRY = 30 + 16 + 46;
const BYTES_PER_ARCHIVE = 22;

/** Each entry's contents, by its path. */
type ZipContents = ReadonlyMap<string, readonly Uint8Array[]>;

function checkCrc(entry: ZipEntry, crc: number): void {
  if (crc === entry.crc) return;
  const found = `${crc.toString(16)} (the archive is corrupt)`;
  throw mismatch(entry.name, `the CRC-32 checksum ${entry.crc.toString(16)}`, found);
}

async function* verified(entry: ZipEntry, chunks: Chunks): AsyncGenerator<Uint8Array> {
  let crc = 0;
  for await (const chunk of chunks) {
    crc = crc32(chunk, crc);
    yield chunk;
  }
  checkCrc(entry, crc);
}

/** An entry that is not compressed goes straight from the source to where it is wanted. */
function openStored(source: ByteSource, entry: ZipEntry, verify: boolean): ByteStream {
  const stream = streamOf({ ...source, size: entry.end }, entry.start, entry.name);
  const { readInto } = stream;
  let crc = 0;
  if (verify) {
    stream.readInto = async (target) => {
      await readInto(target);
      crc = crc32(target, crc);
      if (stream.remaining === 0) checkCrc(entry, crc);
    };
  }
  return stream;
}

/** The contents of `entry`. Read them to the end: the last read is what verifies the checksum. */
export function openZipEntry(source: ByteSource, entry: ZipEntry, verify = true): ByteStream {
  if (!entry.deflated) return openStored(source, entry, verify);
  const chunks = inflate(entry.name, source, entry.start, entry.end);
  return streamOfChunks(entry.name, entry.size, verify ? verified(entry, chunks) : chunks);
}

function checkFitsInZip(name: string, contents: ZipContents): void {
  const refuse = (limit: string, found: string | number): FileError =>
    new FileError(`${name}: an archive can hold ${limit}, got ${found}. Use .safetensors.`);
  if (contents.size > MAX_ENTRIES) throw refuse(`${MAX_ENTRIES} entries`, contents.size);
  let size = BYTES_PER_ARCHIVE;
  for (const [path, chunks] of contents) {
    const pathLength = new TextEncoder().encode(path).length;
    // Python ends a name at its first NUL.
    if (pathLength > MAX_PATH_LENGTH || path.includes("\0")) {
      throw refuse(`names of up to ${MAX_PATH_LENGTH} bytes without NUL`, quote(path));
    }
    size += BYTES_PER_ENTRY + 2 * pathLength + totalLength(chunks);
  }
  if (size > MAX_ARCHIVE_SIZE) throw refuse(`${MAX_ARCHIVE_SIZE} bytes`, size);
}

async function* zipChunks(contents: ZipContents): AsyncGenerator<Uint8Array> {
  const { Zip, ZipPassThrough } = await import("fflate");
  const output: Uint8Array[] = [];
  const zip = new Zip((error, chunk) => {
    if (error) throw error;
    output.push(chunk);
  });
  for (const [path, chunks] of contents) {
    const entry = new ZipPassThrough(path);
    // The earliest date that zip has, so that the same contents give the same bytes.
    entry.mtime = new Date(1980, 0, 1);
    zip.add(entry);
    for (const chunk of chunks) {
      entry.push(chunk);
      yield* output.splice(0);
    }
    entry.push(new Uint8Array(0), true);
  }
  zip.end();
  yield* output;
}

/** The bytes of an archive of `contents`. Throws at once if they cannot be stored. */
export function encodeZip(name: string, contents: ZipContents): Chunks {
  checkFitsInZip(name, contents);
  return zipChunks(contents);
}
