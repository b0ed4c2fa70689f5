// A call of an imported model, as the nodes that its own file had.

import type { Spec } from "../../../../../kernels/base/shape";
import type { Axis, OnnxGraph, ValueInfo } from "../../graph";
import type { ImportedCall } from "../../model";
import type { IntegerConvAttrs } from "../../ops/quantized";
import { dtypeOf } from "../../proto/data-types";
import { translation, type Call, type Translations } from "../call";
import { canInline, hasWidenedTypes, inline, opsetOf, tensorTypeOf } from "../inline";
import { rebatched } from "../rebatch";

/** The graph that does what the model did in every trace, if there is one. */
function graphFor({ traced, inputs, opset }: Call<ImportedCall>): OnnxGraph | undefined {
  const [{ model }] = traced;
  if (!canInline(model, opset) || traced.some((attrs) => attrs.model !== model)) return undefined;
  const trace = traced.findIndex(({ batchAxes }) => batchAxes);
  if (trace < 0) return model.graph;
  const specs = inputs.map(({ dims, dtype }) => ({
    shape: dims.map((size) => size[trace]),
    dtype,
  }));
  return rebatched(model.graph, specs, traced[trace].batchAxes ?? []);
}

const graphs = new WeakMap<object, OnnxGraph | undefined>();

/** The outputs that the file declares, if the sizes of `inputs` settle all of their axes. */
function declaredOutputs(
  inputs: readonly Spec[],
  { model, batchAxes }: ImportedCall,
): Spec[] | undefined {
  if (batchAxes || !canInline(model, opsetOf(model))) return undefined;
  const { graph } = model;
  const sizes = new Map<Axis, number>();
  graph.inputs.forEach((input, i) => {
    tensorTypeOf(input)?.shape?.forEach(
      (axis, dim) => axis && sizes.set(axis, inputs[i].shape[dim]),
    );
  });
  const specOf = (output: ValueInfo): Spec | undefined => {
    const type = tensorTypeOf(output);
    const shape = type?.shape?.map((axis) => (typeof axis === "number" ? axis : sizes.get(axis)));
    return type && shape?.every((size) => size !== undefined)
      ? { shape, dtype: dtypeOf(type.type) }
      : undefined;
  };
  const specs = graph.outputs.map(specOf);
  return specs.every((spec) => spec !== undefined) ? specs : undefined;
}

export const imported = {
  // ONNX Runtime has no Conv in float64.
  integerConv: translation<IntegerConvAttrs>({
    lower: (inputs, attrs) => attrs.run(...inputs.map((x) => x.to("float32"))).to("float64"),
  }),
  imported: translation<ImportedCall>({
    declare: declaredOutputs,
    when: (call) => graphs.set(call, graphFor(call)).get(call) !== undefined,
    write: (call, writer) => {
      const graph = graphs.get(call) as OnnxGraph;
      const inputs = call.inputs.map((x, i) => {
        const { type = x.dtype } = tensorTypeOf(graph.inputs[i]) ?? {};
        return type === x.dtype ? x : writer.cast(x, type);
      });
      const outputs = inline(writer, graph, inputs, {
        prefix: call.name.replace(/imported(_\d+)?$/, ""),
        isResized: call.traced.some(({ batchAxes }) => batchAxes),
      });
      return outputs.map((y, i) => {
        const { dtype } = call.outputs[i];
        const declared = tensorTypeOf(graph.outputs[i])?.type;
        if (declared ? declared === dtype : !hasWidenedTypes(graph)) return y;
        return declared && dtypeOf(declared) === dtype
          ? writer.widen(y, declared)
          : writer.cast(y, dtype);
      });
    },
  }),
} satisfies Translations;
