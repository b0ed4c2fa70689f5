// What an export takes over from the imported models that run inside it.

import { sameShape, type Spec } from "../../../../kernels/base/shape";
import { lookUp, type Node } from "../../../../passes/graph/ir";
import type { ExportRecorder } from "../../../../passes/trace/export";
import type { Axis } from "../graph";
import type { ImportedCall, OnnxModel } from "../model";
import { opsetOf, tensorTypeOf } from "./inline";
import { placeholder } from "./placeholder";

/** The name of a dynamic axis, and whether it counts the samples. */
export interface Label {
  readonly name: string;
  readonly isBatch: boolean;
}

export interface Inherited {
  /** The names of the traced values that are inputs or outputs of an imported model. */
  readonly names: ReadonlyMap<string, string>;
  /** For each such input, its dynamic axes by position. */
  readonly axes: ReadonlyMap<string, ReadonlyMap<number, Label>>;
  /** The least opset that has all their nodes. */
  readonly opset: number;
  readonly metadata: ReadonlyMap<string, string>;
}

function importedCallsIn({ draft }: ExportRecorder): (Node & { attrs: ImportedCall })[] {
  return draft.nodes.filter(
    (node): node is Node & { attrs: ImportedCall } => node.op === "imported",
  );
}

/** Whether an imported model that is made for one sample ran on several. */
export const splitsBatch = (trace: ExportRecorder): boolean =>
  importedCallsIn(trace).some(({ attrs }) => attrs.batchAxes);

/** The value that `name` is made from by steps that keep its shape, such as a normalisation. */
function originOf({ draft }: ExportRecorder, name: string): string {
  const { shape } = lookUp(draft.values, name);
  for (;;) {
    const inputs = draft.producers.get(name)?.inputs ?? [];
    const earlier = inputs.find((input) => sameShape(lookUp(draft.values, input).shape, shape));
    if (earlier === undefined) return name;
    name = earlier;
  }
}

/** The batch axis of each input, if `model` is made for one sample and runs on several all the same. */
export function hiddenBatchAxes(
  model: OnnxModel,
  specs: readonly Spec[],
): ImportedCall["batchAxes"] {
  const shapes = model.originalGraph.inputs.map((input) => tensorTypeOf(input)?.shape ?? []);
  const mayBeTimeMajor = (axes: readonly Axis[]): boolean => axes.length === 3 && axes[1] === 1;
  // Beside a dynamic first axis, a 1 is no batch: it belongs to a setting or a shared state.
  const isOpen = shapes.some(
    (axes) => axes.length > 0 && typeof axes[0] !== "number" && !mayBeTimeMajor(axes),
  );
  const several = specs.map(({ shape, dtype }, i) => {
    const declared = shapes[i];
    const mayBeBatch = (dim: number): boolean =>
      dim === 0
        ? typeof declared[0] !== "number" || (!isOpen && declared[0] === 1)
        : dim === 1 && !isOpen && mayBeTimeMajor(declared);
    return placeholder({ shape: shape.map((size, dim) => (mayBeBatch(dim) ? 2 : size)), dtype });
  });
  return model.batchAxesOf(several);
}

export function inheritedFrom(example: ExportRecorder): Inherited {
  const [names, metadata] = [new Map<string, string>(), new Map<string, string>()];
  const axes = new Map<string, Map<number, Label>>();
  let opset = 0;
  for (const {
    inputs,
    outputs,
    attrs: { model },
  } of importedCallsIn(example)) {
    const hidden = hiddenBatchAxes(
      model,
      inputs.map((name) => lookUp(example.draft.values, name)),
    );
    model.originalGraph.inputs.forEach((input, i) => {
      const labels = (tensorTypeOf(input)?.shape ?? []).flatMap((axis, dim): [number, Label][] => {
        const isBatch = dim === (hidden?.[i] ?? 0);
        if (typeof axis === "number" && dim !== hidden?.[i]) return [];
        const name = typeof axis === "string" ? axis : isBatch ? "batch" : `${input.name}_${dim}`;
        return [[dim, { name, isBatch }]];
      });
      const origin = originOf(example, inputs[i]);
      if (!example.given.some(({ value }) => value === origin)) return;
      names.set(origin, input.name);
      axes.set(origin, new Map(labels));
    });
    model.outputNames.forEach((name, i) => names.set(outputs[i].name, name));
    for (const [key, value] of model.info.metadata) metadata.set(key, value);
    opset = Math.max(opset, opsetOf(model));
  }
  return { names, axes, opset, metadata };
}
