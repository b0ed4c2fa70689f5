// Tensors that JavaScript builds from a dynamic size, such as `tensor([height, width])`.

import type { Tensor } from "../../../../autograd";
import { sizeOf } from "../../../../kernels/base/shape";
import type { OnnxValue } from "./call";
import { isFixed, NotDynamic } from "./sizes";
import type { Wire, Writer } from "./writer";

/** Each element of a tensor with up to this many gets a formula of its own. */
const SOLVED_ELEMENTS = 64;

/** Computes a constant that is `tensors[i]` in trace `i`. */
export function writeChanging(graph: Writer, { dims, dtype }: OnnxValue, tensors: Tensor[]): Wire {
  const arrays = tensors.map(({ storage }) =>
    Array.from<number | bigint, number>(storage.values, Number),
  );
  const element = (i: number): Wire =>
    graph.scalar(
      arrays.map((values) => values[i] ?? arrays[0][i] ?? 0),
      dtype,
    );
  if (dims.length === 0) return element(0);
  if (arrays.every(isFixed)) return graph.add("Expand", [element(0), graph.ints(dims)]);

  const shaped = (flat: Wire): Wire =>
    dims.length === 1 ? flat : graph.add("Reshape", [flat, graph.ints(dims)]);
  if (dims.every(isFixed) && arrays[0].length <= SOLVED_ELEMENTS) {
    const entries = arrays[0].map((_, i) => graph.add("Unsqueeze", [element(i), graph.ints([0])]));
    return shaped(graph.add("Concat", entries, { axis: 0 }));
  }
  const [first, second] = arrays.find((values) => values.length > 1) ?? [];
  const step = second - first;
  const isProgression = (values: number[]): boolean =>
    values.every((value, i) => value === values[0] + i * step);
  if (Number.isInteger(step) && arrays.every(isProgression)) {
    const counts = tensors.map(({ shape }) => sizeOf(shape));
    const steps = graph.cast(graph.add("Mul", [graph.range(counts), graph.scalar(step)]), dtype);
    return shaped(graph.add("Add", [steps, element(0)]));
  }
  throw new NotDynamic(
    "it reads a tensor that JavaScript fills for each size (compute it from arange instead)",
    arrays.map((values) => values.join() !== arrays[0].join()),
  );
}
