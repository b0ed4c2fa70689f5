// Windows that Gather takes, where ONNX would need a constant size or ONNX Runtime lacks the dtype.

import type { ConvAttrs, Window } from "../../../../../kernels/signatures";
import type { Call, OnnxValue } from "../call";
import { isAlways, isFixed, zip, type Size } from "../sizes";
import type { Wire, Writer } from "../writer";
import { reshape } from "./layout";
import { reduce } from "./shared";

/** The windows along one axis. Both wires are `[windows, taps]`. */
export interface Taps {
  readonly positions: Wire;
  /** Which of the positions count. The others may lie anywhere. */
  readonly inside: Wire;
}

type Sliding = Window & { readonly ceilMode?: boolean };

const column = (graph: Writer, x: Wire): Wire => graph.add("Unsqueeze", [x, graph.ints([1])]);

/** `0, step, 2 * step, ...`, with `count` entries. */
const steps = (graph: Writer, count: Size, step: Size): Wire =>
  isAlways(step, 1)
    ? graph.range(count)
    : graph.add("Mul", [graph.range(count), graph.scalar(step)]);

/** Whether each of `positions` lies in a dimension of `end` entries. */
function between(graph: Writer, positions: Wire, end: Size): Wire {
  return graph.add("And", [
    graph.add("GreaterOrEqual", [positions, graph.scalar(0)]),
    graph.add("Less", [positions, graph.scalar(end)]),
  ]);
}

/** The settings of a window along the spatial dimension `i`. */
export function settingsOf(call: Call<Window>, i: number): Record<keyof Window, Size> {
  const read = (key: keyof Window): Size => call.size((attrs) => attrs[key][i]);
  const [stride, dilation] = [read("stride"), read("dilation")];
  return { stride, dilation, padBefore: read("padBefore"), padAfter: read("padAfter") };
}

/** How many windows fit. A kernel and a stride that change leave no formula to be found for that. */
function windowCount(graph: Writer, call: Call<Sliding>, i: number, taps: Size): Wire {
  const [from, to] = [call.inputs[0], call.outputs[0]].map(({ dims }) => dims[i + 2]);
  if (isFixed(to) || call.traced[0].ceilMode) return graph.scalar(to);
  const { stride, dilation, padBefore, padAfter } = settingsOf(call, i);
  const reach = zip([taps, dilation], (count, step) => (count - 1) * step + 1);
  const padded = graph.add("Add", [
    graph.scalar(from),
    graph.scalar(zip([padBefore, padAfter], (a, b) => a + b)),
  ]);
  const slack = graph.add("Sub", [padded, graph.scalar(reach)]);
  return graph.add("Add", [graph.add("Div", [slack, graph.scalar(stride)]), graph.scalar(1)]);
}

/** The taps of a convolution or a pool along the spatial dimension `i`. */
export function slidingTaps(graph: Writer, call: Call<Sliding>, i: number, taps: Size): Taps {
  const { stride, dilation, padBefore } = settingsOf(call, i);
  const windows = graph.range(windowCount(graph, call, i, taps));
  const starts = graph.add("Sub", [
    graph.add("Mul", [windows, graph.scalar(stride)]),
    graph.scalar(padBefore),
  ]);
  const positions = graph.add("Add", [column(graph, starts), steps(graph, taps, dilation)]);
  return { positions, inside: between(graph, positions, call.inputs[0].dims[i + 2]) };
}

/** For each output of a transposed convolution, the input that each tap brings to it. */
function spreadingTaps(graph: Writer, call: Call<ConvAttrs>, i: number, taps: Size): Taps {
  const { stride, dilation, padBefore } = settingsOf(call, i);
  const [from, to] = [call.inputs[0], call.outputs[0]].map(({ dims }) => dims[i + 2]);
  const outputs = graph.add("Add", [graph.range(to), graph.scalar(padBefore)]);
  const starts = graph.add("Sub", [column(graph, outputs), steps(graph, taps, dilation)]);
  const positions = graph.add("Div", [starts, graph.scalar(stride)]);
  const isStart = graph.add("Equal", [graph.add("Mul", [positions, graph.scalar(stride)]), starts]);
  return { positions, inside: graph.add("And", [isStart, between(graph, positions, from)]) };
}

/** The parts of an adaptive pool, which cuts `size` entries into `count`. */
export function adaptiveTaps(graph: Writer, size: Size, count: Size): Taps {
  const [entries, parts] = [graph.scalar(size), graph.scalar(count)];
  const scaled = column(graph, steps(graph, count, size));
  const width = graph.add("Add", [graph.add("Div", [entries, parts]), graph.scalar(2)]);
  const positions = graph.add("Add", [graph.add("Div", [scaled, parts]), graph.range(width)]);
  const ends = graph.add("Add", [scaled, entries]);
  return { positions, inside: graph.add("Less", [graph.add("Mul", [positions, parts]), ends]) };
}

/** `x` with `count` more dimensions of 1 at its end. */
function withTrailing(graph: Writer, x: Wire, count: number): Wire {
  const axes = Array.from({ length: count }, (_, i) => i - count);
  return count > 0 ? graph.add("Unsqueeze", [x, graph.ints(axes)]) : x;
}

/** `x` with `[windows, taps]` in place of the dimension that `axis` is in `like`, counted from the end. */
function windowsOf(
  graph: Writer,
  x: Wire,
  like: OnnxValue,
  axis: number,
  { positions, inside }: Taps,
  fill: Wire,
): Wire {
  const trailing = like.dims.length - 1 - axis;
  const safe = graph.add("Where", [inside, positions, graph.scalar(0)]);
  const windows = graph.add("Gather", [x, safe], { axis: -1 - trailing });
  return graph.add("Where", [withTrailing(graph, inside, trailing), windows, fill]);
}

/** The largest value in each window along `axis` of `x`, which is `like` or its values as floats. */
export function largestOf(graph: Writer, x: Wire, like: OnnxValue, axis: number, taps: Taps): Wire {
  const lowest = graph.scalar(-Infinity, like.dtype === "float32" ? "float32" : "float64");
  return reduce(
    graph,
    "ReduceMax",
    windowsOf(graph, x, like, axis, taps, lowest),
    [axis + 1],
    false,
  );
}

/** The sum of each window along `axis`, divided by how many of its taps are `counted`, if given. */
export function sumOf(
  graph: Writer,
  x: Wire,
  like: OnnxValue,
  axis: number,
  taps: Taps,
  counted?: Wire,
): Wire {
  const windows = windowsOf(graph, x, like, axis, taps, graph.scalar(0, like.dtype));
  const sums = reduce(graph, "ReduceSum", windows, [axis + 1], false);
  if (!counted) return sums;
  const counts = reduce(graph, "ReduceSum", graph.cast(counted, like.dtype), [1], false);
  return graph.add("Div", [sums, withTrailing(graph, counts, like.dims.length - 1 - axis)]);
}

/** A convolution, or a transposed one, as the product of its weight with all its windows. */
export function convolution(graph: Writer, call: Call<ConvAttrs>, isTransposed: boolean): Wire {
  const [x, weight, bias] = call.inputs;
  const groups = call.size((attrs) => attrs.groups);
  const grouped = (operand: OnnxValue, dim: number): Wire => {
    const each = zip([operand.dims[dim], groups], (all, count) => all / count);
    return reshape(graph, operand, operand.dims, operand.dims.toSpliced(dim, 1, groups, each));
  };
  const [kernel, zero] = [weight.dims.slice(2), graph.scalar(0, x.dtype)];
  const tapsOf = isTransposed ? spreadingTaps : slidingTaps;
  const windows = kernel.reduce(
    (rest, taps, i) => windowsOf(graph, rest, x, i + 2, tapsOf(graph, call, i, taps), zero),
    grouped(x, 1),
  );
  const [pairs, taps, places] = [["dk", "hl", "wm"], "klm", "dhw"].map((letters) =>
    [...letters].slice(0, kernel.length).join(""),
  );
  const equation = `ngi${pairs},g${isTransposed ? "io" : "oi"}${taps}->ngo${places}`;
  const products = graph.add("Einsum", [windows, grouped(weight, 0)], { equation });
  const merged = graph.add("Reshape", [products, graph.ints([0, -1, 1, ...kernel.map(() => 0)])]);
  const sums = graph.add("Squeeze", [merged, graph.ints([2])]);
  return bias ? graph.add("Add", [sums, withTrailing(graph, bias, kernel.length)]) : sums;
}
