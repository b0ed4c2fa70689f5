// Convolution and pooling.

import { arange, type Tensor } from "../../../../../autograd";
import { isFloat } from "../../../../../kernels/dtype";
import { sizeOf } from "../../../../../kernels/shape";
import type { AvgPoolAttrs, ConvAttrs, PoolAttrs, Window } from "../../../../../kernels/signatures";
import { translation, type Call, type Operand, type Translations } from "../call";
import { fixed, isAlways, isFixed, zip } from "../sizes";
import type { Attributes, Wire, Writer } from "../writer";

function windowAttributes({ stride, dilation, padBefore, padAfter }: Window): Attributes {
  return {
    strides: stride,
    dilations: dilation.some((step) => step > 1) ? dilation : undefined,
    pads: [...padBefore, ...padAfter],
  };
}

export function convAttributes({ inputs: [, weight], attrs }: Call<ConvAttrs>): Attributes {
  const taps = weight.dims.slice(2);
  const kernel = taps.every(isFixed) ? taps.map(([count]) => count) : undefined;
  return { ...windowAttributes(attrs), group: attrs.groups, kernel_shape: kernel };
}

/** How much longer the output of a transposed convolution is than the least that it could be. */
function outputPadding({ inputs: [x, weight], outputs: [y], attrs }: Call<ConvAttrs>): number[] {
  return attrs.stride.map((stride, i) => {
    const [from, taps, to] = [x, weight, y].map(({ dims }) => dims[i + 2]);
    const padding = attrs.padBefore[i] + attrs.padAfter[i];
    const extra = zip([from, taps, to], (n, k, length) => {
      return length + padding - (n - 1) * stride - (k - 1) * attrs.dilation[i] - 1;
    });
    return fixed("the output padding", extra);
  });
}

const convTranspose = translation<ConvAttrs>({
  when: (call) => outputPadding(call).every((extra, i) => extra < call.attrs.stride[i]),
  write: (call, graph) =>
    graph.add("ConvTranspose", call.inputs, {
      ...convAttributes(call),
      output_padding: outputPadding(call),
    }),
});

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

const isGlobal = ({ dims }: Operand): boolean => dims.slice(2).every((size) => isAlways(size, 1));

/** Where each of `count` parts of `size` entries starts and ends, as columns. */
function partsOf(size: number, count: number): [starts: Tensor, ends: Tensor] {
  const scaled = arange(count).mul(size).unsqueeze(1);
  const down = { roundingMode: "trunc" } as const;
  return [scaled.div(count, down), scaled.add(size + count - 1).div(count, down)];
}

function averageParts(x: Tensor, count: number, i: number): Tensor {
  const size = x.shape[i + 2];
  const [starts, ends] = partsOf(size, count);
  const inside = arange(size).ge(starts).logicalAnd(arange(size).lt(ends));
  const shares = inside.to(x.dtype).div(ends.sub(starts)).t();
  return x
    .transpose(i + 2, -1)
    .matmul(shares)
    .transpose(i + 2, -1);
}

function largestOfParts(x: Tensor, count: number, i: number): Tensor {
  const size = x.shape[i + 2];
  const [starts, ends] = partsOf(size, count);
  const width = Math.floor(size / count) + 2;
  const positions = starts.add(arange(width)).minimum(ends.sub(1));
  return x
    .indexSelect(i + 2, positions.flatten())
    .unflatten(i + 2, [count, width])
    .amax(i + 3);
}

export const windows: Translations = {
  conv: translation<ConvAttrs>({
    write: (call, graph) => graph.add("Conv", call.inputs, convAttributes(call)),
  }),
  convTranspose,
  convGradInput: { write: convTranspose.write },

  maxPool: translation<PoolAttrs>({
    write: ({ inputs: [x], outputs: [, index], attrs }, graph) => {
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
  }),
  avgPool: translation<AvgPoolAttrs>({
    when: (call) => !("outputSize" in call.attrs) || evenWindow(call) !== undefined,
    write: (call, graph) => {
      const {
        attrs,
        inputs: [x],
      } = call;
      if ("outputSize" in attrs) return graph.add("AveragePool", [x], evenWindow(call));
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
    lower: ([x], attrs) =>
      "outputSize" in attrs ? attrs.outputSize.reduce(averageParts, x) : undefined,
  }),
  adaptiveMaxPool: translation<{ counts: readonly number[] }>({
    when: (call) =>
      call.outputs[0].dtype === "float32" &&
      (isGlobal(call.outputs[0]) || evenWindow(call) !== undefined),
    write: (call, graph) =>
      isGlobal(call.outputs[0])
        ? graph.add("GlobalMaxPool", call.inputs)
        : graph.add("MaxPool", call.inputs, evenWindow(call)),
    lower: ([x], { counts }) => counts.reduce(largestOfParts, x),
  }),
};
