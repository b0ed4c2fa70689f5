// An imported model on its own, with the inputs, the outputs and the opset that its file declared.

import { GradsmithError } from "../../../../kernels/base/errors";
import { hasHooks } from "../../../../layers/hooks";
import type { OnnxModel } from "../model";
import { hiddenBatchAxes } from "./inherited";
import { canInline, inline, opsetOf, tensorTypeOf, wirePorts } from "./inline";
import { checkPortNames, namesOf, type SaveOptions } from "./options";
import { declarationsOf, examplesFor } from "./placeholder";
import { Writer, type Written } from "./writer";

/** Whether the declared shapes are those that were asked for, or the only ones that can be known. */
function keepsShapes(
  model: OnnxModel,
  { inputs, dynamicAxes = {}, dynamicBatch }: SaveOptions,
): boolean {
  const graph = model.originalGraph;
  const lacksShape = graph.outputs.some(
    (output) => !output.type || (tensorTypeOf(output) && !tensorTypeOf(output)?.shape),
  );
  if (Object.keys(dynamicAxes).length > 0) return false;
  try {
    const examples = examplesFor(model, declarationsOf(graph.inputs));
    if (lacksShape || (dynamicBatch === false && inputs)) return false;
    return dynamicBatch === false || !hiddenBatchAxes(model, examples);
  } catch (error) {
    if (!(error instanceof GradsmithError)) throw error;
    const isOpen = declarationsOf(graph.inputs).every(
      ({ shape }) => typeof shape?.[0] !== "number",
    );
    return !(lacksShape && inputs) && (isOpen || !dynamicBatch);
  }
}

/** Gives nothing where the model has to be traced instead. */
export function writeVerbatim(model: OnnxModel, options: SaveOptions): Written | undefined {
  const writer = new Writer(options.opset ?? opsetOf(model));
  if (hasHooks(model) || !canInline(model, writer.opset) || !keepsShapes(model, options))
    return undefined;
  const { graph, info } = model;
  const inputNames = namesOf(options, "inputNames", model.inputNames);
  const outputNames = namesOf(options, "outputNames", model.outputNames);
  checkPortNames(inputNames, outputNames, options);
  const { inputs, outputs } = wirePorts(
    graph.inputs.map(({ type }, i) => ({ name: inputNames[i], type })),
    graph.outputs.map(({ type }, i) => ({ name: outputNames[i], type })),
    (wires) => inline(writer, graph, wires, { prefix: "", isResized: false }),
  );
  return {
    graph: writer.finish(graph.name, inputs, outputs),
    opset: writer.opset,
    metadata: info.metadata,
  };
}
