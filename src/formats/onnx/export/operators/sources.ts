// Tensors that are made from a shape alone.

import { asTensor } from "../../../../../autograd";
import { isFloat } from "../../../../../kernels/dtype";
import type { KernelAttrs } from "../../../../../kernels/signatures";
import { codeOf } from "../../proto/data-types";
import { translation, type Operand, type Translation, type Translations } from "../call";
import { isAlways, isFixed, type Size } from "../sizes";
import type { Wire, Writer } from "../writer";

/** A tensor with the shape and dtype of `like`, and `value` everywhere. */
export function filled(graph: Writer, like: Operand, value: number | bigint): Wire {
  const element = asTensor(value, like.dtype).reshape([1]);
  return graph.add("ConstantOfShape", [graph.ints(like.dims)], { value: element });
}

/** `start + step * i` for each position of the vector `y`, in its dtype. */
function progression(
  graph: Writer,
  y: Operand,
  start: Size,
  step: Wire | undefined,
  exact: boolean,
): Wire {
  const dtype = exact ? "int64" : "float64";
  let values = graph.range(y.dims[0]);
  if (!exact) values = graph.cast(values, dtype);
  if (step) values = graph.add("Mul", [values, step]);
  if (!isAlways(start, 0)) values = graph.add("Add", [values, graph.scalar(start, dtype)]);
  return y.dtype === dtype ? values : graph.cast(values, y.dtype);
}

function random(type: string): Translation {
  return {
    write: ({ outputs: [y] }, graph) =>
      graph.add(type, [filled(graph, y, 0)], { dtype: codeOf(y.dtype) }),
  };
}

export const sources: Translations = {
  full: translation<KernelAttrs["full"]>({
    write: (call, graph) => {
      const [y] = call.outputs;
      const value = call.size((attrs) => Number(attrs.value));
      if (isFixed(value)) return filled(graph, y, call.attrs.value);
      return graph.add("Expand", [graph.scalar(value, y.dtype), graph.ints(y.dims)]);
    },
  }),
  arange: translation<{ start: number; step: number }>({
    write: (call, graph) => {
      const [start, step] = (["start", "step"] as const).map((key) =>
        call.size((attrs) => attrs[key]),
      );
      const exact = [...start, ...step].every(Number.isInteger);
      const factor = isAlways(step, 1)
        ? undefined
        : graph.scalar(step, exact ? "int64" : "float64");
      return progression(graph, call.outputs[0], start, factor, exact);
    },
  }),
  linspace: translation<{ start: number; end: number }>({
    when: ({ outputs: [y] }) => isFloat(y.dtype),
    write: (call, graph) => {
      const [y] = call.outputs;
      const span = graph.scalar(
        call.size(({ start, end }) => end - start),
        "float64",
      );
      const last = graph.add("Sub", [graph.scalar(y.dims[0]), graph.scalar(1)]);
      const gaps = graph.cast(graph.add("Max", [last, graph.scalar(1)]), "float64");
      return progression(
        graph,
        y,
        call.size(({ start }) => start),
        graph.add("Div", [span, gaps]),
        false,
      );
    },
  }),
  eye: {
    write: ({ outputs: [y] }, graph) => {
      const positions = graph.range(y.dims[0]);
      const column = graph.add("Unsqueeze", [positions, graph.ints([1])]);
      return graph.cast(graph.add("Equal", [column, positions]), y.dtype);
    },
  },
  uniform: random("RandomUniformLike"),
  normal: random("RandomNormalLike"),
};
