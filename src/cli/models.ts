// Opens the MODEL of a command. A format is one row of the table at the end.

import { realpath } from "node:fs/promises";
import { extname, parse } from "node:path";
import { noGrad, Tensor } from "../../autograd";
import { ArgumentError, GradsmithError } from "../../kernels/base/errors";
import { ready } from "../../kernels/registry";
import type { Shape } from "../../kernels/base/shape";
import type { Graph } from "../../passes/graph/graph";
import { trace } from "../../passes/trace/trace";
import { readUpTo } from "../io/bytes";
import { describeContents, HEAD_LENGTH, mismatch, quote, isJson } from "../io/diagnose";
import { isFolder, withFile } from "../io/files";
import { declarationsOf, examplesFor, type Declared } from "../formats/onnx/export/placeholder";
import { graphsIn, type Axis } from "../formats/onnx/graph";
import { readUnchecked } from "../formats/onnx/read";
import { checkSupported } from "../formats/onnx/registry";
import { openNnl } from "./nnl";
import type { OpenedModel } from "./opened";
import { readShapes } from "./options";
import { openTensorFlow } from "./tensorflow";

interface Format {
  /** What it is called after "expected". */
  readonly title: string;
  readonly extensions: readonly string[];
  /** Whether a file with another extension starts like this format. */
  recognises(head: Uint8Array): boolean;
  open(path: string): Promise<OpenedModel>;
}

/** The model in a file, even one that cannot run. Its extension chooses the format, or else its start. */
export async function describeModel(path: string): Promise<OpenedModel> {
  await ready();
  if (await isFolder(path)) return openTensorFlow(path);
  const head = await withFile(path, (file) => readUpTo(file, 0, HEAD_LENGTH));
  const format =
    formats.find(({ extensions }) => extensions.includes(extname(path).toLowerCase())) ??
    formats.find(({ recognises }) => recognises(head));
  if (!format) {
    throw mismatch(path, formats.map(({ title }) => title).join(" or "), describeContents(head));
  }
  return format.open(path);
}

/** The model in a file, ready to run. */
export async function openModel(path: string): Promise<OpenedModel> {
  const opened = await describeModel(path);
  if (opened.problem) throw opened.problem;
  return opened;
}

/** Gives `output`, unless writing it would replace the model at `source`. */
export async function checkNotSource(output: string, source: string): Promise<string> {
  const [written, read] = await Promise.all(
    [output, source].map((path) => realpath(path).catch(() => undefined)),
  );
  if (!written || written !== read) return output;
  throw new ArgumentError(`${output}: this is the model itself. Name another file with -o.`);
}

/** Whether the file leaves a size of this input open, other than that of the batch. */
export function hasOpenSizes({ shape }: Declared): boolean {
  return !shape || shape.slice(1).some((axis) => typeof axis !== "number");
}

/** The inputs with those shapes. A size also fixes every axis of the same name, unless another differs. */
function withShapes(inputs: readonly Declared[], given: ReadonlyMap<string, Shape>): Declared[] {
  const sizeOfAxis = (axis: Axis): Axis => {
    if (typeof axis !== "string") return axis;
    const sizes = inputs.flatMap(
      ({ name, shape }) => given.get(name)?.filter((_, dim) => shape?.[dim] === axis) ?? [],
    );
    return new Set(sizes).size === 1 ? sizes[0] : axis;
  };
  return inputs.map((input) => ({
    ...input,
    shape: given.get(input.name) ?? input.shape?.map(sizeOfAxis),
  }));
}

/** For what keeps its sizes for good, and so must not get them from a guess. */
export function checkShapesKnown(opened: OpenedModel, shapes?: readonly string[]): void {
  const open = withShapes(opened.inputs, readShapes(opened.inputs, shapes)).find(hasOpenSizes);
  if (!open) return;
  const name = opened.inputs.length > 1 ? `${open.name}=` : "";
  const sizes = open.shape?.map((axis) => axis ?? "?").join() ?? "SIZES";
  throw new ArgumentError(
    `the input ${quote(open.name)} has dynamic sizes. Fix them with --shape ${name}${sizes}.`,
  );
}

/** Inputs without values: of the shapes that `--shape` gives, or else of sizes that the model takes. */
export function examplesOf(opened: OpenedModel, shapes?: readonly string[]): Tensor[] {
  return examplesFor(opened.model, opened.inputs, readShapes(opened.inputs, shapes));
}

/** The graph of a model, for the inputs of {@link examplesOf}. */
export function traceModel(opened: OpenedModel, shapes?: readonly string[]): Graph {
  if (opened.problem) throw opened.problem;

  const inputNames = opened.inputs.map(({ name }) => name);
  const graph = noGrad(() => trace(opened.model, examplesOf(opened, shapes), { inputNames }));
  if (graph.outputs.length !== opened.outputs.length) return graph;
  return graph.with({
    outputs: graph.outputs.map(({ value }, i) => ({ name: opened.outputs[i].name, value })),
  });
}

/** The outputs by name. The items of a sequence have their position after its name. */
export function runModel(
  { model, outputs }: OpenedModel,
  inputs: readonly Tensor[],
): Map<string, Tensor> {
  const result = noGrad(() => model.forward(...inputs));
  const results = (outputs.length === 1 ? [result] : result) as (Tensor | Tensor[] | null)[];
  return new Map(
    outputs.flatMap(({ name }, i): [string, Tensor][] => {
      const value = results[i] ?? [];
      return value instanceof Tensor
        ? [[name, value]]
        : value.map((item, at) => [`${name}.${at}`, item]);
    }),
  );
}

async function openOnnx(path: string): Promise<OpenedModel> {
  const model = await withFile(path, (file) => readUnchecked(file, path));
  const { graph, info } = model;
  const opsets = Array.from(info.opsets, ([domain, version]) => `${domain} ${version}`.trim());
  const opened = {
    model,
    inputs: declarationsOf(graph.inputs),
    outputs: declarationsOf(graph.outputs),
    knowsInputs: true,
    facts: { format: `ONNX, opset ${opsets.join(", ")}`, producer: info.producer },
    title: graph.name,
    settings: { name: parse(path).name },
    nodes: graphsIn(graph).flatMap(({ nodes }) => nodes),
  };
  try {
    checkSupported(path, graph);
    return opened;
  } catch (problem) {
    if (problem instanceof GradsmithError) return { ...opened, problem };
    throw problem;
  }
}

const formats: readonly Format[] = [
  {
    title: "a model in NNL",
    extensions: [".nnl"],
    recognises: (head) => /^\s*(version \d|model \w|\/[/*])/.test(new TextDecoder().decode(head)),
    open: openNnl,
  },
  // An ONNX model starts with field 1, the version of the format.
  {
    title: "an ONNX model",
    extensions: [".onnx"],
    recognises: ([tag]) => tag === 8,
    open: openOnnx,
  },
  // A frozen graph starts with a node. The other extensions are here to be told how to convert them.
  {
    title: "a TensorFlow graph",
    extensions: [".pb", ".json", ".h5", ".keras"],
    recognises: (head) => head[0] === 0x0a || isJson(head),
    open: openTensorFlow,
  },
];
