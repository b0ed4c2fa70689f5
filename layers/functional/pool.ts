// Pooling as functions.

import { apply, badArgument, checkInteger, checkOptions, ops, type Tensor } from "../../autograd";
import type { AvgPoolAttrs, PoolAttrs } from "../../kernels/signatures";
import { perDimension, withBatch, type Size } from "./spatial";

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
    ceilMode: options.ceilMode ?? false,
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
  return withBatch(`maxPool${dims}d`, dims, x, (batch) => apply(ops.maxPool, [batch], attrs));
}

export function avgPool(x: Tensor, attrs: AvgPoolAttrs & PoolAttrs): Tensor {
  const dims = attrs.kernelSize.length;
  return withBatch(`avgPool${dims}d`, dims, x, (batch) => apply(ops.avgPool, [batch], attrs));
}

export function adaptiveAvgPool(x: Tensor, sizes: readonly (number | null)[]): Tensor {
  return withBatch(`adaptiveAvgPool${sizes.length}d`, sizes.length, x, (batch) => {
    const outputSize = sizes.map((size, dim) => size ?? batch.shape[dim + 2]);
    if (outputSize.some((size) => size > 1)) return apply(ops.avgPool, [batch], { outputSize });
    return batch.mean(
      sizes.map((_, dim) => dim + 2),
      { keepDim: true },
    );
  });
}

/** The largest value in each window of `[batch, channels, length]`. */
export function maxPool1d(x: Tensor, kernelSize: Size, options: MaxPoolOptions = {}): Tensor {
  return maxPool(x, maxPoolAttrs("maxPool1d", 1, kernelSize, options));
}

/** The largest value in each window of `[batch, channels, height, width]`. */
export function maxPool2d(x: Tensor, kernelSize: Size, options: MaxPoolOptions = {}): Tensor {
  return maxPool(x, maxPoolAttrs("maxPool2d", 2, kernelSize, options));
}

/** The mean of each window of `[batch, channels, length]`. */
export function avgPool1d(x: Tensor, kernelSize: Size, options: AvgPoolOptions = {}): Tensor {
  return avgPool(x, avgPoolAttrs("avgPool1d", 1, kernelSize, options));
}

/** The mean of each window of `[batch, channels, height, width]`. */
export function avgPool2d(x: Tensor, kernelSize: Size, options: AvgPoolOptions = {}): Tensor {
  return avgPool(x, avgPoolAttrs("avgPool2d", 2, kernelSize, options));
}

/** Averages `[batch, channels, length]` to `[batch, channels, outputSize]`. */
export function adaptiveAvgPool1d(x: Tensor, outputSize: OutputSize): Tensor {
  return adaptiveAvgPool(x, adaptiveSize("adaptiveAvgPool1d", 1, outputSize));
}

/** Averages `[batch, channels, height, width]` to `[batch, channels, ...outputSize]`. */
export function adaptiveAvgPool2d(x: Tensor, outputSize: OutputSize): Tensor {
  return adaptiveAvgPool(x, adaptiveSize("adaptiveAvgPool2d", 2, outputSize));
}
