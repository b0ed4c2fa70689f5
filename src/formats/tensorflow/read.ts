// From a file or a folder to the graph in it.

import { readUpTo, type ByteSource } from "../../io/bytes";
import { HEAD_LENGTH, isJson, mismatch } from "../../io/diagnose";
import { isFolder, listFolder, toPath } from "../../io/files";
import { withSource, type FileOrBytes } from "../../io/source";
import { parseFrozen } from "./frozen";
import { checkNotKeras, savedModel, type GraphDef } from "./graph-def";
import { readGraphModel } from "./graph-model";
import { checkNames, TensorFlowModel } from "./model";
import { Network } from "./network";

/** Protobuf's own limit. */
const MAX_BYTES = 2 ** 31;

async function readDefinition(source: ByteSource, path?: string): Promise<GraphDef> {
  const { name, size } = source;
  const head = await readUpTo(source, 0, HEAD_LENGTH);
  checkNotKeras(name, head);
  if (isJson(head) || /\.json$/i.test(name)) return readGraphModel(source, path);
  if (size >= MAX_BYTES) throw mismatch(name, "a graph of less than 2 GiB", `${size} bytes`);
  return parseFrozen(name, await readUpTo(source, 0, size));
}

/** The model.json in a folder, or else `source` itself. */
async function fileIn(owner: string, source: FileOrBytes): Promise<FileOrBytes> {
  const folder = (typeof source === "string" || source instanceof URL) && toPath(owner, source);
  if (!folder || !(await isFolder(folder))) return source;
  const names = await listFolder(folder);
  const model = names.find((name) => name.toLowerCase() === "model.json");
  if (model) return `${folder}/${model}`;
  if (names.some((name) => /^saved_model\.pb/i.test(name))) throw savedModel(folder);
  throw mismatch(folder, "a model file, or a folder with a model.json", "a folder without one");
}

export async function readNetwork(owner: string, source: FileOrBytes): Promise<Network> {
  return withSource(
    owner,
    await fileIn(owner, source),
    async (file, path) => new Network(file.name, await readDefinition(file, path)),
  );
}

export async function readModel(
  owner: string,
  source: FileOrBytes,
  inputs: readonly string[] = [],
  outputs?: readonly string[],
): Promise<TensorFlowModel> {
  const network = await readNetwork(owner, source);
  const part = network.partFor(
    checkNames(owner, "inputs", inputs),
    checkNames(owner, "outputs", outputs ?? network.defaultOutputs),
  );
  return new TensorFlowModel(network, network.runnable(part));
}
