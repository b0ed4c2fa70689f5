// Pooling.

import { isFloat } from "../../../../../kernels/base/dtype";
import { sameShape, sizeOf } from "../../../../../kernels/base/shape";
import type { AvgPoolAttrs, PoolAttrs } from "../../../../../kernels/signatures";
import { translation, type Call, type Translations } from "../call";
import { isAlways, isFixed, zip } from "../sizes";
import type { Attributes, Wire, Writer } from "../writer";
import { windowAttributes } from "./convolutions";
import { adaptiveTaps, largestOf, settingsOf, slidingTaps, sumOf, type Taps } from "./gathered";
import { isFloat32, reduce } from "./shared";

type SlidingAverage = Extract<AvgPoolAttrs, PoolAttrs>;

/**
 * The padding at the end with which rounding down takes the windows that `attrs` does. Versions of
 * ONNX disagree on whether rounding up may start a window in the padding, which here it never does.
 */
function flooredPadding({ ceilMode, padAfter, stride, kernelSize, dilation }: PoolAttrs): number[] {
  return padAfter.map((after, i) =>
    ceilMode ? Math.min(after + stride[i] - 1, (kernelSize[i] - 1) * dilation[i]) : after,
  );
}

function poolAttributes(attrs: PoolAttrs, mayRoundUp = true): Attributes {
  const padAfter = flooredPadding(attrs);
  const isPlain = padAfter.every((after, i) => after === attrs.padAfter[i] + attrs.stride[i] - 1);
  const roundsUp = attrs.ceilMode && isPlain && mayRoundUp;
  return {
    ...windowAttributes(roundsUp ? attrs : { ...attrs, padAfter }),
    kernel_shape: attrs.kernelSize,
    ceil_mode: roundsUp ? 1 : undefined,
  };
}

/** Pads `x` in a node of its own, and gives the window that then takes the same positions. */
function padFirst(
  graph: Writer,
  x: Wire,
  attrs: PoolAttrs,
  after: readonly number[],
  value: Wire,
): [Wire, PoolAttrs] {
  const pads = [0, 0, ...attrs.padBefore, 0, 0, ...after];
  const padAfter = flooredPadding(attrs).map((all, i) => all - after[i]);
  return [
    pads.some(Boolean) ? graph.add("Pad", [x, graph.ints(pads), value]) : x,
    { ...attrs, ceilMode: false, padBefore: after.map(() => 0), padAfter },
  ];
}

/** The window that cuts `x` into the parts of `y`, if they are of one size. */
function evenWindow({ inputs: [x], outputs: [y] }: Call): Attributes | undefined {
  const sizes = x.dims.slice(2).map((size, i) => zip([size, y.dims[i + 2]], (a, b) => a / b));
  if (!sizes.every((size) => isFixed(size) && Number.isInteger(size[0]))) return undefined;
  const kernel = sizes.map(([size]) => size);
  return { kernel_shape: kernel, strides: kernel };
}

/** Pools one spatial axis after another. Where `pool` gives nothing, it reduces the whole axis. */
function alongEach(
  graph: Writer,
  { inputs: [x] }: Call,
  reduction: string,
  pool: (rest: Wire, axis: number) => Wire | undefined,
): Wire {
  let y = isFloat(x.dtype) ? x : graph.cast(x, "float64");
  for (let axis = x.dims.length - 1; axis >= 2; axis--) {
    y = pool(y, axis) ?? reduce(graph, reduction, y, [axis], true);
  }
  return isFloat(x.dtype) ? y : graph.cast(y, x.dtype);
}

/** Cuts the input into as many parts as the output has entries, and pools each. */
export function adaptivePool(graph: Writer, call: Call, kind: "Max" | "Average"): Wire {
  const [[x], [y]] = [call.inputs, call.outputs];
  const window = evenWindow(call);
  if (isFloat32(call) && y.dims.slice(2).every((size) => isAlways(size, 1)))
    return graph.add(`Global${kind}Pool`, [x]);
  if (isFloat32(call) && window) return graph.add(`${kind}Pool`, [x], window);
  return alongEach(graph, call, kind === "Max" ? "ReduceMax" : "ReduceMean", (rest, axis) => {
    if (sameShape(x.dims[axis], y.dims[axis])) return rest;
    if (isAlways(y.dims[axis], 1)) return undefined;
    const taps = adaptiveTaps(graph, x.dims[axis], y.dims[axis]);
    return kind === "Max"
      ? largestOf(graph, rest, x, axis, taps)
      : sumOf(graph, rest, x, axis, taps, taps.inside);
  });
}

/** Whether the one window along the spatial dimension `i` is just the whole of it. */
function isWhole(call: Call<PoolAttrs>, i: number): boolean {
  const { dilation, padBefore, padAfter } = settingsOf(call, i);
  const taps = call.size(({ kernelSize }) => kernelSize[i]);
  const isPlain = isAlways(dilation, 1) && isAlways([...padBefore, ...padAfter], 0);
  return isPlain && sameShape(taps, call.inputs[0].dims[i + 2]);
}

function poolTaps(graph: Writer, call: Call<PoolAttrs>, i: number): Taps {
  return slidingTaps(
    graph,
    call,
    i,
    call.size(({ kernelSize }) => kernelSize[i]),
  );
}

function gatheredMaxPool(graph: Writer, call: Call<PoolAttrs>): Wire {
  return alongEach(graph, call, "ReduceMax", (rest, axis) =>
    isWhole(call, axis - 2)
      ? undefined
      : largestOf(graph, rest, call.inputs[0], axis, poolTaps(graph, call, axis - 2)),
  );
}

function gatheredAvgPool(graph: Writer, call: Call<SlidingAverage>): Wire {
  const [x] = call.inputs;
  const isSum = call.traced[0].divisorOverride !== undefined;
  const y = alongEach(graph, call, isSum ? "ReduceSum" : "ReduceMean", (rest, axis) => {
    if (isWhole(call, axis - 2)) return undefined;
    const taps = poolTaps(graph, call, axis - 2);
    if (isSum) return sumOf(graph, rest, x, axis, taps);
    // The padding may count, but not what the last window hangs over it.
    const beyond = graph.scalar(settingsOf(call, axis - 2).padAfter);
    const end = graph.add("Add", [graph.scalar(x.dims[axis]), beyond]);
    const counted = call.attrs.countIncludePad
      ? graph.add("Less", [taps.positions, end])
      : taps.inside;
    return sumOf(graph, rest, x, axis, taps, counted);
  });
  const divisor = call.size(({ divisorOverride = 1 }) => divisorOverride);
  return isSum ? graph.add("Div", [y, graph.scalar(divisor, x.dtype)]) : y;
}

export const pools = {
  maxPool: (call, graph) => {
    if (!call.isFixed) return gatheredMaxPool(graph, call);
    const [[x], [, index], attrs] = [call.inputs, call.outputs, call.attrs];
    const dtype = isFloat(x.dtype) ? x.dtype : "float64";
    const floats = dtype === x.dtype ? x : graph.cast(x, dtype);
    const after = flooredPadding(attrs);
    // Runtimes refuse as much padding as the kernel has taps, however far apart those are.
    const [padded, window] = after.some((size, i) => size >= attrs.kernelSize[i])
      ? padFirst(graph, floats, attrs, after, graph.scalar(-Infinity, dtype))
      : [floats, attrs];
    const count = index.isNeeded && padded === floats ? 2 : 1;
    const [y, positions] = graph.addAll("MaxPool", [padded], poolAttributes(window), count);
    const values = dtype === x.dtype ? y : graph.cast(y, x.dtype);
    if (!positions) return values;
    // Our positions count within one channel, and those of ONNX within the whole input.
    const plane = graph.scalar(zip(x.dims.slice(2), (...sizes) => sizeOf(sizes)));
    return [values, graph.cast(graph.add("Mod", [positions, plane]), "int32")];
  },
  avgPool: translation<SlidingAverage>({
    write: (call, graph) => {
      const [[x], attrs] = [call.inputs, call.attrs];
      if ("outputSize" in call.traced[0]) return adaptivePool(graph, call, "Average");
      if (!call.isFixed || !isFloat32(call)) return gatheredAvgPool(graph, call);
      const { divisorOverride, countIncludePad, ceilMode, kernelSize } = attrs;
      const pool = (input: Wire, window: Attributes, countsPadding: boolean): Wire =>
        graph.add("AveragePool", [input], { ...window, count_include_pad: Number(countsPadding) });
      if (divisorOverride !== undefined) {
        const scale = graph.scalar(sizeOf(kernelSize) / divisorOverride, x.dtype);
        return graph.add("Mul", [pool(x, poolAttributes(attrs, false), true), scale]);
      }
      if (!ceilMode || !countIncludePad) return pool(x, poolAttributes(attrs), countIncludePad);
      // The padding counts, but not what the last window hangs over it.
      const [padded, window] = padFirst(graph, x, attrs, attrs.padAfter, graph.scalar(0, x.dtype));
      return pool(padded, poolAttributes(window), false);
    },
  }),
  adaptiveAvgPool: (call, graph) => adaptivePool(graph, call, "Average"),
  adaptiveMaxPool: (call, graph) => adaptivePool(graph, call, "Max"),
} satisfies Translations;
