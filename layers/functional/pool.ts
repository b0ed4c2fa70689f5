// Pooling as functions.

import {
  apply,
  badArgument,
  badShape,
  checkBoolean,
  checkInteger,
  checkOptions,
  marked,
  ops,
  tensor,
  type Tensor,
} from "../../autograd";
import type { AvgPoolAttrs, PoolAttrs } from "../../kernels/signatures";
import { perDimension, withBatch, type Size } from "./spatial";
import { checkCovers, chooseWindow, poolVolume } from "./volumes";

interface PoolOptions {
  /** Defaults to the kernel size. */
  readonly stride?: Size;
  /** Added on both sides; at most half the kernel size. Default 0. */
  readonly padding?: Size;
  /** Keeps a last window that hangs over the edge. Default `false`. */
  readonly ceilMode?: boolean;
}

export interface MaxPoolOptions extends PoolOptions {
  /** The distance between the elements of a window. Default 1. */
  readonly dilation?: Size;
}

export interface AvgPoolOptions extends PoolOptions {
  /** Whether padding counts as zeros in the mean. Default `true`. */
  readonly countIncludePad?: boolean;
  /** Divides each sum by this instead of by the size of its window. */
  readonly divisorOverride?: number;
}

/** One size for all spatial dimensions or one for each, where `null` keeps the input's. */
export type OutputSize = number | readonly (number | null)[];

function poolAttrs(owner: string, dims: number, size: Size, options: MaxPoolOptions): PoolAttrs {
  const kernelSize = perDimension(owner, "kernelSize", size, dims, 1);
  const sides = perDimension(owner, "padding", options.padding ?? 0, dims, 0);
  if (sides.some((side, dim) => 2 * side > kernelSize[dim])) {
    throw badArgument(owner, "a padding of at most half the kernel size", options.padding);
  }
  return {
    kernelSize,
    stride: perDimension(owner, "stride", options.stride ?? size, dims, 1),
    dilation: perDimension(owner, "dilation", options.dilation ?? 1, dims, 1),
    padBefore: sides,
    padAfter: sides,
    ceilMode: checkBoolean(owner, "ceilMode", options.ceilMode ?? false),
  };
}

export function maxPoolAttrs(
  owner: string,
  dims: number,
  size: Size,
  options: MaxPoolOptions,
): PoolAttrs {
  return poolAttrs(
    owner,
    dims,
    size,
    checkOptions(owner, options, ["stride", "padding", "dilation", "ceilMode"]),
  );
}

export function avgPoolAttrs(
  owner: string,
  dims: number,
  size: Size,
  options: AvgPoolOptions,
): AvgPoolAttrs & PoolAttrs {
  checkOptions(owner, options, [
    "stride",
    "padding",
    "ceilMode",
    "countIncludePad",
    "divisorOverride",
  ]);
  const { countIncludePad = true, divisorOverride } = options;
  checkBoolean(owner, "countIncludePad", countIncludePad);
  if (divisorOverride !== undefined) checkInteger(owner, "divisorOverride", divisorOverride, 1);
  return { ...poolAttrs(owner, dims, size, options), countIncludePad, divisorOverride };
}

export function adaptiveSize(
  owner: string,
  dims: number,
  size: OutputSize,
): readonly (number | null)[] {
  const given =
    typeof size === "number" || !Array.isArray(size)
      ? (size as number)
      : size.map((each: number | null) => each ?? 1);
  return perDimension(owner, "outputSize", given, dims, 1).map((each, dim) =>
    typeof size !== "number" && size[dim % size.length] === null ? null : each,
  );
}

export function maxPool(x: Tensor, attrs: PoolAttrs): Tensor {
  const dims = attrs.kernelSize.length;
  return withBatch(`maxPool${dims}d`, dims, x, (batch) => {
    if (dims < 3) return apply(ops.maxPool, [batch], attrs);
    if (!attrs.ceilMode) checkCovers("maxPool3d", batch, attrs.kernelSize, attrs);
    return poolVolume(batch, (images, choose) =>
      maxPool(images, { ...chooseWindow(attrs, choose), kernelSize: choose(attrs.kernelSize, 1) }),
    );
  });
}

export function avgPool(x: Tensor, attrs: AvgPoolAttrs & PoolAttrs): Tensor {
  const dims = attrs.kernelSize.length;
  return withBatch(`avgPool${dims}d`, dims, x, (batch) => {
    if (dims < 3) return apply(ops.avgPool, [batch], attrs);
    if (!attrs.ceilMode) checkCovers("avgPool3d", batch, attrs.kernelSize, attrs);
    const divisor = "outputSize" in attrs ? undefined : attrs.divisorOverride;
    return poolVolume(batch, (images, choose, isLast) =>
      avgPool(images, {
        ...chooseWindow(attrs, choose),
        kernelSize: choose(attrs.kernelSize, 1),
        divisorOverride: divisor && (isLast ? divisor : 1),
      }),
    );
  });
}

export function adaptiveAvgPool(x: Tensor, sizes: readonly (number | null)[]): Tensor {
  return withBatch(`adaptiveAvgPool${sizes.length}d`, sizes.length, x, (batch) => {
    const outputSize = sizes.map((size, dim) => size ?? batch.shape[dim + 2]);
    return marked("adaptiveAvgPool", [batch], { outputSize }, () => {
      if (outputSize.every((size) => size === 1)) {
        return batch.mean(
          sizes.map((_, dim) => dim + 2),
          { keepDim: true },
        );
      }
      if (sizes.length < 3) return apply(ops.avgPool, [batch], { outputSize });
      return poolVolume(batch, (images, choose) =>
        adaptiveAvgPool(images, choose(outputSize, images.shape[3])),
      );
    });
  });
}

/** The largest value in each of `count` parts along `dim`, which may overlap and differ in size. */
function largestOfParts(x: Tensor, dim: number, count: number): Tensor {
  const size = x.shape[dim];
  const starts = Array.from({ length: count }, (_, i) => Math.floor((i * size) / count));
  const ends = starts.map((_, i) => Math.ceil(((i + 1) * size) / count));
  const width = starts.reduce((widest, start, i) => Math.max(widest, ends[i] - start), 0);
  // A part that is too short repeats its last element.
  const positions = new Int32Array(count * width).map((_, at) => {
    const i = Math.floor(at / width);
    return Math.min(starts[i] + (at % width), ends[i] - 1);
  });
  const parts = x.indexSelect(dim, tensor(positions));
  return parts.unflatten(dim, [count, width]).max(dim + 1).values;
}

export function adaptiveMaxPool(x: Tensor, sizes: readonly (number | null)[]): Tensor {
  const owner = `adaptiveMaxPool${sizes.length}d`;
  return withBatch(owner, sizes.length, x, (batch) => {
    const given = batch.shape.slice(2);
    if (given.includes(0)) throw badShape(owner, "at least one value in each channel", x);
    const counts = sizes.map((size, dim) => size ?? given[dim]);
    return marked("adaptiveMaxPool", [batch], { counts }, () => {
      if (counts.every((count) => count === 1)) {
        return batch
          .flatten(2)
          .max(2)
          .values.reshape([...batch.shape.slice(0, 2), ...counts]);
      }
      const window = given.map((size, dim) => size / counts[dim]);
      if (window.every(Number.isInteger)) {
        return maxPool(batch, poolAttrs(owner, sizes.length, window, {}));
      }
      return counts.reduceRight((y, count, dim) => largestOfParts(y, dim + 2, count), batch);
    });
  });
}

/** Pools each channel to one value, and drops its `dims` spatial dimensions. */
export function globalPool(pool: typeof adaptiveAvgPool, dims: number, x: Tensor): Tensor {
  return pool(x, Array<number>(dims).fill(1)).reshape(x.shape.slice(0, -dims));
}

/** The largest value in each window of `[batch, channels, length]`. */
export function maxPool1d(x: Tensor, kernelSize: Size, options: MaxPoolOptions = {}): Tensor {
  return maxPool(x, maxPoolAttrs("maxPool1d", 1, kernelSize, options));
}

/** The largest value in each window of `[batch, channels, height, width]`. */
export function maxPool2d(x: Tensor, kernelSize: Size, options: MaxPoolOptions = {}): Tensor {
  return maxPool(x, maxPoolAttrs("maxPool2d", 2, kernelSize, options));
}

/** Like {@link maxPool2d}, for `[batch, channels, depth, height, width]`. */
export function maxPool3d(x: Tensor, kernelSize: Size, options: MaxPoolOptions = {}): Tensor {
  return maxPool(x, maxPoolAttrs("maxPool3d", 3, kernelSize, options));
}

/** The mean of each window of `[batch, channels, length]`. */
export function avgPool1d(x: Tensor, kernelSize: Size, options: AvgPoolOptions = {}): Tensor {
  return avgPool(x, avgPoolAttrs("avgPool1d", 1, kernelSize, options));
}

/** The mean of each window of `[batch, channels, height, width]`. */
export function avgPool2d(x: Tensor, kernelSize: Size, options: AvgPoolOptions = {}): Tensor {
  return avgPool(x, avgPoolAttrs("avgPool2d", 2, kernelSize, options));
}

/** Like {@link avgPool2d}, for `[batch, channels, depth, height, width]`. */
export function avgPool3d(x: Tensor, kernelSize: Size, options: AvgPoolOptions = {}): Tensor {
  return avgPool(x, avgPoolAttrs("avgPool3d", 3, kernelSize, options));
}

/** Averages `[batch, channels, length]` to `[batch, channels, outputSize]`. */
export function adaptiveAvgPool1d(x: Tensor, outputSize: OutputSize): Tensor {
  return adaptiveAvgPool(x, adaptiveSize("adaptiveAvgPool1d", 1, outputSize));
}

/** Averages `[batch, channels, height, width]` to `[batch, channels, ...outputSize]`. */
export function adaptiveAvgPool2d(x: Tensor, outputSize: OutputSize): Tensor {
  return adaptiveAvgPool(x, adaptiveSize("adaptiveAvgPool2d", 2, outputSize));
}

/** Like {@link adaptiveAvgPool2d}, for `[batch, channels, depth, height, width]`. */
export function adaptiveAvgPool3d(x: Tensor, outputSize: OutputSize): Tensor {
  return adaptiveAvgPool(x, adaptiveSize("adaptiveAvgPool3d", 3, outputSize));
}

/** The largest value in each part of `[batch, channels, length]`, cut to fit `outputSize`. */
export function adaptiveMaxPool1d(x: Tensor, outputSize: OutputSize): Tensor {
  return adaptiveMaxPool(x, adaptiveSize("adaptiveMaxPool1d", 1, outputSize));
}

/** The largest value in each part of `[batch, channels, height, width]`, cut to fit `outputSize`. */
export function adaptiveMaxPool2d(x: Tensor, outputSize: OutputSize): Tensor {
  return adaptiveMaxPool(x, adaptiveSize("adaptiveMaxPool2d", 2, outputSize));
}
