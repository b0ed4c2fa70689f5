// Lists the entries of a zip or zip64 archive. fflate's own reader wants the whole archive in one
// buffer, and hides the checksums.

import { decodeUtf8, readUpTo, viewOf, type ByteSource } from "./bytes";
import { describeContents, HEAD_LENGTH, mismatch, quote } from "./diagnose";
import { checkInflatedSize } from "./inflate";

/** A file or folder in an archive. Its bytes lie from `start` up to `end`, packed if `deflated`. */
export interface ZipEntry {
  readonly path: string;
  /** What errors call it: the archive's name, then its path. */
  readonly name: string;
  readonly start: number;
  readonly end: number;
  readonly deflated: boolean;
  readonly size: number;
  readonly crc: number;
}

/** An entry as the directory gives it, before its own header says where its bytes start. */
interface Listing extends Omit<ZipEntry, "start" | "end"> {
  readonly headerStart: number;
  readonly packedSize: number;
}

interface Directory {
  readonly start: number;
  readonly length: number;
  readonly count: number;
}

/** The signature and the length of the fixed part of each kind of record. */
const records = {
  header: { signature: 0x04034b50, length: 30, title: "an entry's header" },
  listing: { signature: 0x02014b50, length: 46, title: "a directory entry" },
  end: { signature: 0x06054b50, length: 22, title: "a zip directory" },
  end64: { signature: 0x06064b50, length: 56, title: "a zip64 directory" },
  locator64: { signature: 0x07064b50, length: 20, title: "a zip64 locator" },
} as const;

type RecordKind = (typeof records)[keyof typeof records];

const MAX_COMMENT_LENGTH = 0xffff;
const MAX_DIRECTORY_LENGTH = 100_000_000;
const SEE_ZIP64_FIELD = 0xffffffff;
const ZIP64_FIELD_TAG = 1;
const ENCRYPTED_FLAG = 1;
const STORED = 0;
const DEFLATED = 8;

function isRecord(bytes: Uint8Array, kind: RecordKind): boolean {
  return bytes.length >= kind.length && viewOf(bytes).getUint32(0, true) === kind.signature;
}

function viewRecord(name: string, bytes: Uint8Array, kind: RecordKind, position: number): DataView {
  if (isRecord(bytes, kind)) return viewOf(bytes);
  throw mismatch(name, `${kind.title} at byte ${position}`, "none (the archive is corrupt)");
}

function getUint64(view: DataView, offset: number): number {
  return Number(view.getBigUint64(offset, true));
}

async function findDirectory(source: ByteSource): Promise<Directory> {
  const longestTail = records.locator64.length + records.end.length + MAX_COMMENT_LENGTH;
  const tail = await readUpTo(source, Math.max(0, source.size - longestTail), longestTail);
  const view = viewOf(tail);
  for (let at = tail.length - records.end.length; at >= 0; at--) {
    if (view.getUint32(at, true) !== records.end.signature) continue;
    if (at + records.end.length + view.getUint16(at + 20, true) > tail.length) continue;
    const locator = tail.subarray(Math.max(0, at - records.locator64.length), at);
    if (!isRecord(locator, records.locator64)) {
      return {
        count: view.getUint16(at + 10, true),
        length: view.getUint32(at + 12, true),
        start: view.getUint32(at + 16, true),
      };
    }
    const position = getUint64(viewOf(locator), 8);
    const bytes = await readUpTo(source, position, records.end64.length);
    const end = viewRecord(source.name, bytes, records.end64, position);
    return { count: getUint64(end, 32), length: getUint64(end, 40), start: getUint64(end, 48) };
  }
  const head = await readUpTo(source, 0, HEAD_LENGTH);
  throw head[0] === 0x50 && head[1] === 0x4b
    ? mismatch(source.name, "a zip directory at its end", "none (the file is truncated)")
    : mismatch(source.name, "a zip archive", describeContents(head));
}

/** Replaces each of `values` that overflowed 32 bits with the next number of the zip64 field. */
function resolveZip64(name: string, values: number[], extra: Uint8Array): number[] {
  const view = viewOf(extra);
  let at = 0;
  while (at + 4 <= extra.length && view.getUint16(at, true) !== ZIP64_FIELD_TAG) {
    at += 4 + view.getUint16(at + 2, true);
  }
  let next = at + 4;
  return values.map((value) => {
    if (value !== SEE_ZIP64_FIELD) return value;
    next += 8;
    if (next > extra.length) throw mismatch(name, "zip64 sizes", "none (the archive is corrupt)");
    return getUint64(view, next - 8);
  });
}

function parseListing(archive: string, record: Uint8Array): Listing {
  const view = viewOf(record);
  const pathEnd = records.listing.length + view.getUint16(28, true);
  const path = decodeUtf8(record.subarray(records.listing.length, pathEnd));
  if (path === undefined) throw mismatch(archive, "entry names in UTF-8", "another encoding");
  const name = `${archive}, entry ${quote(path)}`;
  if (view.getUint16(8, true) & ENCRYPTED_FLAG)
    throw mismatch(name, "plain data", "encrypted data");
  const method = view.getUint16(10, true);
  if (method !== STORED && method !== DEFLATED) {
    throw mismatch(name, "stored or deflated data", `compression method ${method}`);
  }
  const [size, packedSize, headerStart] = resolveZip64(
    name,
    [24, 20, 42].map((offset) => view.getUint32(offset, true)),
    record.subarray(pathEnd, pathEnd + view.getUint16(30, true)),
  );
  const deflated = method === DEFLATED;
  if (deflated) checkInflatedSize(name, packedSize, size);
  else if (packedSize !== size) throw mismatch(name, `${size} stored bytes`, String(packedSize));
  return { path, name, deflated, size, packedSize, headerStart, crc: view.getUint32(16, true) };
}

async function readListings(source: ByteSource, directory: Directory): Promise<Listing[]> {
  const { start, length, count } = directory;
  if (length > MAX_DIRECTORY_LENGTH) {
    const expected = `a zip directory of at most ${MAX_DIRECTORY_LENGTH} bytes`;
    throw mismatch(source.name, expected, String(length));
  }
  const bytes = await readUpTo(source, start, length);
  const listings: Listing[] = [];
  for (let at = 0; at < length;) {
    const view = viewRecord(source.name, bytes.subarray(at), records.listing, start + at);
    // The path, the extra fields and a comment follow the fixed part.
    const end = [28, 30, 32].reduce(
      (sum, offset) => sum + view.getUint16(offset, true),
      at + records.listing.length,
    );
    listings.push(parseListing(source.name, bytes.subarray(at, end)));
    at = end;
  }
  if (listings.length === count) return listings;
  throw mismatch(source.name, `${count} entries in the zip directory`, String(listings.length));
}

/** Finds an entry's bytes, which must end by `limit`: entries that share bytes make a zip bomb. */
async function locate(source: ByteSource, listing: Listing, limit: number): Promise<ZipEntry> {
  const { headerStart, packedSize, ...entry } = listing;
  const fixed = await readUpTo(source, headerStart, records.header.length);
  const header = viewRecord(entry.name, fixed, records.header, headerStart);
  const pathStart = headerStart + fixed.length;
  const pathLength = header.getUint16(26, true);
  // No checksum covers a path, so compare the directory's copy with that in the local header.
  const path = decodeUtf8(await readUpTo(source, pathStart, pathLength));
  if (path !== entry.path) {
    const found = path === undefined ? "bytes that are not UTF-8" : quote(path);
    throw mismatch(entry.name, "the same name in its own header", found);
  }
  const start = pathStart + pathLength + header.getUint16(28, true);
  const end = start + packedSize;
  if (end > limit) {
    throw mismatch(entry.name, `its data to end by byte ${limit}`, `an overlap up to byte ${end}`);
  }
  return { ...entry, start, end };
}

/** The entries of an archive in the order that they lie in, with every size and position checked. */
export async function listZip(source: ByteSource): Promise<ZipEntry[]> {
  const directory = await findDirectory(source);
  const listings = await readListings(source, directory);
  const deflated = listings.filter((listing) => listing.deflated);
  const total = (field: "size" | "packedSize"): number =>
    deflated.reduce((sum, listing) => sum + listing[field], 0);
  checkInflatedSize(source.name, total("packedSize"), total("size"));
  listings.sort((a, b) => a.headerStart - b.headerStart);
  const entries: ZipEntry[] = [];
  const paths = new Set<string>();
  for (const [i, listing] of listings.entries()) {
    if (paths.has(listing.path)) throw mismatch(listing.name, "one entry of this name", "several");
    paths.add(listing.path);
    entries.push(await locate(source, listing, listings[i + 1]?.headerStart ?? directory.start));
  }
  return entries;
}
