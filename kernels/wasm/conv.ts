// Convolution and both gradients, each as forward convolutions, which is all that tfjs has.

import type { Kernel, Kernels, NdArray } from "../backend";
import { windowAxes, type Axis } from "../geometry/window";
import { allocate as allocateArray } from "../reference/arrays";
import { copyKernels, runCopy } from "../reference/copy";
import { collapse, sizeOf, stridesOf } from "../base/shape";
import type { ConvAttrs } from "../signatures";
import {
  allocate,
  call,
  download,
  entry,
  float32Kernel,
  mostElements,
  scoped,
  upload,
  valuesOf,
  view,
  type HeapArray,
} from "./heap";
import { permute } from "./layout";
import { applyEpilogue, mul } from "./math";

/** The positions `first`, `first + step`, ... of an input axis, and the taps that reach them. */
interface Phase {
  readonly first: number;
  readonly step: number;
  /** The taps are listed from this one backwards, `tapStep` apart. */
  readonly lastTap: number;
  readonly tapStep: number;
  /** How those taps slide over the output's gradient. */
  readonly axis: Axis;
}

// Arrays are seen as [sample, group, channel, row, column], and weights as [group, out, in, row,
// column]. These orders take them to and from the layouts of `correlate`.
const toImages = [1, 0, 3, 4, 2];
const fromImages = [1, 0, 4, 2, 3];

function uploadImages(x: NdArray, groups: number, rows: number, columns: number): HeapArray {
  return view(upload(x), [x.shape[0], groups, x.shape[1] / groups, rows, columns]);
}

function uploadWeight(weight: NdArray, groups: number, [rows, columns]: Axis[]): HeapArray {
  const [out, channels] = weight.shape;
  return view(upload(weight), [groups, out / groups, channels, rows.taps, columns.taps]);
}

/** Groups of one channel run as one group, in a kernel that keeps the channels apart. */
function isDepthwise({ shape }: NdArray, groups: number): boolean {
  return groups > 1 && shape[0] === groups && shape[1] === 1;
}

/** XNNPACK cannot crop, so it computes `length` outputs, of which the first `skip` are unwanted. */
function padded({
  input,
  output,
  taps,
  stride,
  dilation,
  pad,
}: Axis): Record<"before" | "after" | "skip" | "length", number> {
  const before = Math.max(pad, 0);
  const skip = (before - pad) / stride;
  const extent = (taps - 1) * dilation + 1;
  const after = Math.max((skip + output - 1) * stride + extent - before - input, 0);
  return {
    before,
    after,
    skip,
    length: Math.floor((before + input + after - extent) / stride) + 1,
  };
}

/**
 * `images [group, sample, row, column, in], filters [group, row, column, in, out] -> [group,
 * sample, row, column, out]`, with the rows and columns that `padded` gives.
 */
function correlate(
  images: HeapArray,
  filters: HeapArray,
  axes: Axis[],
  depthwise: boolean,
): HeapArray {
  const [groups, samples, , , channels] = images.shape;
  const out = depthwise ? channels : filters.shape[4];
  const [rows, columns] = axes;
  const [vertical, horizontal] = axes.map(padded);
  // For a mere scaling XNNPACK has a kernel of its own, which turns NaN into -infinity.
  const isPointwise = ({ taps, stride, pad, input, output }: Axis): boolean =>
    taps === 1 && stride === 1 && pad <= 0 && output - pad <= input;
  if ((depthwise || channels * out === 1) && axes.every(isPointwise)) {
    return mul(images, view(filters, [groups, 1, 1, 1, channels]));
  }
  const y = allocate([groups, samples, vertical.length, horizontal.length, out]);
  const samePadding = 0;
  for (let group = 0; group < groups; group++) {
    // prettier-ignore
    call(
      depthwise ? "DepthwiseConv2dNative" : "Conv2D",
      entry(images, group), samples, rows.input, columns.input,
      entry(filters, group), rows.taps, columns.taps,
      vertical.before, horizontal.after, vertical.after, horizontal.before, samePadding,
      rows.dilation, columns.dilation, rows.stride, columns.stride,
      channels, out, entry(y, group),
    );
  }
  return y;
}

/** Copies the wanted rows and columns of `result` into planes of `y` that are `width` wide. */
function downloadPlanes(
  y: NdArray,
  width: number,
  result: HeapArray,
  axes: Axis[],
  [rows, columns]: Pick<Phase, "first" | "step">[],
): void {
  const [vertical, horizontal] = axes.map(padded);
  const shape = [sizeOf(y.shape, 0, 2), axes[0].output, axes[1].output];
  const loops = collapse(shape, [
    stridesOf([shape[0], vertical.length, horizontal.length]),
    [sizeOf(y.shape, 2), rows.step * width, columns.step],
  ]);
  runCopy(y.values, valuesOf(result), {
    shape: loops.shape,
    from: {
      offset: vertical.skip * horizontal.length + horizontal.skip,
      strides: loops.strides[0],
    },
    to: { offset: rows.first * width + columns.first, strides: loops.strides[1] },
  });
}

/** Splits an input axis by position modulo the stride, leaving out what no tap reaches. */
function phasesOf({ input, output, taps, stride, dilation, pad }: Axis): Phase[] {
  const phases: Phase[] = [];
  for (let first = 0; first < Math.min(stride, input); first++) {
    const reaching = Array.from({ length: taps }, (_, tap) => taps - 1 - tap).filter(
      (tap) => (first + pad - tap * dilation) % stride === 0,
    );
    if (reaching.length === 0) continue;
    const [lastTap, nextTap = lastTap - stride] = reaching;
    const tapStep = lastTap - nextTap;
    const axis: Axis = {
      input: output,
      output: Math.ceil((input - first) / stride),
      taps: reaching.length,
      stride: 1,
      dilation: (tapStep * dilation) / stride,
      pad: (lastTap * dilation - first - pad) / stride,
    };
    phases.push({ first, step: stride, lastTap, tapStep, axis });
  }
  return phases;
}

function tapsOfPhases(weight: NdArray, axes: Axis[], [rows, columns]: Phase[]): NdArray {
  const pairs = weight.shape.slice(0, 2);
  const taps = allocateArray([...pairs, rows.axis.taps, columns.axis.taps], "float32");
  copyKernels.slice([{ ...weight, shape: [...pairs, axes[0].taps, axes[1].taps] }], [taps], {
    starts: [0, 0, rows.lastTap, columns.lastTap],
    steps: [1, 1, -rows.tapStep, -columns.tapStep],
  });
  return taps;
}

/** XNNPACK holds a pointer for every tap of every output position. */
function hasTooManyPointers([rows, columns]: Axis[]): boolean {
  const positions = ({ input, output }: Axis): number => Math.max(input, output);
  return rows.taps * columns.taps * positions(rows) * positions(columns) > mostElements;
}

const conv: Kernels["conv"] = (inputs, [y], attrs) => {
  const [x, weight] = inputs;
  const axes = windowAxes(x.shape, y.shape, weight.shape.slice(2), attrs);
  if (hasTooManyPointers(axes)) return false;
  const depthwise = isDepthwise(weight, attrs.groups);
  const groups = depthwise ? 1 : attrs.groups;
  const images = permute(uploadImages(x, groups, axes[0].input, axes[1].input), toImages);
  const filters = permute(uploadWeight(weight, groups, axes), [0, 3, 4, 2, 1]);
  const product = view(permute(correlate(images, filters, axes, depthwise), fromImages), y.shape);
  const biasShape = y.shape.slice(1).map((size, dim) => (dim === 0 ? size : 1));
  download(y, applyEpilogue(product, inputs, attrs, biasShape));
};

/** Each phase is a convolution of `dy` with stride 1, so no work is spent on inserted zeros. */
const convGradInput: Kernel<ConvAttrs> = ([dy, weight], [dx], attrs) => {
  const axes = windowAxes(dx.shape, dy.shape, weight.shape.slice(2), attrs);
  if (hasTooManyPointers(axes)) return false;
  const depthwise = isDepthwise(weight, attrs.groups);
  const groups = depthwise ? 1 : attrs.groups;
  const images = permute(uploadImages(dy, groups, axes[0].output, axes[1].output), toImages);
  const [rowPhases, columnPhases] = axes.map(phasesOf);
  copyKernels.full([], [dx], { value: 0 });
  for (const phases of rowPhases.flatMap((rows) =>
    columnPhases.map((columns) => [rows, columns]),
  )) {
    scoped(() => {
      const slides = phases.map(({ axis }) => axis);
      const taps = uploadWeight(tapsOfPhases(weight, axes, phases), groups, slides);
      const result = correlate(images, permute(taps, [0, 3, 4, 1, 2]), slides, depthwise);
      downloadPlanes(dx, axes[1].input, permute(result, fromImages), slides, phases);
    });
  }
};

/** `dy` slides over `x` as a filter: samples and channels swap roles, as do stride and dilation. */
const convGradWeight: Kernel<ConvAttrs> = ([dy, x], [dweight], attrs) => {
  const axes = windowAxes(x.shape, dy.shape, dweight.shape.slice(2), attrs);
  if (hasTooManyPointers(axes)) return false;
  const [rows, columns] = axes;
  const slides = axes.map((axis) => ({
    ...axis,
    output: axis.taps,
    taps: axis.output,
    stride: axis.dilation,
    dilation: axis.stride,
  }));
  const images = permute(uploadImages(x, attrs.groups, rows.input, columns.input), [1, 2, 3, 4, 0]);
  const filters = permute(
    uploadImages(dy, attrs.groups, rows.output, columns.output),
    [1, 3, 4, 0, 2],
  );
  const result = permute(correlate(images, filters, slides, false), [0, 4, 1, 2, 3]);
  const everyTap = { first: 0, step: 1 };
  downloadPlanes(dweight, columns.taps, result, slides, [everyTap, everyTap]);
};

export const convKernels = {
  conv: float32Kernel(conv),
  convGradInput: float32Kernel(convGradInput),
  convGradWeight: float32Kernel(convGradWeight),
} satisfies Partial<Kernels>;
