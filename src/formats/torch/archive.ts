// The two containers of `torch.save`: a zip archive, and before version 1.6 a row of pickles.

import {
  readBytes,
  readUpTo,
  streamOf,
  viewOf,
  type ByteSource,
  type ByteStream,
} from "../../io/bytes";
import {
  describeContents,
  HEAD_LENGTH,
  isCheckpointPickle,
  isLegacyCheckpoint,
  isZip,
  mismatch,
  quote,
} from "../../io/diagnose";
import { Unpickler, type Pickled } from "../pickle";
import { openZipEntry } from "../../io/zip";
import { listZip, type ZipEntry } from "../../io/zip-directory";
import { bytesPerStored, storageOf } from "./tensors";

const FIRST_PICKLE_LENGTH = 2 ** 16;
const MAX_PICKLE_LENGTH = 2 ** 28;
const LEGACY_VERSION = 1001;

/** The bytes of a storage. */
export interface Stored {
  readonly size: number;
  open(): ByteStream;
}

/** A checkpoint whose pickle has been read, and whose storages have not. */
export interface Archive {
  readonly name: string;
  readonly size: number;
  readonly root: Pickled;
  readonly pickleLength: number;
  readonly storages: ReadonlyMap<string, Stored>;
  readonly bigEndian: boolean;
}

async function openZip(source: ByteSource, entries: readonly ZipEntry[]): Promise<Archive> {
  const main = entries.find(isCheckpointPickle);
  if (!main) {
    const found = "a zip archive without data.pkl";
    throw mismatch(source.name, "a file from torch.save", found);
  }
  // PyTorch can be told to write no checksums, and then writes zeros.
  const open = (entry: ZipEntry): ByteStream => openZipEntry(source, entry, main.crc !== 0);
  const read = async (entry: ZipEntry, limit: number): Promise<Uint8Array> => {
    if (entry.size > limit) throw mismatch(entry.name, `at most ${limit} bytes`, `${entry.size}`);
    return readBytes(open(entry), entry.size, "its contents");
  };
  const folder = main.path.slice(0, -"data.pkl".length);
  const orderEntry = entries.find(({ path }) => path === `${folder}byteorder`);
  const order = orderEntry ? String.fromCharCode(...(await read(orderEntry, 16))) : "little";
  if (order !== "little" && order !== "big") {
    throw mismatch(source.name, 'the byte order "little" or "big"', quote(order));
  }
  const data = `${folder}data/`;
  const storages = new Map<string, Stored>();
  for (const entry of entries.filter(({ path }) => path.startsWith(data))) {
    storages.set(entry.path.slice(data.length), { size: entry.size, open: () => open(entry) });
  }
  const root = new Unpickler(source.name, await read(main, MAX_PICKLE_LENGTH)).read();
  const { name, size } = source;
  return { name, size, root, pickleLength: main.size, storages, bigEndian: order === "big" };
}

/** The storages follow the pickles in the order of `keys`, each after its length in elements. */
async function locateStorages(
  source: ByteSource,
  { persistent, position }: Unpickler,
  keys: Pickled,
): Promise<Map<string, Stored>> {
  const records = new Map(persistent.map(storageOf).map((record) => [record?.key, record]));
  const storages = new Map<string, Stored>();
  for (const key of Array.isArray(keys) ? keys : [null]) {
    const record = typeof key === "string" ? records.get(key) : undefined;
    if (!record || storages.has(record.key)) {
      throw mismatch(source.name, "a list of its storages", "another value (the file is corrupt)");
    }
    const name = `${source.name}, storage ${quote(record.key)}`;
    const header = await readBytes(streamOf(source, position, name), 8, "its length");
    const length = Number(viewOf(header).getBigUint64(0, true));
    if (length !== record.length) throw mismatch(name, `${record.length} elements`, `${length}`);
    const [start, size] = [position + header.length, length * bytesPerStored(record)];
    if (size > source.size - start) {
      throw mismatch(name, `${size} bytes`, `only ${source.size - start} (the file is truncated)`);
    }
    storages.set(record.key, {
      size,
      open: () => streamOf({ ...source, size: start + size }, start, name),
    });
    position = start + size;
  }
  return storages;
}

/** Nothing says where the five pickles end and the storages start, so this reads more until they do. */
async function readLegacyPickles(source: ByteSource): Promise<[Unpickler, Pickled[]]> {
  const { name, size } = source;
  const ending = size > MAX_PICKLE_LENGTH ? `its limit of ${MAX_PICKLE_LENGTH} bytes` : undefined;
  for (let length = FIRST_PICKLE_LENGTH; ; length *= 4) {
    const pickles = new Unpickler(name, await readUpTo(source, 0, length), ending);
    try {
      return [pickles, Array.from({ length: 5 }, () => pickles.read())];
    } catch (error) {
      if (!pickles.ranOut || length >= Math.min(size, MAX_PICKLE_LENGTH)) throw error;
    }
  }
}

async function openLegacy(source: ByteSource): Promise<Archive> {
  const { name, size } = source;
  // The first is a magic number. The third describes the machine, but the values are little-endian.
  const [pickles, [, version, , root, keys]] = await readLegacyPickles(source);
  if (version !== LEGACY_VERSION) {
    throw mismatch(name, `version ${LEGACY_VERSION} of PyTorch's old format`, "another");
  }
  const storages = await locateStorages(source, pickles, keys);
  return { name, size, root, pickleLength: pickles.position, storages, bigEndian: false };
}

/** Reads the pickle of a checkpoint. Pass `entries` if it is a zip archive that has been listed. */
export async function openArchive(
  source: ByteSource,
  entries?: readonly ZipEntry[],
): Promise<Archive> {
  const head = await readUpTo(source, 0, HEAD_LENGTH);
  if (isLegacyCheckpoint(head)) return openLegacy(source);
  if (isZip(head)) return openZip(source, entries ?? (await listZip(source)));
  throw mismatch(source.name, "a file from torch.save", describeContents(head));
}
