// Picking rows, columns and channels of an image, which NNL has no layer for: cropping is a
// convolution, and padding a concatenation.

import { full, tensor, zeros, type Tensor } from "../../../../autograd";
import type { Shape } from "../../../../kernels/base/shape";
import { affine, channelsOf, checkImage, convolved, layerOf, lifted, mixed } from "./network";
import { planeOf, Refusal, unflattened, type Layer } from "./network";

/** Stands for padding, in place of an index. */
export const PADDING = -1;

const MAX_PIECES = 64;
const MAX_SELECTION_WEIGHTS = 2 ** 24;

export type Indices = readonly number[];

/** An image that is made of the given rows, columns and channels of a layer. */
export interface View {
  readonly layer: Layer;
  readonly pixels: readonly [rows: Indices, columns: Indices];
  readonly channels: Indices;
  /** What padding holds. */
  readonly fill: number;
}

export const range = (length: number): number[] => Array.from({ length }, (_, i) => i);

export function isRange(indices: ArrayLike<number>, length: number): boolean {
  if (indices.length !== length) return false;
  for (let i = 0; i < length; i++) if (indices[i] !== i) return false;
  return true;
}

export function wholeView(layer: Layer): View {
  const [rows, columns, channels] = planeOf(layer.shape).map(range);
  return { layer, pixels: [rows, columns], channels, fill: 0 };
}

/** The view whose elements, in the given shape, are at `positions` of `source`, if there is one. */
export function findView(
  source: Layer,
  positions: Int32Array,
  shape: Shape,
  fill: number,
): View | undefined {
  const layer = unflattened(source);
  const anchor = positions.findIndex((position) => position !== PADDING);
  if (anchor < 0 || layer.shape.length > 3) return undefined;
  const [sizes, counts] = [planeOf(layer.shape), planeOf(shape)];
  const [from, to] = [sizes, counts].map(([, width, depth]) => [width * depth, depth, 1]);
  const [rows, columns, channels] = counts.map((count, axis) => {
    const first = anchor - (Math.floor(anchor / to[axis]) % count) * to[axis];
    return range(count).map((i) => {
      const position = positions[first + i * to[axis]];
      return position === PADDING ? PADDING : Math.floor(position / from[axis]) % sizes[axis];
    });
  });
  let next = 0;
  for (const y of rows) {
    for (const x of columns) {
      for (const c of channels) {
        const expected = Math.min(y, x, c) < 0 ? PADDING : y * from[0] + x * from[1] + c;
        if (positions[next++] !== expected) return undefined;
      }
    }
  }
  const image = layer.shape.length === 1 ? lifted(layer) : layer;
  return { layer: image, pixels: [rows, columns], channels, fill };
}

/** The given channels of each pixel. */
export function selected(x: Layer, channels: ArrayLike<number>, fill: number): Layer {
  const [from, to] = [channelsOf(x), channels.length];
  if (isRange(channels, from)) return x;
  if (from * to > MAX_SELECTION_WEIGHTS) {
    throw new Refusal(`NNL could reorder its ${to} values only with a matrix of that size squared`);
  }
  const [weight, bias] = [new Float32Array(from * to), new Float32Array(to)];
  for (let i = 0; i < to; i++) {
    if (channels[i] === PADDING) bias[i] = fill;
    else weight[channels[i] * to + i] = 1;
  }
  return mixed(x, tensor(weight, { shape: [from, to] }), tensor(bias));
}

/** A box of pixels, every `stride`th of them. */
function cropped(x: Layer, starts: Indices, counts: Indices, stride = 1): Layer {
  const [height, width, groups] = planeOf(x.shape);
  if (counts[0] === height && counts[1] === width) return x;
  const kernel = [height, width].map((size, axis) => size - (counts[axis] - 1) * stride);
  const taps = new Float32Array(kernel[0] * kernel[1]).with(starts[0] * kernel[1] + starts[1], 1);
  const weight: Tensor = tensor(taps, { shape: kernel }).expand([groups, 1, ...kernel]);
  return convolved(x, weight, undefined, { stride, groups });
}

/** `x` with `value` everywhere. */
export function filled(x: Layer, value: number): Layer {
  return affine(x, zeros([]), full([], value));
}

/** Neighbours that follow each other, as `[first, count]`. Each index of padding stands alone. */
function runsOf(indices: Indices): [number, number][] {
  const runs: [number, number][] = [];
  for (const index of indices) {
    const run = runs.at(-1);
    if (run && run[0] !== PADDING && run[0] + run[1] === index) run[1]++;
    else runs.push([index, 1]);
  }
  return runs;
}

/** Concatenates images. A long pattern is made by doubling, since nnc takes each input only once. */
function chained(parts: readonly Layer[], axis: number): Layer {
  const join = (inputs: readonly Layer[]): Layer =>
    inputs.length === 1
      ? inputs[0]
      : layerOf({ type: "Concat", settings: { axis } }, inputs.map(checkImage));
  const distinct = [...new Set(parts)];
  if (parts.length - distinct.length < 8) return join(parts);
  const pairs = new Map<string, Layer>();
  const halved = range(Math.ceil(parts.length / 2)).map((i) => {
    const pair = parts.slice(2 * i, 2 * i + 2);
    const key = pair.map((part) => distinct.indexOf(part)).join();
    return pairs.get(key) ?? (pairs.set(key, join(pair)).get(key) as Layer);
  });
  return chained(halved, axis);
}

/** `x` with each of its rows, or columns, multiplied by a number. */
export function scaledAlong(x: Layer, axis: number, factors: readonly number[]): Layer {
  const size = planeOf(x.shape).slice(0, 2);
  const starts = range(factors.length).filter((i) => factors[i] !== factors[i - 1]);
  const parts = starts.map((start, i) => {
    const count = (starts[i + 1] ?? factors.length) - start;
    const box = cropped(x, [0, 0].with(axis, start), size.with(axis, count));
    return factors[start] === 1 ? box : affine(box, full([], factors[start]), zeros([]));
  });
  return chained(parts, axis);
}

function pieced(x: Layer, axis: number, indices: Indices, fill: number): Layer {
  const size = planeOf(x.shape).slice(0, 2);
  const pieces = new Map<string, Layer>();
  const inputs = runsOf(indices).map(([first, count]) => {
    const key = `${first} ${count}`;
    if (!pieces.has(key)) {
      const box = cropped(x, [0, 0].with(axis, Math.max(first, 0)), size.with(axis, count));
      pieces.set(key, first === PADDING ? filled(box, fill) : box);
    }
    if (pieces.size <= MAX_PIECES) return pieces.get(key) as Layer;
    throw new Refusal(`NNL could rearrange its pixels only in more than ${MAX_PIECES} pieces`);
  });
  return chained(inputs, axis);
}

/** How often the index at `i` has come in a row before it. */
function repeatsBefore(indices: Indices, i: number): number {
  let first = i;
  while (first > 0 && indices[first - 1] === indices[i]) first--;
  return i - first;
}

/** The same pixels from an enlarged image, if that takes fewer pieces. */
function upsampled(view: View): View {
  const repeats = view.pixels.map((indices) => indices.map((_, i) => repeatsBefore(indices, i)));
  const scale = view.pixels.reduce(
    (most, indices, axis) =>
      indices.reduce((a, index, i) => (index < 0 ? a : Math.max(a, repeats[axis][i] + 1)), most),
    1,
  );
  const [rows, columns] = view.pixels.map((indices, axis) =>
    indices.map((index, i) => (index === PADDING ? index : index * scale + repeats[axis][i])),
  );
  const countPieces = (pixels: readonly Indices[]): number => pixels.flatMap(runsOf).length;
  if (countPieces([rows, columns]) >= countPieces(view.pixels)) return view;
  const layer = layerOf({ type: "Upsample", settings: { scale } }, [checkImage(view.layer)]);
  return { ...view, layer, pixels: [rows, columns] };
}

/** A layer that holds just what `view` shows. */
export function built(view: View): Layer {
  const { fill } = view;
  const { layer, pixels } = upsampled({
    ...view,
    layer: selected(view.layer, view.channels, fill),
  });
  const [first = 0, second = 1] = pixels.find(({ length }) => length > 1) ?? [];
  const stride = second - first;
  const isEven = (indices: Indices): boolean =>
    indices.every((index, i) => index !== PADDING && index === indices[0] + i * stride);
  if (stride > 0 && pixels.every(isEven)) {
    const starts = pixels.map(([start]) => start);
    return cropped(layer, starts, [pixels[0].length, pixels[1].length], stride);
  }
  return pixels.reduce((y, indices, axis) => pieced(y, axis, indices, fill), layer);
}
