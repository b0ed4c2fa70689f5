// NumPy's .npz format: a zip archive with a .npy file for each array.

import type { NdArray } from "../../kernels/backend";
import type { ByteSource, Chunks } from "./bytes";
import { isCheckpointPickle, mismatch, quote } from "./diagnose";
import { encodeNpy, readNpy } from "./npy";
import { encodeZip, openZipEntry } from "./zip";
import { listZip, type ZipEntry } from "./zip-directory";

const SUFFIX = /\.npy$/i;

// macOS adds such a namesake for each file that it zips.
const MAC_ATTRIBUTES = /^__MACOSX\/(.*\/)?\._/;

/** Reads every .npy entry, keyed by its path without the suffix. `listed` saves listing them. */
export async function readNpz(
  source: ByteSource,
  listed?: readonly ZipEntry[],
): Promise<Map<string, NdArray>> {
  const entries = listed ?? (await listZip(source));
  const arrays = new Map<string, NdArray>();
  for (const entry of entries) {
    if (!SUFFIX.test(entry.path) || MAC_ATTRIBUTES.test(entry.path)) continue;
    const key = entry.path.replace(SUFFIX, "");
    if (arrays.has(key)) throw mismatch(source.name, `one array named ${quote(key)}`, "several");
    arrays.set(key, await readNpy(openZipEntry(source, entry)));
  }
  if (arrays.size > 0 || entries.length === 0) return arrays;
  const found = entries.some(isCheckpointPickle)
    ? "a PyTorch checkpoint"
    : `only other entries, such as ${quote(entries[0].path)}`;
  throw mismatch(source.name, "an archive of .npy files", found);
}

/** The bytes of an uncompressed archive that holds `arrays` as they are now. */
export function encodeNpz(name: string, arrays: ReadonlyMap<string, NdArray>): Chunks {
  const contents = new Map<string, Uint8Array[]>();
  for (const [key, array] of arrays) {
    contents.set(`${key}.npy`, encodeNpy(`${name}, tensor ${quote(key)}`, array));
  }
  return encodeZip(name, contents);
}
