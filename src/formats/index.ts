// Loads and saves tensors: the public functions, which join files, formats and `Tensor`.

import { badArgument, checkTensor, fromValues, isPlainObject, type Tensor } from "../../autograd";
import type { NdArray } from "../../kernels/backend";
import { FileError } from "../../kernels/errors";
import { streamOf, type ByteSource, type Chunks } from "./bytes";
import { mismatch, quote } from "./diagnose";
import { toPath, withFile, writeAtomically } from "./files";
import { encodeNpy, readNpy } from "./npy";
import { encodeNpz, readNpz } from "./npz";
import { encodeSafetensors, readSafetensors } from "./safetensors";

/** A format that holds arrays by name. */
interface Format {
  readonly extension: string;
  read(source: ByteSource): Promise<ReadonlyMap<string, NdArray>>;
  encode(name: string, arrays: ReadonlyMap<string, NdArray>): Chunks;
}

const formats: readonly Format[] = [
  {
    extension: ".safetensors",
    read: async (source) => (await readSafetensors(source)).arrays,
    encode: (name, arrays) => encodeSafetensors(name, { arrays }),
  },
  { extension: ".npz", read: readNpz, encode: encodeNpz },
];

function extensionOf(path: string): string {
  return /\.[^./\\]*$/.exec(path)?.[0].toLowerCase() ?? "";
}

function findFormat(path: string): Format | undefined {
  return formats.find(({ extension }) => extension === extensionOf(path));
}

function formatOf(path: string): Format {
  const format = findFormat(path);
  if (format) return format;
  const extension = extensionOf(path);
  const hint = extension === ".npy" ? " (for one array, use loadNpy and saveNpy)" : "";
  const expected = `the extension ${formats.map((known) => known.extension).join(" or ")}`;
  throw mismatch(path, expected, (extension || "none") + hint);
}

function toTensor({ values, shape, dtype }: NdArray): Tensor {
  return fromValues(values, shape, dtype);
}

function toArray(tensor: Tensor): NdArray {
  return { values: tensor.data(), shape: tensor.shape, dtype: tensor.dtype };
}

function toArrays(tensors: unknown): Map<string, NdArray> {
  const owner = "saveTensors";
  if (!isPlainObject(tensors)) {
    throw badArgument(owner, "a plain object of tensors, such as model.stateDict()", tensors);
  }
  const arrays = new Map<string, NdArray>();
  for (const [key, value] of Object.entries(tensors)) {
    if (/\p{Surrogate}/u.test(key)) throw badArgument(owner, "keys that UTF-8 can encode", key);
    arrays.set(key, toArray(checkTensor(owner, quote(key), value)));
  }
  return arrays;
}

/**
 * Reads a `.safetensors` or `.npz` file into a plain object of tensors, ready for `loadStateDict`.
 * Element types that have no dtype, such as float16, are widened without loss.
 */
export async function loadTensors(path: string | URL): Promise<Record<string, Tensor>> {
  const file = toPath("loadTensors", path);
  const arrays = await withFile(file, (source) => formatOf(file).read(source));
  return Object.fromEntries(Array.from(arrays, ([key, array]) => [key, toTensor(array)]));
}

/**
 * Writes tensors as `.safetensors` or `.npz`, by the extension of `path`. The values are copied
 * before the call returns, so training may go on. The file is replaced whole or not at all.
 */
export async function saveTensors(
  path: string | URL,
  tensors: Readonly<Record<string, Tensor>>,
): Promise<void> {
  const file = toPath("saveTensors", path);
  await writeAtomically(file, formatOf(file).encode(file, toArrays(tensors)));
}

/** Reads a NumPy `.npy` file, of any byte order and memory order, into a tensor of its shape. */
export async function loadNpy(path: string | URL): Promise<Tensor> {
  return toTensor(await withFile(toPath("loadNpy", path), (source) => readNpy(streamOf(source))));
}

/**
 * Writes a tensor as a NumPy `.npy` file. The values are copied before the call returns, and the
 * file is replaced whole or not at all.
 */
export async function saveNpy(path: string | URL, tensor: Tensor): Promise<void> {
  const file = toPath("saveNpy", path);
  checkTensor("saveNpy", "its second argument", tensor);
  if (findFormat(file)) {
    throw new FileError(`${file}: saveNpy writes .npy. For ${extensionOf(file)}, use saveTensors.`);
  }
  await writeAtomically(file, encodeNpy(file, toArray(tensor)));
}
