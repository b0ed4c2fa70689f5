// `nnl.save`: traces a model, translates and shortens its graph, and writes the files together.

import { basename, dirname, extname, isAbsolute, join, relative, resolve, sep } from "node:path";
import {
  arrayOf,
  badArgument,
  checkBoolean,
  checkOptions,
  noGrad,
  type Tensor,
} from "../../../../autograd";
import { GraphError } from "../../../../kernels/base/errors";
import { formatShape, sizeOf } from "../../../../kernels/base/shape";
import { asFunction, type Traceable } from "../../../../passes/trace/callable";
import { mapTensors, tensorsIn } from "../../../../passes/trace/tree";
import type { Chunks } from "../../../io/bytes";
import { toPath, writeTogether } from "../../../io/files";
import { encodeNpy } from "../../npy";
import { encodeNpz } from "../../npz";
import { placeholder } from "../../onnx/export/placeholder";
import { NnlModel } from "../build/model";
import { folded } from "./fold";
import { inFileOrder, isReordered, networkOf, type Ends } from "./layouts";
import { layersUpTo, type Layer } from "./network";
import { withoutNormalising, withoutQuirks } from "./quirks";
import { formatSource, nameLayers, toIdentifier } from "./source";
import { forOneSample, traceModel } from "./traced";
import { programOf } from "./translate";

const OWNER = "nnl.save";

export interface SaveOptions {
  /** Example arguments with one tensor among them, `[batch, ...]`. Its first sample is used. */
  readonly inputs: readonly unknown[];
  /** The name of the model, and so of its C functions. By default, that of the file. */
  readonly name?: string;
  /** A folder or an `.npz` for the weights. By default, the folder `NAME.weights` beside `NAME.nnl`. */
  readonly weights?: string | URL;
  /** Also writes `test_input.npy` and `expected_output.npy` beside the file. Default `false`. */
  readonly testData?: boolean;
}

function exampleOf(inputs: unknown): Tensor {
  const [example, ...others] = Array.isArray(inputs) ? tensorsIn(inputs) : [];
  if (!example || others.length > 0 || sizeOf(example.shape) === 0) {
    throw badArgument(
      OWNER,
      "inputs to hold one example with values, as NNL has one input",
      inputs,
    );
  }
  return example;
}

/** The place of the weights as the file names it. */
function locationOf(path: string, weights: string): string {
  const steps = relative(dirname(resolve(path)), resolve(weights)).replaceAll(sep, "/");
  if (/["\\\p{Cc}]/u.test(steps)) {
    throw badArgument(OWNER, "a path for the weights without quotes or backslashes", weights);
  }
  return isAbsolute(steps) || /^\.\.(\/|$)/.test(steps) ? steps : `./${steps}`;
}

function weightsOf(names: ReadonlyMap<Layer, string>): Map<string, Tensor> {
  const tensors = new Map<string, Tensor>();
  for (const [{ weights }, id] of names) {
    for (const [name, tensor] of Object.entries(weights)) tensors.set(`${id}.${name}`, tensor);
  }
  const broken = [...tensors].filter(([, tensor]) => !tensor.isfinite().all().item());
  if (broken.length === 0) return tensors;
  const keys = broken.map(([key]) => `"${key}"`).join(", ");
  throw new GraphError(
    `${OWNER} expects finite weights, as nnc does, got NaN or infinity in ${keys}.`,
  );
}

function describeEnds(ends: Ends): string[] {
  return (["input", "output"] as const).flatMap((end) => {
    const { shape, layer } = ends[end];
    if (!isReordered(ends[end])) return [];
    return `The ${end} ${formatShape(layer.shape)} is the model's ${formatShape(shape)} with its channels last.`;
  });
}

/** What a model from a file had in its config, and still holds for the new file. */
function inherited(model: unknown): Record<string, string | number> {
  if (!(model instanceof NnlModel)) return {};
  const { target, align, io } = model.config;
  return { ...(target !== "generic" && { target }), ...(align !== 64 && { align }), io };
}

function filesOf(model: Traceable, path: string, options: SaveOptions): Map<string, Chunks> {
  const stem = basename(path, extname(path));
  const { name = model instanceof NnlModel ? model.name : stem, testData = false } = options;
  if (typeof name !== "string") throw badArgument(OWNER, "name to be a string", name);
  checkBoolean(OWNER, "testData", testData);
  const beside = (file: string): string => join(dirname(path), file);
  const place = toPath(
    OWNER,
    options.weights ?? beside(`${stem.replace(/["\\\p{Cc}]/gu, "_")}.weights`),
  );
  const example = exampleOf(options.inputs);
  const shape = example.ndim > 1 ? example.shape.with(0, 1) : example.shape;

  const fn = asFunction(OWNER, forOneSample(model) as Traceable<unknown[]>);
  const args = mapTensors(options.inputs, ({ dtype }) => placeholder({ shape, dtype }));
  const traced = traceModel(fn, args as unknown[]);
  const ends = networkOf(programOf(traced), shape);
  const short = folded(ends.output.layer);
  const raw = withoutNormalising(short);
  const names = nameLayers(layersUpTo(withoutQuirks(raw ?? short)));

  const files = new Map<string, Chunks>();
  const addArray = (file: string, tensor: Tensor): unknown =>
    files.set(file, encodeNpy(file, arrayOf(tensor)));
  const weights = [...weightsOf(names)];
  const isArchive = extname(place).toLowerCase() === ".npz";
  if (isArchive)
    files.set(place, encodeNpz(place, new Map(weights.map(([key, w]) => [key, arrayOf(w)]))));
  else for (const [key, tensor] of weights) addArray(join(place, `${key}.npy`), tensor);
  if (testData) {
    const sample = example.ndim > 1 ? example.slice(0, 0, 1) : example;
    addArray(beside("test_input.npy"), inFileOrder(sample, ends.input));
    addArray(beside("expected_output.npy"), inFileOrder(traced.graph.run(sample)[0], ends.output));
  }
  const config = {
    // nnc wants a place that exists, even for no weights.
    weights: weights.length > 0 || isArchive ? locationOf(path, place) : ".",
    ...(raw && { preprocess: "normalize_0_1" }),
    ...inherited(model),
  };
  const heading = { name: toIdentifier(name, "model"), comments: describeEnds(ends), config };
  return files.set(path, [new TextEncoder().encode(formatSource(heading, names))]);
}

export async function saveModel(
  model: Traceable,
  path: string,
  options: SaveOptions,
): Promise<void> {
  checkOptions(OWNER, options ?? {}, ["inputs", "name", "weights", "testData"]);
  await writeTogether(noGrad(() => filesOf(model, path, options ?? {})));
}
