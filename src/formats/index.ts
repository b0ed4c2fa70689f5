// Loads and saves tensors and definitions: the public functions, which join files, formats and `Tensor`.

import {
  arrayOf,
  badArgument,
  checkChoice,
  checkOptions,
  checkTensor,
  isPlainObject,
  tensorOf,
  type Tensor,
} from "../../autograd";
import type { NdArray } from "../../kernels/backend";
import { FileError } from "../../kernels/base/errors";
import type { DefinitionLimits } from "../../layers/definition/model";
import type { Definition } from "../../layers/definition/parse";
import { readUpTo, streamOf, type ByteSource, type Chunks } from "../io/bytes";
import { readDefinition } from "./definition";
import {
  describeContents,
  HEAD_LENGTH,
  isCheckpointPickle,
  isJson,
  isLegacyCheckpoint,
  isSafetensors,
  isZip,
  mismatch,
  quote,
} from "../io/diagnose";
import { toPath, writeAtomically } from "../io/files";
import { encodeNpy, readNpy } from "./npy";
import { encodeNpz, readNpz } from "./npz";
import { everything, underPrefix, type Choice } from "./prefix";
import { encodeSafetensors, readMetadata, readSafetensors } from "./safetensors";
import { readShardIndex, readShards } from "./shards";
import { HALF_TYPES, type HalfType } from "./small-floats";
import { withSource, type FileOrBytes } from "../io/source";
import { importer } from "./torch/importer";
import { listZip } from "../io/zip-directory";

type Arrays = ReadonlyMap<string, NdArray>;

export interface LoadOptions {
  /**
   * Loads only what lies under this dotted key, and takes it off the keys. The rest is not read.
   * From a PyTorch file it loads numbers and flags too, and `""` loads everything.
   */
  readonly prefix?: string;
}

export interface SaveOptions {
  /** Rounds every float tensor to this type, as PyTorch's `.to(dtype)` does. The others keep theirs. */
  readonly dtype?: HalfType;
  /** Strings for the header of a safetensors file, such as `{ format: "pt" }`. */
  readonly metadata?: Readonly<Record<string, string>>;
}

/** The formats that hold arrays by name and can be written, by their extensions. */
const encoders = new Map<string, (name: string, arrays: Arrays, options: SaveOptions) => Chunks>([
  [
    ".safetensors",
    (name, arrays, { dtype, metadata }) => encodeSafetensors(name, { arrays, metadata }, dtype),
  ],
  [
    ".npz",
    (name, arrays, { dtype, metadata }) => {
      if (metadata)
        throw new FileError(`${name}: .npz has no place for metadata. Use .safetensors.`);
      return encodeNpz(name, arrays, dtype);
    },
  ],
]);

function extensionOf(path: string): string {
  return /\.[^./\\]*$/.exec(path)?.[0].toLowerCase() ?? "";
}

async function isShardIndex(source: ByteSource): Promise<boolean> {
  const head = await readUpTo(source, 0, HEAD_LENGTH);
  return !isSafetensors(head) && (isJson(head) || extensionOf(source.name) === ".json");
}

/**
 * The contents choose the format. Where they are of none, the extension chooses the error.
 * A PyTorch file is a tree, so `prefix` leads into it before there are keys to `choose` from.
 */
async function readArrays(source: ByteSource, choose: Choice, prefix?: string): Promise<Arrays> {
  const { name } = source;
  const head = await readUpTo(source, 0, HEAD_LENGTH);
  const entries = isZip(head) && !isSafetensors(head) ? await listZip(source) : undefined;
  if (entries ? entries.some(isCheckpointPickle) : isLegacyCheckpoint(head)) {
    return (await importer()).readCheckpointArrays(source, prefix, entries, choose);
  }
  const chooseUnderPrefix: Choice = (listed) => choose(underPrefix(name, prefix)(listed));
  if (entries) return readNpz(source, chooseUnderPrefix, entries);
  if (isSafetensors(head) || extensionOf(name) === ".safetensors") {
    return (await readSafetensors(source, chooseUnderPrefix)).arrays;
  }
  throw mismatch(name, "safetensors, .npz or a file from torch.save", describeContents(head));
}

function checkEncodable(what: string, text: string): void {
  if (/\p{Surrogate}/u.test(text))
    throw badArgument("saveTensors", `${what} that UTF-8 can encode`, text);
}

function toArrays(tensors: unknown): Map<string, NdArray> {
  const owner = "saveTensors";
  if (!isPlainObject(tensors)) {
    throw badArgument(owner, "a plain object of tensors, such as model.stateDict()", tensors);
  }
  const arrays = new Map<string, NdArray>();
  for (const [key, value] of Object.entries(tensors)) {
    checkEncodable("keys", key);
    arrays.set(key, arrayOf(checkTensor(owner, quote(key), value)));
  }
  return arrays;
}

function checkSaveOptions(options: SaveOptions): SaveOptions {
  const owner = "saveTensors";
  const { dtype, metadata = {} } = checkOptions(owner, options, ["dtype", "metadata"]);
  if (dtype !== undefined) checkChoice(owner, "dtype", dtype, HALF_TYPES);
  if (!isPlainObject(metadata)) throw badArgument(owner, "metadata to be a plain object", metadata);
  for (const [key, value] of Object.entries(metadata)) {
    if (typeof value !== "string") {
      throw badArgument(owner, `${quote(key)} in metadata to be a string`, value);
    }
    for (const text of [key, value]) checkEncodable("metadata", text);
  }
  return options;
}

/**
 * Reads a safetensors, `.npz` or PyTorch file, or the shards that an `.index.json` lists, into a
 * plain object of tensors, ready for `loadStateDict`. Of a training checkpoint it gives the model's
 * state dict, unless `prefix` asks for another part. Element types that have no dtype, such as
 * float16, are widened without loss.
 */
export async function loadTensors(
  source: FileOrBytes,
  options: LoadOptions = {},
): Promise<Record<string, Tensor>> {
  const { prefix } = checkOptions("loadTensors", options, ["prefix"]);
  if (prefix !== undefined && typeof prefix !== "string") {
    throw badArgument("loadTensors", "prefix to be a string", prefix);
  }
  const start = prefix?.replace(/\.$/, "");
  const arrays = await withSource("loadTensors", source, async (file, path) =>
    (await isShardIndex(file))
      ? readShards(file, path, underPrefix(file.name, start), readArrays)
      : readArrays(file, everything, start),
  );
  return Object.fromEntries(Array.from(arrays, ([key, array]) => [key, tensorOf(array)]));
}

/** The metadata of a safetensors file or of an index of shards, or `{}`. No tensor is read. */
export async function loadMetadata(source: FileOrBytes): Promise<Record<string, string>> {
  return withSource("loadMetadata", source, async (file) => ({
    ...((await isShardIndex(file))
      ? (await readShardIndex(file)).metadata
      : await readMetadata(file)),
  }));
}

/**
 * Writes tensors as `.safetensors` or `.npz`, by the extension of `path`. The values are copied
 * before the call returns, so training may go on. The file is replaced whole or not at all.
 */
export async function saveTensors(
  path: string | URL,
  tensors: Readonly<Record<string, Tensor>>,
  options: SaveOptions = {},
): Promise<void> {
  const file = toPath("saveTensors", path);
  const extension = extensionOf(file);
  const encode = encoders.get(extension);
  if (!encode) {
    const hint = extension === ".npy" ? " (for one array, use saveNpy)" : "";
    const expected = `the extension ${[...encoders.keys()].join(" or ")}`;
    throw mismatch(file, expected, (extension || "none") + hint);
  }
  await writeAtomically(file, encode(file, toArrays(tensors), checkSaveOptions(options)));
}

/** Reads a NumPy `.npy` file, of any byte order and memory order, into a tensor of its shape. */
export async function loadNpy(source: FileOrBytes): Promise<Tensor> {
  return tensorOf(await withSource("loadNpy", source, (file) => readNpy(streamOf(file))));
}

/**
 * Writes a tensor as a NumPy `.npy` file. The values are copied before the call returns, and the
 * file is replaced whole or not at all.
 */
export async function saveNpy(path: string | URL, tensor: Tensor): Promise<void> {
  const file = toPath("saveNpy", path);
  checkTensor("saveNpy", "its second argument", tensor);
  if (encoders.has(extensionOf(file))) {
    throw new FileError(`${file}: saveNpy writes .npy. For ${extensionOf(file)}, use saveTensors.`);
  }
  await writeAtomically(file, encodeNpy(file, arrayOf(tensor)));
}

/**
 * Reads a model definition from a JSON file and checks it, for `nn.fromDefinition` to build. An
 * error lists every problem at once.
 */
export async function loadDefinition(
  source: FileOrBytes,
  options: DefinitionLimits = {},
): Promise<Definition> {
  checkOptions("loadDefinition", options, ["maxBytes"]);
  return withSource("loadDefinition", source, (file) => readDefinition(file, options));
}
