// Convolution and pooling, with the strides, dilations and paddings that NNL lacks.

import { apply, ops, type Tensor } from "../../../../../autograd";
import { averageSpans } from "../../../../../kernels/geometry/window";
import { sizeOf, type Shape } from "../../../../../kernels/base/shape";
import type { AvgPoolAttrs, ConvAttrs, PoolAttrs, Window } from "../../../../../kernels/signatures";
import { checkImage, convolved, layerOf, plain, Refusal, type Layer } from "../network";
import { channelsAt, checkConstant, checkSignal, Signal, type NnlValue } from "../signal";
import type { Call, Translations } from "../translation";
import {
  built,
  filled,
  PADDING,
  range,
  scaledAlong,
  wholeView,
  type Indices,
  type View,
} from "../views";

/** How a window slides along the rows or the columns. */
interface Axis {
  readonly taps: number;
  readonly stride: number;
  /** The padding before the first element. */
  readonly before: number;
  /** How many positions it takes. */
  readonly count: number;
}

type Axes = readonly Axis[];

/** The axes of a window whose result has `shape`. A sequence has the rows of its batch. */
function axesOf(taps: Shape, window: Pick<Window, "stride" | "padBefore">, shape: Shape): Axis[] {
  const axes = taps.map((size, dim) => ({
    taps: size,
    stride: window.stride[dim],
    before: window.padBefore[dim],
    count: shape[dim + 2],
  }));
  return axes.length === 2 ? axes : [{ taps: 1, stride: 1, before: 0, count: shape[0] }, ...axes];
}

const reachOf = ({ taps, stride, count }: Axis): number => (count - 1) * stride + taps;

/** Takes the padding around a view off it if that holds `fill`, and adds it to the axes. */
function withoutPadding(view: View, axes: Axes, fill: number): [View, Axis[]] {
  const isPadded = [...view.pixels, view.channels].some((indices) => indices.includes(PADDING));
  if (isPadded && view.fill !== fill) return [wholeView(built(view)), [...axes]];
  const isInside = (index: number): boolean => index !== PADDING;
  const firsts = view.pixels.map((indices) => indices.findIndex(isInside));
  const [rows, columns] = view.pixels.map((indices, axis) =>
    indices.slice(firsts[axis], indices.findLastIndex(isInside) + 1),
  );
  const moved = axes.map((axis, i) => ({ ...axis, before: axis.before + firsts[i] }));
  return [{ ...view, pixels: [rows, columns], fill }, moved];
}

/** The view with as much padding as the windows reach into. `outside` says what is there. */
function covered(
  view: View,
  axes: Axes,
  outside = (_indices: Indices, _i: number): number => PADDING,
): View {
  const [rows, columns] = view.pixels.map((indices, axis) => {
    const { before, stride } = axes[axis];
    const reach = reachOf(axes[axis]);
    // What is too short for another window may stay, which saves cropping it.
    const size = Math.max(reach, Math.min(before + indices.length, reach + stride - 1));
    return range(size).map((i) => indices[i - before] ?? outside(indices, i - before));
  });
  return { ...view, pixels: [rows, columns] };
}

/** NNL has one stride for both axes. Of two, `slide` takes every position, and some are dropped. */
function slid(axes: Axes, shape: Shape, slide: (axes: Axes, stride: number) => Layer): Signal {
  const strides = axes.flatMap(({ stride, count }) => (count > 1 ? stride : []));
  const common = strides.every((stride) => stride === strides[0]);
  const stride = common ? (strides[0] ?? axes[1].stride) : 1;
  const steps = axes.map((axis) => (axis.count > 1 ? axis.stride / stride : 1));
  const dense = axes.map((axis, i) => ({
    ...axis,
    stride,
    count: (axis.count - 1) * steps[i] + 1,
  }));
  const layer = slide(dense, stride);
  const all = channelsAt([1, shape[1], dense[0].count, dense[1].count], 1);
  const kept = [1, shape[1], axes[0].count, axes[1].count];
  const map = apply(ops.slice, [all], {
    starts: [0, 0, 0, 0],
    steps: [1, 1, ...steps],
    shape: kept,
  });
  return new Signal(layer, shape.length === 4 ? map : map.squeeze(0).transpose(0, 1));
}

/** A kernel of the given sizes that is zero but for the taps of `weight`. */
function spread(weight: Tensor, sizes: Shape, starts: Shape, steps: Shape = [1, 1]): Tensor {
  const shape = [...weight.shape.slice(0, 2), ...sizes];
  const box = { starts: [0, 0, ...starts], steps: [1, 1, ...steps] };
  return apply(ops.pad, [weight], { ...box, shape, value: 0 });
}

/** The kernel in two dimensions, with zeros between the taps where it is dilated. */
function undilated(weight: Tensor, dilation: Shape): Tensor {
  const plane = weight.ndim === 3 ? weight.unsqueeze(2) : weight;
  const steps = dilation.length === 1 ? [1, ...dilation] : dilation;
  const sizes = steps.map((step, axis) => (plane.shape[axis + 2] - 1) * step + 1);
  return spread(plane, sizes, [0, 0], steps);
}

function convolve(
  given: View,
  [weight, bias]: readonly Tensor[],
  window: Omit<ConvAttrs, "dilation" | "padAfter">,
  shape: Shape,
): Signal {
  const taps = weight.shape.slice(-window.stride.length);
  const [view, inner] = withoutPadding(given, axesOf(taps, window, shape), 0);
  const sizes = view.pixels.map(({ length }) => length);
  return slid(inner, shape, (axes, stride) => {
    const options = { stride, groups: window.groups };
    const isValid = ({ taps, before, count }: Axis, i: number): boolean =>
      before === 0 && count === Math.floor((sizes[i] - taps) / stride) + 1;
    if (axes.every(isValid)) return convolved(built(view), weight, bias, options);
    if (axes.some(({ count }, i) => count !== Math.ceil(sizes[i] / stride))) {
      return convolved(built(covered(view, axes)), weight, bias, options);
    }
    // "same" pads by half the kernel, so taps of zero on one side give any other padding.
    const starts = axes.map(({ taps, before }) => Math.max(taps - 2 - 2 * before, 0));
    const kernel = axes.map(({ taps, before }, i) => Math.max(taps + starts[i], 2 * before + 1));
    const centred = spread(weight, kernel, starts);
    return convolved(built(view), centred, bias, { ...options, padding: "same" });
  });
}

function conv([x, ...rest]: readonly NnlValue[], { attrs, shape }: Call<ConvAttrs>): Signal {
  const [weight, ...bias] = rest.map(checkConstant);
  return convolve(
    checkSignal(x).view(),
    [undilated(weight, attrs.dilation), ...bias],
    attrs,
    shape,
  );
}

/** `x` with zeros after each row and column: enlarged, and multiplied by a grid of ones. */
function withGaps(view: View, strides: Shape): View {
  if (strides.every((stride) => stride === 1)) return view;
  const x = checkImage(built(view));
  const [rows, columns] = x.shape.slice(0, 2).map((size, axis) => range(size * strides[axis]));
  const pick = (from: View, index: (i: number, stride: number) => number): Layer => {
    const along = (indices: number[], axis: number): number[] =>
      indices.map((i) => index(i, strides[axis]));
    return built({ ...from, pixels: [along(rows, 0), along(columns, 1)] });
  };
  const one = filled(built({ ...wholeView(x), pixels: [[0], [0]] }), 1);
  const grid = pick(wholeView(one), (i, stride) => (i % stride === 0 ? 0 : PADDING));
  const enlarged = pick(wholeView(x), (i, stride) => Math.floor(i / stride));
  return wholeView(plain("Mul", enlarged, grid));
}

/** A transposed convolution is an ordinary one, with its kernel turned round, over a gapped input. */
function convGradInput([x, given]: readonly NnlValue[], { attrs, shape }: Call<ConvAttrs>): Signal {
  const { groups, stride, padBefore } = attrs;
  const turned = undilated(checkConstant(given), attrs.dilation).flip([2, 3]);
  const weight = turned.unflatten(0, [groups, -1]).transpose(1, 2).flatten(0, 1);
  const before = weight.shape.slice(-stride.length).map((taps, dim) => taps - 1 - padBefore[dim]);
  const gapped = withGaps(checkSignal(x).view(), [1, ...stride].slice(-2));
  const [rows, columns] = [0, ...before]
    .slice(-2)
    .map((amount, axis) => gapped.pixels[axis].slice(Math.max(-amount, 0)));
  const window = {
    groups,
    stride: stride.map(() => 1),
    padBefore: before.map((n) => Math.max(n, 0)),
  };
  return convolve({ ...gapped, pixels: [rows, columns] }, [weight], window, shape);
}

/** Pools a view that needs no more padding. nnc 0.8 ignores the `padding` of a pooling layer. */
function pooled(type: "MaxPool2D" | "AvgPool2D", view: View, axes: Axes, stride: number): Layer {
  const x = built(view);
  const kernel = axes.map(({ taps }) => taps);
  if (sizeOf(kernel) === 1 && stride === 1) return x;
  if (type === "MaxPool2D" && x.shape.length === 2) {
    return layerOf({ type: "MaxPool1D", settings: { kernel: kernel.slice(1), stride } }, [x]);
  }
  return layerOf({ type, settings: { kernel, stride } }, [checkImage(x)]);
}

function maxPool([x]: readonly NnlValue[], { attrs, shape }: Call<PoolAttrs>): Signal {
  if (attrs.dilation.some((step, dim) => step > 1 && attrs.kernelSize[dim] > 1)) {
    throw new Refusal("NNL's pooling has no dilation");
  }
  const given = axesOf(attrs.kernelSize, attrs, shape);
  const [view, inner] = withoutPadding(checkSignal(x).view(), given, -Infinity);
  return slid(inner, shape, (axes, stride) => {
    // A copy of the edge changes no maximum.
    const edges = (indices: Indices, i: number): number => indices[i < 0 ? 0 : indices.length - 1];
    return pooled("MaxPool2D", covered(view, axes, edges), axes, stride);
  });
}

/** The sliding window that adaptive pooling amounts to. */
function evenWindow(x: Signal, attrs: AvgPoolAttrs, shape: Shape): Axis[] {
  const spans = averageSpans(x.shape, shape, attrs).slice(4 - shape.length);
  const taps = spans.map(([first]) => first.end);
  const stride = spans.map(([first, second]) => second?.start ?? first.end);
  const isEven = spans.every((axis, dim) =>
    axis.every(({ start, end }, i) => start === i * stride[dim] && end === start + taps[dim]),
  );
  if (isEven && !stride.includes(0)) return axesOf(taps, { stride, padBefore: [0, 0] }, shape);
  throw new Refusal("its windows differ in size or in distance, and NNL's pooling has no such");
}

function avgPool([operand]: readonly NnlValue[], { attrs, shape }: Call<AvgPoolAttrs>): Signal {
  const x = checkSignal(operand);
  const given =
    "outputSize" in attrs ? evenWindow(x, attrs, shape) : axesOf(attrs.kernelSize, attrs, shape);
  const [view, inner] = withoutPadding(x.view(), given, 0);
  const means = slid(inner, shape, (axes, stride) =>
    pooled("AvgPool2D", covered(view, axes), axes, stride),
  );
  // These means count the zeros around the input, which the divisors may leave out.
  const factors = averageSpans(x.shape, shape, attrs).map((spans, axis) =>
    range(given[axis].count).map((i) => given[axis].taps / (spans[i] ?? spans[0]).divisor),
  );
  if (factors.flat().every((factor) => factor === 1)) return means;
  const layer = factors.reduce((y, each, axis) => scaledAlong(y, axis, each), built(means.view()));
  return new Signal(layer, channelsAt(shape, 1));
}

export const windows: Translations = { conv, convGradInput, maxPool, avgPool };
