// Cases for matrix products, convolution and pooling.

import type { NdArray } from "../../../kernels/backend";
import { isFloat, type DType } from "../../../kernels/base/dtype";
import { panelShape } from "../../../kernels/geometry/panels";
import { sizeOf, type Shape } from "../../../kernels/base/shape";
import {
  activations,
  type AvgPoolAttrs,
  type Epilogue,
  type KernelName,
  type PoolAttrs,
  type Window,
} from "../../../kernels/signatures";
import { relative, slackOfSums, type Case, type Generators } from "../case";
import { floats, numbers, type Draw } from "../draw";
import { broadcastShapes } from "./elementwise";

/** A product of `terms` terms, with a random epilogue. */
function product<Attrs>(
  draw: Draw,
  name: KernelName,
  dtype: DType,
  [a, b, bias, y]: Shape[],
  terms: number,
  own: Attrs,
): Case<Attrs & Epilogue> {
  const sums = { ...own, bias: draw.bool(), residual: draw.oneIn(3) };
  const activation = isFloat(dtype) && draw.oneIn(3) ? draw.pick(activations) : undefined;
  const shapes = [a, b, ...(sums.bias ? [bias] : []), ...(sums.residual ? [y] : [])];
  const inputs = shapes.map((shape) => draw.array(shape, dtype));
  const slack = ([expected]: readonly NdArray[]) => {
    const ofSums = slackOfSums(name, inputs, y, sums, terms);
    if (!activation) return [ofSums];
    // No activation has a slope above 1.13, and each has roundings of its own.
    return [relative(expected, 4).map((own, i) => own + 2 * ofSums[i])];
  };
  return { dtype, inputs, outputs: [{ shape: y, dtype }], attrs: { ...sums, activation }, slack };
}

/** The sums are exact, and each later step rounds once, so there is no slack. */
function int8Product<Attrs>(
  draw: Draw,
  [x, weight, y]: Shape[],
  own: Attrs,
): Case<Attrs & Epilogue> {
  const [dtype, bias] = ["float32" as const, draw.bool()];
  const attrs = {
    ...own,
    bias,
    residual: !bias && draw.bool(),
    activation: draw.pick([undefined, "relu" as const]),
  };
  const inputs = [
    draw.array(x, dtype),
    draw.filled(weight, "int8", () => Math.floor(256 * draw.random()) - 128),
    draw.between([weight[0]], dtype, 0.001, 0.1),
    draw.between([], dtype, 0.002, 0.05),
    draw.filled([], "uint8", () => draw.pick([0, 255, draw.int(0, 255)])),
    ...(bias
      ? [draw.between([weight[0]], dtype, 1, 2)]
      : attrs.residual
        ? [draw.between(y, dtype, 1, 2)]
        : []),
  ];
  return {
    dtype,
    inputs,
    outputs: [{ shape: y, dtype }],
    attrs,
    slack: ([wanted]) => [relative(wanted, 0)],
  };
}

/** `[m, n, k]`. A large case is long in one or two of them, or a little past a block in all. */
function matrixSizes(draw: Draw, dtype: DType): number[] {
  if (!draw.isLarge || !isFloat(dtype))
    return [draw.size(17), draw.size(), draw.orEmpty(draw.size(33))];
  const limits = draw.pick([
    [130, 130, 300],
    [20, 70, 1100],
    [30, 50, 1100],
    [1100, 70, 20],
    [14, 2200, 40],
    [1, 600, 600],
    [600, 1, 600],
  ]);
  return limits.map((limit) => draw.int(Math.ceil(0.87 * limit), limit));
}

function leadingShape(draw: Draw): number[] {
  return Array.from({ length: draw.int(0, draw.isLarge ? 1 : 3) }, () => draw.int(1, 3));
}

function spatialSizes(draw: Draw): number[] {
  if (draw.bool()) return [draw.isLarge ? draw.int(300, 700) : draw.size(65)];
  return draw.isLarge ? [draw.int(14, 24), draw.int(14, 35)] : [draw.size(9), draw.size(17)];
}

/** A 3x3 convolution with enough channels and pixels for Winograd's method. */
function wideConvolution(draw: Draw) {
  const [samples, height, width, channels, filters] = draw
    .pick([
      [2, 12, 12, 40, 40],
      [1, 8, 8, 100, 100],
      [2, 23, 23, 34, 34],
      [1, 4, 150, 34, 34],
      [14, 5, 5, 34, 34],
    ])
    .map((limit) => draw.int(Math.ceil(0.7 * limit), limit));
  const [padBefore, padAfter] = [0, 1].map(() =>
    [0, 1].map(() => draw.pick([0, 1, 1, 1, 1, 1, 1, 1, 1, 1, 2, 3])),
  );
  const outputs = [height, width].map((size, dim) => size + padBefore[dim] + padAfter[dim] - 2);
  return {
    dtype: "float32" as const,
    x: [samples, channels, height, width],
    weight: [filters, channels, 3, 3],
    y: [samples, filters, ...outputs],
    attrs: { stride: [1, 1], dilation: [1, 1], padBefore, padAfter, groups: 1 },
  };
}

/** A 1x1 convolution of one short row, as in a block of a stream. */
function smallConvolution(draw: Draw) {
  const [channels, filters, length] = [draw.int(1, 50), draw.int(1, 18), 8 * draw.int(1, 10)];
  return {
    dtype: draw.dtype(),
    x: [1, channels, length],
    weight: [filters, channels, 1],
    y: [1, filters, length],
    attrs: { stride: [1], dilation: [1], padBefore: [0], padAfter: [0], groups: 1 },
  };
}

/** Enough channels to be staged in slices, on planes that end just past a whole vector. */
function deepConvolution(draw: Draw) {
  const [taps, stride, channels, filters] = draw.pick([
    [1, 1, 1100, 26],
    [1, 2, 26, 1100],
    [3, 2, 130, 26],
    [3, 2, 7, 260],
  ]);
  const [samples, side] = draw.pick([
    [1, 7],
    [1, 9],
    [3, 5],
  ]);
  const [input, padding] = [side * stride - draw.int(0, stride - 1), [taps >> 1, taps >> 1]];
  const steps = { stride: [stride, stride], dilation: [1, 1] };
  return {
    dtype: "float32" as const,
    x: [samples, channels, input, input],
    weight: [filters, channels, taps, taps],
    y: [samples, filters, side, side],
    attrs: { ...steps, padBefore: padding, padAfter: padding, groups: 1 },
  };
}

function convolution(draw: Draw) {
  if (draw.oneIn(12)) return deepConvolution(draw);
  if (draw.oneIn(10)) return smallConvolution(draw);
  if (draw.oneIn(7)) return wideConvolution(draw);
  const sizes = spatialSizes(draw);
  const each = (options: number[]) => sizes.map(() => draw.pick(options));
  const isPlain = draw.oneIn(3);
  const taps = isPlain
    ? new Array(sizes.length).fill(draw.pick([1, 1, 3, 3, 3, 5, 7]))
    : each([1, 2, 3, 3, 4, 5]);
  const window: Window = {
    stride: each(isPlain ? [1] : [1, 1, 2, 2, 3, 4]),
    dilation: each(isPlain ? [1] : [1, 1, 2, 3]),
    padBefore: each(isPlain ? [0, 1] : [0, 0, 1, 2, 5]),
    padAfter: each(isPlain ? [0, 1] : [0, 0, 1, 2, 5]),
  };
  const outputs = sizes.map((_, dim) => {
    const extent = (taps[dim] - 1) * window.dilation[dim] + 1;
    const padding = window.padBefore[dim] + window.padAfter[dim];
    sizes[dim] = Math.max(sizes[dim], extent - padding);
    return Math.floor((sizes[dim] + padding - extent) / window.stride[dim]) + 1;
  });
  const isDepthwise = draw.oneIn(4);
  const groups = isDepthwise ? draw.size(33) : draw.pick([1, 1, 1, 2, 3]);
  const width = () => (draw.isLarge && groups === 1 ? draw.int(13, 34) : draw.size(17 / groups));
  const manyFilters = () => (sizeOf(outputs) < 60 && draw.oneIn(3) ? draw.int(48, 70) : width());
  const [channels, filters] = isDepthwise ? [1, draw.pick([1, 1, 2])] : [width(), manyFilters()];
  const samples = sizeOf(outputs) < 30 && draw.bool() ? draw.int(4, 20) : draw.int(1, 3);
  return {
    dtype: draw.dtype(),
    x: [samples, groups * channels, ...sizes],
    weight: [groups * filters, channels, ...taps],
    y: [samples, groups * filters, ...outputs],
    attrs: { ...window, groups },
  };
}

function summing<Attrs extends object>(
  name: KernelName,
  inputs: NdArray[],
  shape: Shape,
  attrs: Attrs,
  terms: number,
): Case<Attrs> {
  const { dtype } = inputs[0];
  const slack = () => [slackOfSums(name, inputs, shape, attrs, terms)];
  return { dtype, inputs, outputs: [{ shape, dtype }], attrs, slack };
}

/** As in PyTorch, padding is at most half a window, and the last window starts in the input. */
function pooling(draw: Draw, dilations: number[]): { x: Shape; y: Shape; attrs: PoolAttrs } {
  const sizes = spatialSizes(draw);
  const isPlain = draw.oneIn(4);
  const each = (plain: number, options: number[]) =>
    sizes.map(() => (isPlain ? plain : draw.pick(options)));
  const kernelSize = each(2, [1, 2, 3, 4]);
  const padding = () => kernelSize.map((taps) => (isPlain ? 0 : draw.int(0, taps >> 1)));
  const attrs = {
    kernelSize,
    stride: each(2, [1, 2, 3]),
    dilation: each(1, dilations),
    padBefore: padding(),
    padAfter: padding(),
    ceilMode: draw.oneIn(3),
  };
  const outputs = sizes.map((_, dim) => {
    const extent = (kernelSize[dim] - 1) * attrs.dilation[dim] + 1;
    const [before, stride] = [attrs.padBefore[dim], attrs.stride[dim]];
    sizes[dim] = Math.max(sizes[dim], extent - before - attrs.padAfter[dim]);
    const slides = (sizes[dim] + before + attrs.padAfter[dim] - extent) / stride;
    if (!attrs.ceilMode) return Math.floor(slides) + 1;
    return Math.ceil(slides) + Number(Math.ceil(slides) * stride < sizes[dim] + before);
  });
  const planes = [draw.int(1, 3), draw.isLarge ? draw.int(30, 70) : draw.size(5)];
  return { x: [...planes, ...sizes], y: [...planes, ...outputs], attrs };
}

function averaging(draw: Draw): { x: Shape; y: Shape; attrs: AvgPoolAttrs } {
  const { x, y, attrs } = pooling(draw, [1]);
  if (draw.oneIn(3)) {
    const isGlobal = draw.bool();
    const outputSize = x.slice(2).map(() => (isGlobal ? 1 : draw.size(9)));
    return { x, y: [x[0], x[1], ...outputSize], attrs: { outputSize } };
  }
  const divisorOverride = draw.oneIn(5) ? draw.int(1, 7) : undefined;
  return { x, y, attrs: { ...attrs, countIncludePad: draw.bool(), divisorOverride } };
}

export const productCases: Generators<
  | "matmul"
  | "linear"
  | "packedLinear"
  | "packWeight"
  | "conv"
  | "int8Linear"
  | "int8Conv"
  | "convGradInput"
  | "convGradWeight"
  | "maxPool"
  | "avgPool"
  | "avgPoolGrad"
> = {
  matmul(draw) {
    const dtype = draw.dtype(numbers);
    const [m, n, k] = matrixSizes(draw, dtype);
    const batch = leadingShape(draw);
    const [left, right] = [draw.broadcastable(batch), draw.broadcastable(batch)];
    const attrs = { transposeA: draw.bool(), transposeB: draw.bool() };
    const a = [...left, ...(attrs.transposeA ? [k, m] : [m, k])];
    const b = [...right, ...(attrs.transposeB ? [n, k] : [k, n])];
    return product(
      draw,
      "matmul",
      dtype,
      [a, b, [n], [...broadcastShapes([left, right]), m, n]],
      k,
      attrs,
    );
  },

  linear(draw) {
    const dtype = draw.dtype(numbers);
    const [m, n, k] = matrixSizes(draw, dtype);
    const rows = draw.oneIn(8) ? [] : [...leadingShape(draw).slice(0, 1), m];
    return product(draw, "linear", dtype, [[...rows, k], [n, k], [n], [...rows, n]], k, {});
  },

  packedLinear(draw) {
    const dtype = draw.dtype(floats);
    const [m, features, k] = matrixSizes(draw, dtype);
    const shapes = [[m, k], panelShape(features, k), [features], [m, features]];
    return product(draw, "packedLinear", dtype, shapes, k, { features });
  },

  packWeight(draw) {
    const [dtype, transposed] = [draw.dtype(floats), draw.bool()];
    const [, features, k] = matrixSizes(draw, dtype);
    const parts = draw.random() < 0.8 ? [features] : [128, 64];
    const inputs = parts.map((n) => draw.array(transposed ? [k, n] : [n, k], dtype));
    const outputs = [{ shape: panelShape(parts[0] + (parts[1] ?? 0), k), dtype }];
    return { dtype, inputs, outputs, attrs: { transposed } };
  },

  conv(draw) {
    const { dtype, x, weight, y, attrs } = convolution(draw);
    weight[1] = draw.orEmpty(weight[1]);
    x[1] = weight[1] * attrs.groups;
    return product(draw, "conv", dtype, [x, weight, [y[1]], y], sizeOf(weight, 1), attrs);
  },

  int8Linear(draw) {
    const [m, n, k] = matrixSizes(draw, "float32");
    return int8Product(
      draw,
      [
        [m, k],
        [n, k],
        [m, n],
      ],
      {},
    );
  },

  int8Conv(draw) {
    const { x, weight, y, attrs } = convolution(draw);
    return int8Product(draw, [x.with(1, weight[1]), weight, y], { ...attrs, groups: 1 });
  },

  // The weights stay finite: a backend may multiply them by the zeros that it puts around `dy`.
  convGradInput(draw) {
    const { dtype, x, weight, y, attrs } = convolution(draw);
    weight[0] = y[1] = draw.orEmpty(y[1]);
    const inputs = [draw.array(y, dtype), draw.array(weight, dtype, "finite")];
    return summing("convGradInput", inputs, x, attrs, weight[0] * sizeOf(weight, 2));
  },

  convGradWeight(draw) {
    const { dtype, x, weight, y, attrs } = convolution(draw);
    x[0] = y[0] = draw.orEmpty(x[0]);
    const inputs = [draw.array(y, dtype), draw.array(x, dtype)];
    return summing("convGradWeight", inputs, weight, attrs, y[0] * sizeOf(y, 2));
  },

  maxPool(draw) {
    const dtype = draw.dtype(numbers);
    const { x, y, attrs } = pooling(draw, [1, 1, 1, 2]);
    const inputs = [draw.array(x, dtype, draw.pick(["nonFinite", "extreme"]))];
    return {
      dtype,
      inputs,
      outputs: [
        { shape: y, dtype },
        { shape: y, dtype: "int32" },
      ],
      attrs,
    };
  },

  avgPool(draw) {
    const { x, y, attrs } = averaging(draw);
    return summing("avgPool", [draw.array(x, draw.dtype())], y, attrs, sizeOf(x) / sizeOf(y));
  },

  avgPoolGrad(draw) {
    const { x, y, attrs } = averaging(draw);
    return summing("avgPoolGrad", [draw.array(y, draw.dtype())], x, attrs, 16);
  },
};
