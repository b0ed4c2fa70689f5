// From what `onnx.save` was given to its file.

import { badArgument, type Tensor } from "../../../../autograd";
import { GraphError } from "../../../../kernels/base/errors";
import { asFunction, type Traceable } from "../../../../passes/trace/callable";
import { Graph } from "../../../../passes/graph/graph";
import { trains } from "../../../../passes/graph/ir";
import { Signature } from "../../../../passes/trace/signature";
import { argumentsOf } from "../../../../passes/trace/tree";
import { OnnxModel } from "../model";
import { encodeGraph } from "./encode";
import { writeModel } from "./file";
import { tensorTypeOf } from "./inline";
import { checkSaveOptions, MAX_INLINE_BYTES, owner, type SaveOptions } from "./options";
import { declarationsOf, examplesFor, placeholder } from "./placeholder";
import type { Target } from "./probes";
import { writeTraced } from "./traced";
import { writeVerbatim } from "./verbatim";
import type { Written } from "./writer";

function writeGraph(graph: Graph, options: SaveOptions): Written {
  if (trains(graph)) throw new GraphError(`${owner} expects a forward pass, got a training step.`);
  if (options.dynamicBatch || Object.keys(options.dynamicAxes ?? {}).length > 0) {
    throw new GraphError(
      `${owner} cannot make an axis of a graph dynamic, as its shapes are fixed. Save the module or the function.`,
    );
  }
  const names = new Map(
    graph.sources.flatMap((source) =>
      source.kind === "state" ? [[source.tensor.storage, source.name]] : [],
    ),
  );
  const settings = {
    ...options,
    inputNames: options.inputNames ?? graph.inputs.map(({ name }) => name),
    outputNames: options.outputNames ?? graph.outputs.map(({ name }) => name),
    dynamicBatch: false,
  };
  const examples = argumentsOf(owner, options.inputs ?? graph.inputs.map(placeholder));
  const args = Signature.of(graph).inputsOf(owner, examples);
  return writeTraced(
    { name: "graph", fn: (...inputs) => graph.run(...(inputs as Tensor[])), args, names },
    settings,
  );
}

/** The element types that a file declares. A model that was cut has outputs without one, and keeps none. */
function interfaceOf({ originalGraph: graph }: OnnxModel): Target["types"] {
  const [inputs, outputs] = [graph.inputs, graph.outputs].map((side) =>
    side.map((info) => tensorTypeOf(info)?.type),
  );
  return outputs.includes(undefined) ? undefined : { inputs, outputs };
}

function write(model: Traceable | Graph, options: SaveOptions): Written {
  if (model instanceof Graph) return writeGraph(model, options);
  const fn = asFunction(owner, model as Traceable<unknown[]>);
  let { inputs } = options;
  if (model instanceof OnnxModel) {
    const verbatim = writeVerbatim(model, options);
    if (verbatim) return verbatim;
    inputs ??= examplesFor(model, declarationsOf(model.originalGraph.inputs));
  }
  if (!inputs) throw badArgument(owner, "example arguments, as in { inputs: [example] }", inputs);
  const name = typeof model === "function" ? model.name : model.constructor.name;
  const types = model instanceof OnnxModel ? interfaceOf(model) : undefined;
  return writeTraced({ name, fn, args: argumentsOf(owner, inputs), types }, options);
}

/** A model that was made for one batch size keeps it, if it cannot be written for others. */
function writeForAnyBatch(model: Traceable | Graph, options: SaveOptions): Written {
  try {
    return write(model, options);
  } catch (error) {
    const isFixed =
      model instanceof OnnxModel && typeof model.inputMetadata[0]?.shape?.[0] === "number";
    if (!isFixed || options.dynamicBatch !== undefined || !(error instanceof GraphError))
      throw error;
    return write(model, { ...options, dynamicBatch: false });
  }
}

export async function saveModel(
  model: Traceable | Graph,
  path: string,
  options: SaveOptions,
): Promise<void> {
  checkSaveOptions(options);
  const { graph, ...rest } = writeForAnyBatch(model, options);
  await writeModel(
    path,
    { ...rest, graph: encodeGraph(graph) },
    options.maxInlineBytes ?? MAX_INLINE_BYTES,
  );
}
