// The files of arrays that commands read a model's inputs from, and write its outputs to.

import type { Tensor } from "../../autograd";
import { isFloat, isInteger, type DType } from "../../kernels/base/dtype";
import { ArgumentError, DTypeError } from "../../kernels/base/errors";
import { loadNpy, loadTensors, saveNpy, saveTensors } from "../formats";
import { mismatch, quote } from "../io/diagnose";
import type { Declared } from "../formats/onnx/export/placeholder";
import { byName } from "./options";

const holdsSeveral = (path: string): boolean => /\.(npz|safetensors)$/i.test(path);

const listed = (names: Iterable<string>): string => Array.from(names, quote).join(", ") || "none";

/** NumPy makes float64 and int64 unless it is told, so numbers take the width that is declared. */
function converted(name: string, tensor: Tensor, dtype: DType = tensor.dtype): Tensor {
  const result = tensor.to(dtype);
  if (dtype === tensor.dtype || (isFloat(dtype) && isFloat(tensor.dtype))) return result;
  if (isInteger(dtype) && isInteger(tensor.dtype) && result.to(tensor.dtype).equal(tensor))
    return result;
  throw new DTypeError(`input ${quote(name)} expects ${dtype}, got ${tensor.dtype} values.`);
}

/** The arrays of an archive. Those that `numpy.savez` numbered, or a lone one, go by position. */
async function readArchive(path: string, names: readonly string[]): Promise<[string, Tensor][]> {
  const entries = Object.entries(await loadTensors(path));
  return entries.map(([key, tensor]) => {
    const position =
      entries.length === 1 && names.length === 1 ? 0 : Number(/^arr_(\d+)$/.exec(key)?.[1]);
    const name = names.includes(key) ? key : names[position];
    if (name === undefined) throw mismatch(path, `arrays named ${listed(names)}`, quote(key));
    return [name, tensor];
  });
}

/** A tensor for each of `inputs`, from the arguments of `--input`. */
export async function readInputs(
  given: readonly string[],
  inputs: readonly Declared[],
): Promise<Tensor[]> {
  const names = inputs.map(({ name }) => name);
  const tensors = new Map<string, Tensor>();
  for (const path of given.filter(holdsSeveral)) {
    for (const [name, tensor] of await readArchive(path, names)) tensors.set(name, tensor);
  }
  const rest = names.filter((name) => !tensors.has(name));
  for (const [name, path] of byName(
    "--input",
    given.filter((each) => !holdsSeveral(each)),
    rest,
  )) {
    tensors.set(name, await loadNpy(path));
  }
  return inputs.map(({ name, dtype }) => {
    const tensor = tensors.get(name);
    if (tensor) return converted(name, tensor, dtype);
    throw new ArgumentError(
      `the model expects the inputs ${listed(names)}, got no --input for ${quote(name)}.`,
    );
  });
}

/** Writes `results` where the arguments of `--output` say, and gives the path of each. */
export async function writeOutputs(
  given: readonly string[],
  results: ReadonlyMap<string, Tensor>,
): Promise<Map<string, string>> {
  const names = [...results.keys()];
  if (given.length === 1 && holdsSeveral(given[0])) {
    await saveTensors(given[0], Object.fromEntries(results));
    return new Map(names.map((name) => [name, given[0]]));
  }
  const paths = byName("--output", given, names);
  const isNamed = given.every((each) => names.some((name) => each.startsWith(`${name}=`)));
  if (!isNamed && paths.size < names.length) {
    throw new ArgumentError(
      `the model has the outputs ${listed(names)}. Give --output a .npz, a .npy for each, or NAME=FILE for some.`,
    );
  }
  for (const [name, path] of paths) await saveNpy(path, results.get(name) as Tensor);
  return paths;
}
