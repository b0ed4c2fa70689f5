// Finds and reads the weights of a network: a folder of .npy files, an .npz or an .onnx file.

import { realpath } from "node:fs/promises";
import { dirname, extname, join, parse, resolve } from "node:path";
import { tensorOf, type Tensor } from "../../../autograd";
import { isFloat } from "../../../kernels/base/dtype";
import { FileError } from "../../../kernels/base/errors";
import { formatShape, formatSpec, sameShape } from "../../../kernels/base/shape";
import { loadNpy } from "..";
import { messageOf, quote } from "../../io/diagnose";
import { isCachedWith, isFolder, isInside, listFolder, withFile } from "../../io/files";
import { readNpz } from "../npz";
import { load as loadOnnx } from "../onnx/load";
import type { Network } from "./checks";
import type { Report } from "./diagnostics";

/** Tensors by `ID.PARAM`, in the layouts of a file. */
export type Weights = ReadonlyMap<string, Tensor>;

interface Store {
  readonly keys: readonly string[];
  read(key: string): Promise<Tensor>;
}

/** Gives the real path of a place, if a model may read it. */
type Guard = (path: string) => Promise<string>;

const realOrNone = (path: string): Promise<string | undefined> =>
  realpath(path).catch(() => undefined);

/**
 * `import` puts weights in the working folder, wherever the model is, so that folder is allowed
 * beside the model's own. As the root it would allow everything, and does not count.
 */
async function guardFor(file: string): Promise<Guard> {
  const working = process.cwd();
  const folders = [dirname(resolve(file)), dirname(await realpath(file))];
  if (working !== parse(working).root) folders.push(working);
  const allowed = await Promise.all(folders.map((folder) => realpath(folder)));
  return async (path) => {
    const real = await realOrNone(path);
    const places = real === undefined ? folders : allowed;
    if (places.some((folder) => isInside(folder, real ?? path))) return real ?? path;
    if (real !== undefined && (await isCachedWith(file, path))) return real;
    throw new FileError("it lies outside the model's folder and the working folder.");
  };
}

/** NNL's documentation starts a path at the file, and nnc 0.8 at the working folder. */
async function locate(report: Report, source: Network["source"]): Promise<string> {
  const written = (source.value ?? "").replaceAll("\\", "/");
  const [beside, here] = [resolve(dirname(report.file), written), resolve(written)];
  if ((await realOrNone(beside)) || !(await realOrNone(here))) return beside;
  const message = `expected ${quote(written)} beside this file, found it only in the working folder.`;
  report.add("W004", source, message, "Those weights are used. Write a path that starts here.");
  return here;
}

function storeOf(tensors: ReadonlyMap<string, Tensor>): Store {
  return { keys: [...tensors.keys()], read: async (key) => tensors.get(key) as Tensor };
}

async function openStore(path: string, guard: Guard): Promise<Store> {
  if (await isFolder(path)) {
    const names = (await listFolder(path)).filter((name) => name.endsWith(".npy"));
    return {
      keys: names.map((name) => name.slice(0, -".npy".length)),
      read: async (key) => loadNpy(await guard(join(path, `${key}.npy`))),
    };
  }
  if (!(await realOrNone(path))) throw new FileError("there is no such file or folder.");
  const extension = extname(path).toLowerCase();
  if (extension === ".onnx") return storeOf((await loadOnnx(path)).graph.initializers);
  if (extension !== ".npz") throw new FileError("it is not a folder, an .npz or an .onnx file.");
  const arrays = [...(await withFile(path, (file) => readNpz(file)))];
  return storeOf(new Map(arrays.map(([key, array]) => [key, tensorOf(array)])));
}

async function findStore(report: Report, { source }: Network, chosen?: string): Promise<Store> {
  const location = chosen ?? source.value ?? "";
  try {
    if (chosen !== undefined) return await openStore(chosen, async (path) => path);
    const guard = await guardFor(report.file);
    return await openStore(await guard(await locate(report, source)), guard);
  } catch (error) {
    if (!(error instanceof FileError)) throw error;
    const message = `expected weights in ${quote(location)}, but ${error.message}`;
    const hint = "Name a folder of ID.PARAM.npy files or an .npz, relative to this file.";
    return report.fail("E003", source, message, hint);
  }
}

/** Reads every weight, from `chosen` if the caller names a place. One error lists all that is wrong. */
export async function readWeights(
  report: Report,
  network: Network,
  chosen?: string,
): Promise<Weights> {
  const weights = new Map<string, Tensor>();
  if (network.memory.weights === 0) return weights;
  const store = await findStore(report, network, chosen);
  const present = new Set(store.keys);
  const needs = network.layers.flatMap(({ id, span, weights: shapes }) =>
    Object.entries(shapes).map(([name, shape]) => ({ key: `${id}.${name}`, span, shape })),
  );
  const needed = new Set(needs.map(({ key }) => key));
  const spare = store.keys.filter((key) => !needed.has(key));
  for (const { key, span, shape } of needs) {
    const refuse = (found: string, hint: string): void => {
      const message = `expected the weight "${key}" of shape ${formatShape(shape)}, found ${found}`;
      report.add("E003", span, message, hint);
    };
    if (!present.has(key)) {
      const place = quote(chosen ?? network.source.value ?? "");
      const advice = key.endsWith(".bias")
        ? "A layer without a bias needs zeros."
        : "Add it there.";
      refuse(`none in ${place}.`, report.suggest(key, spare) || advice);
      continue;
    }
    const tensor = await store.read(key).catch((error: unknown) => {
      if (!(error instanceof FileError)) throw error;
      refuse(`a file that cannot be used: ${messageOf(error)}`, "Save it again with numpy.save.");
    });
    if (!tensor) continue;
    if (!isFloat(tensor.dtype)) refuse(`${formatSpec(tensor)}.`, "Save it as float32.");
    else if (sameShape(tensor.shape, shape)) weights.set(key, tensor.detach());
    else {
      const isTurned = shape.length === 2 && sameShape(tensor.shape.toReversed(), shape);
      const hint = isTurned
        ? "Transpose it: a Dense weight is [in, units], and PyTorch's is [units, in]."
        : "Its shape follows from the layer's input and parameters.";
      refuse(`${formatShape(tensor.shape)}.`, hint);
    }
  }
  report.stopOnErrors();
  return weights;
}
