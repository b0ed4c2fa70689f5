// Tensors that are made from a shape alone.

import { asTensor } from "../../../../../autograd";
import type { DType } from "../../../../../kernels/base/dtype";
import { codeOf } from "../../proto/data-types";
import { translation, type OnnxValue, type Translations, type Write } from "../call";
import { isAlways, isFixed, type Size } from "../sizes";
import type { Wire, Writer } from "../writer";

/** A tensor with the shape and dtype of `like`, and `value` everywhere. */
export function filled(graph: Writer, like: OnnxValue, value: number | bigint): Wire {
  const element = asTensor(value, like.dtype).reshape([1]);
  return graph.add("ConstantOfShape", [graph.ints(like.dims)], { value: element });
}

/** `start + offsets`, which are in `dtype`, in the dtype of `y`. */
function shifted(graph: Writer, y: OnnxValue, start: Size, offsets: Wire, dtype: DType): Wire {
  const values = isAlways(start, 0)
    ? offsets
    : graph.add("Add", [offsets, graph.scalar(start, dtype)]);
  return y.dtype === dtype ? values : graph.cast(values, y.dtype);
}

function random(type: string): Write {
  return ({ outputs: [y] }, graph) =>
    graph.add(type, [filled(graph, y, 0)], { dtype: codeOf(y.dtype) });
}

export const sources = {
  full: (call, graph) => {
    const [y] = call.outputs;
    const value = call.size((attrs) => Number(attrs.value));
    if (isFixed(value)) return filled(graph, y, call.attrs.value);
    return graph.add("Expand", [graph.scalar(value, y.dtype), graph.ints(y.dims)]);
  },
  arange: translation<{ start: number; step: number }>({
    write: (call, graph) => {
      const [start, step] = (["start", "step"] as const).map((key) =>
        call.size((attrs) => attrs[key]),
      );
      const [y] = call.outputs;
      const dtype = [...start, ...step].every(Number.isInteger) ? "int64" : "float64";
      let offsets = graph.range(y.dims[0]);
      if (dtype !== "int64") offsets = graph.cast(offsets, dtype);
      if (!isAlways(step, 1)) offsets = graph.add("Mul", [offsets, graph.scalar(step, dtype)]);
      return shifted(graph, y, start, offsets, dtype);
    },
  }),
  // The product comes before the quotient, as it does eagerly, since integers are rounded down from it.
  linspace: translation<{ start: number; end: number }>({
    write: (call, graph) => {
      const [y] = call.outputs;
      const [first, span] = [
        call.size(({ start }) => start),
        call.size(({ start, end }) => end - start),
      ];
      const last = graph.add("Sub", [graph.scalar(y.dims[0]), graph.scalar(1)]);
      const gaps = graph.cast(graph.add("Max", [last, graph.scalar(1)]), "float64");
      const positions = graph.cast(graph.range(y.dims[0]), "float64");
      const spans = graph.add("Mul", [positions, graph.scalar(span, "float64")]);
      return shifted(graph, y, first, graph.add("Div", [spans, gaps]), "float64");
    },
  }),
  eye: ({ outputs: [y] }, graph) => {
    const positions = graph.range(y.dims[0]);
    const column = graph.add("Unsqueeze", [positions, graph.ints([1])]);
    return graph.cast(graph.add("Equal", [column, positions]), y.dtype);
  },
  uniform: random("RandomUniformLike"),
  normal: random("RandomNormalLike"),
} satisfies Translations;
