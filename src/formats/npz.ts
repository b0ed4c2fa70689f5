// NumPy's .npz format: a zip archive with a .npy file for each array.

import type { NdArray } from "../../kernels/backend";
import type { ByteSource, Chunks } from "../io/bytes";
import { isCheckpointPickle, mismatch, quote } from "../io/diagnose";
import { encodeNpy, readNpy } from "./npy";
import { everything, type Choice } from "./prefix";
import type { HalfType } from "./small-floats";
import { encodeZip, openZipEntry } from "../io/zip";
import { listZip, type ZipEntry } from "../io/zip-directory";

const SUFFIX = /\.npy$/i;

// macOS adds such a namesake for each file that it zips.
const MAC_ATTRIBUTES = /^__MACOSX\/(.*\/)?\._/;

/** The .npy entries, keyed by their paths without the suffix. */
function arrayEntries(name: string, entries: readonly ZipEntry[]): Map<string, ZipEntry> {
  const byKey = new Map<string, ZipEntry>();
  for (const entry of entries) {
    if (!SUFFIX.test(entry.path) || MAC_ATTRIBUTES.test(entry.path)) continue;
    const key = entry.path.replace(SUFFIX, "");
    if (byKey.has(key)) throw mismatch(name, `one array named ${quote(key)}`, "several");
    byKey.set(key, entry);
  }
  if (byKey.size > 0 || entries.length === 0) return byKey;
  const found = entries.some(isCheckpointPickle)
    ? "a PyTorch checkpoint"
    : `only other entries, such as ${quote(entries[0].path)}`;
  throw mismatch(name, "an archive of .npy files", found);
}

/** Reads the chosen arrays. Pass `entries` if the archive has been listed. */
export async function readNpz(
  source: ByteSource,
  choose: Choice = everything,
  entries?: readonly ZipEntry[],
): Promise<Map<string, NdArray>> {
  const arrays = new Map<string, NdArray>();
  for (const [key, entry] of choose(
    arrayEntries(source.name, entries ?? (await listZip(source))),
  )) {
    arrays.set(key, await readNpy(openZipEntry(source, entry)));
  }
  return arrays;
}

/** The bytes of an uncompressed archive that holds `arrays` as they are now. */
export function encodeNpz(
  name: string,
  arrays: ReadonlyMap<string, NdArray>,
  half?: HalfType,
): Chunks {
  const contents = new Map<string, Uint8Array[]>();
  for (const [key, array] of arrays) {
    contents.set(`${key}.npy`, encodeNpy(`${name}, tensor ${quote(key)}`, array, half));
  }
  return encodeZip(name, contents);
}
