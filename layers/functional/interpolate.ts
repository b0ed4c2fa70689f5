// Resizing sequences, images and volumes, one dimension at a time.

import {
  badArgument,
  badShape,
  checkChoice,
  checkFlags,
  checkInteger,
  checkOptions,
  checkTensor,
  commonFloat,
  marked,
  type Tensor,
} from "../../autograd";
import { sizeOf } from "../../kernels/base/shape";
import { adaptiveAvgPool } from "./pool";
import { cubicWeight, linearWeight, resample, type Taps } from "./resample";
import { perDimension, type Size } from "./spatial";

/** The number of spatial dimensions that each mode is for, or 0 for any. */
const modeDims = {
  nearest: 0,
  "nearest-exact": 0,
  area: 0,
  linear: 1,
  bilinear: 2,
  bicubic: 2,
  trilinear: 3,
};

type Mode = keyof typeof modeDims;

export interface InterpolateOptions {
  /** The spatial size of the output. Give this or `scaleFactor`. */
  readonly size?: Size;
  /** Multiplies the spatial size, which is then rounded down. */
  readonly scaleFactor?: Size;
  /** Default `"nearest"`. */
  readonly mode?: Mode;
  /** Maps the centres of the corner pixels to each other, not their outer edges. Default `false`. */
  readonly alignCorners?: boolean;
  /** Samples by the ratio of the rounded sizes, and not by `scaleFactor`. Default `false`. */
  readonly recomputeScaleFactor?: boolean;
  /** Widens the filter of `"bilinear"` or `"bicubic"` when shrinking, as Pillow does. Default `false`. */
  readonly antialias?: boolean;
}

const isSmooth = (mode: Mode): boolean => modeDims[mode] > 0;

/** Checks all that does not depend on the input. */
export function readInterpolation(owner: string, options: InterpolateOptions): InterpolateOptions {
  const flags = ["alignCorners", "recomputeScaleFactor", "antialias"] as const;
  checkOptions(owner, options, ["size", "scaleFactor", "mode", ...flags]);
  const { size, scaleFactor, mode = "nearest" } = options;
  checkChoice(owner, "mode", mode, Object.keys(modeDims) as Mode[]);
  checkFlags(owner, options, ...flags);
  if ((size === undefined) === (scaleFactor === undefined)) {
    throw badArgument(owner, "either size or scaleFactor", [size, scaleFactor]);
  }
  if (size !== undefined) [size].flat().forEach((each) => checkInteger(owner, "size", each, 1));
  else if (![scaleFactor].flat().every((each) => Number.isFinite(each) && Number(each) > 0)) {
    throw badArgument(
      owner,
      "scaleFactor to be a positive number, or an array of them",
      scaleFactor,
    );
  }
  if (options.alignCorners !== undefined && !isSmooth(mode)) {
    throw badArgument(owner, "a linear or cubic mode with alignCorners", mode);
  }
  if (options.antialias && modeDims[mode] !== 2) {
    throw badArgument(owner, 'the mode "bilinear" or "bicubic" with antialias', mode);
  }
  if (options.recomputeScaleFactor && size !== undefined) {
    throw badArgument(owner, "no size with recomputeScaleFactor", size);
  }
  return { ...options };
}

/** One dimension, and the `scaleFactor` if that decides where it is sampled. */
export interface Axis {
  readonly dim: number;
  readonly from: number;
  readonly to: number;
  readonly factor?: number;
}

function axesOf(
  x: Tensor,
  { size, scaleFactor = 1, recomputeScaleFactor }: InterpolateOptions,
): Axis[] {
  const given = x.shape.slice(2);
  const sizes = size && perDimension("interpolate", "size", size, given.length, 1);
  const factors = typeof scaleFactor === "number" ? given.map(() => scaleFactor) : scaleFactor;
  if (factors.length !== given.length) {
    throw badArgument(
      "interpolate",
      `one scaleFactor, or an array of ${given.length}`,
      scaleFactor,
    );
  }
  return given.map((from, i) => {
    const to = sizes ? sizes[i] : Math.floor(from * factors[i]);
    if (to === 0)
      throw badShape("interpolate", `something to be left at a scale of ${factors[i]}`, x);
    return { dim: i + 2, from, to, factor: sizes || recomputeScaleFactor ? undefined : factors[i] };
  });
}

/** The cases in which PyTorch samples by the ratio of the sizes, whatever the scale factor was. */
function ignoresFactor({ from, to }: Axis, dims: number, options: InterpolateOptions): boolean {
  const { mode = "nearest", antialias = false } = options;
  if (mode === "nearest") return dims === 2 && (to === from || to === 2 * from);
  return to === from && (antialias || mode.endsWith("linear"));
}

/** Pillow's filter, which covers `step` inputs for each output. */
function antialiased(centre: number, step: number, from: number, cubic: boolean): Taps {
  const width = Math.max(step, 1);
  const reach = cubic ? 2 * width : width;
  const first = Math.max(Math.trunc(centre - reach + 0.5), 0);
  const length = Math.min(Math.trunc(centre + reach + 0.5), from) - first;
  const positions = Array.from({ length }, (_, tap) => first + tap);
  const weights = positions.map((position) => {
    const distance = (position + 0.5 - centre) / width;
    return cubic ? cubicWeight(distance, -0.5) : linearWeight(distance);
  });
  const total = weights.reduce((sum, weight) => sum + weight, 0) || 1;
  return { positions, weights: weights.map((weight) => weight / total) };
}

/** The taps of each output. Like PyTorch's, the positions of float32 are computed in float32. */
function tapsOf({ from, to, factor }: Axis, options: InterpolateOptions, double: boolean): Taps[] {
  const { mode = "nearest", alignCorners, antialias } = options;
  const round = double && isSmooth(mode) ? (value: number): number => value : Math.fround;
  const step = round(
    alignCorners ? (to > 1 ? (from - 1) / (to - 1) : 0) : factor ? 1 / factor : from / to,
  );
  return Array.from({ length: to }, (_, i): Taps => {
    const centre = round(step * (i + 0.5));
    if (mode === "nearest") return { positions: [Math.floor(round(step * i))] };
    if (mode === "nearest-exact") return { positions: [Math.floor(centre)] };
    if (antialias) return antialiased(centre, step, from, mode === "bicubic");
    const source = round(alignCorners ? step * i : step * (i + 0.5) - 0.5);
    if (mode === "bicubic") {
      const positions = [-1, 0, 1, 2].map((offset) => Math.floor(source) + offset);
      return { positions, weights: positions.map((at) => cubicWeight(at - source, -0.75)) };
    }
    const inside = Math.max(source, 0);
    const positions = [Math.floor(inside), Math.floor(inside) + 1];
    return { positions, weights: positions.map((at) => linearWeight(at - inside)) };
  });
}

function averageAlong(x: Tensor, { dim, from, to }: Axis): Tensor {
  const planes = x.reshape([sizeOf(x.shape.slice(0, dim)), 1, from, sizeOf(x.shape, dim + 1)]);
  return adaptiveAvgPool(planes, [to, null]).reshape(x.shape.with(dim, to));
}

/** Resizes `[batch, channels, ...size]`, with one, two or three spatial dimensions. */
export function interpolate(x: Tensor, options: InterpolateOptions): Tensor {
  const owner = "interpolate";
  const { mode = "nearest" } = readInterpolation(owner, options);
  const dims = checkTensor(owner, "its input", x).ndim - 2;
  if (dims < 1 || dims > 3 || dims !== (modeDims[mode] || dims) || sizeOf(x.shape, 2) === 0) {
    const size = ["...size", "length", "height, width", "depth, height, width"][modeDims[mode]];
    throw badShape(owner, `a shape [batch, channels, ${size}] for the mode "${mode}"`, x);
  }
  if (!mode.startsWith("nearest")) commonFloat(owner, [x]);
  const axes = axesOf(x, options);
  if (mode === "area") {
    return marked("areaResize", [x], { ...options, axes }, () =>
      dims === 3
        ? axes.reduce(averageAlong, x)
        : adaptiveAvgPool(
            x,
            axes.map(({ to }) => to),
          ),
    );
  }
  const sampled = axes.map((axis) =>
    ignoresFactor(axis, dims, options) ? { ...axis, factor: undefined } : axis,
  );
  // What shrinks most goes first. Of equals, the last dimension does: it is the slowest to gather.
  return marked(owner, [x], { ...options, axes: sampled }, () =>
    sampled
      .filter(({ from, to, factor = 1 }) => from !== to || factor !== 1)
      .sort((a, b) => a.to / a.from - b.to / b.from || b.dim - a.dim)
      .reduce((y, axis) => resample(y, axis.dim, tapsOf(axis, options, x.dtype === "float64")), x),
  );
}
