// Operators that read images between their pixels, or put patches of them together.

import {
  arange,
  asTensor,
  badShape,
  cat,
  checkInteger,
  checkShape,
  ones,
  stack,
  zeros,
  type Tensor,
} from "../../../../autograd";
import { sameShape, sizeOf, stridesOf, type Shape } from "../../../../kernels/base/shape";
import type { NodeCall, OperatorTable } from "../operator";
import { unary } from "./elementwise";
import { alongAxis } from "./indexing";
import { checkCount, valuesOf } from "./reading";
import { extentOf, readWindow, spatialSize } from "./window";

/** Along one axis, a pixel that each point reads, and how much of it. */
interface Tap {
  readonly at: Tensor;
  readonly weight: Tensor;
}

const CUBIC = -0.75;

/** The pixels around each of `points`, which may lie outside the image. */
const interpolations = {
  nearest: (points: Tensor): Tap[] => [{ at: points.round(), weight: asTensor(1, points.dtype) }],
  linear(points: Tensor): Tap[] {
    const at = points.detach().floor();
    const share = points.sub(at);
    return [
      { at, weight: share.neg().add(1) },
      { at: at.add(1), weight: share },
    ];
  },
  cubic: (points: Tensor): Tap[] =>
    [-1, 0, 1, 2].map((offset) => {
      const at = points.detach().floor().add(offset);
      const distance = offset > 0 ? at.sub(points) : points.sub(at);
      const factors =
        offset === 0 || offset === 1
          ? [CUBIC + 2, -CUBIC - 3, 0, 1]
          : [1, -5, 8, -4].map((factor) => factor * CUBIC);
      const start = asTensor(0, points.dtype);
      return { at, weight: factors.reduce((sum, factor) => sum.mul(distance).add(factor), start) };
    }),
};

/**
 * For an image `[batch, channels, ...size]` and taps of shape `[batch, 1, points]` along each axis,
 * the weighted pixels `[batch, channels, points]` of every corner. Those outside count as 0.
 */
function corners(x: Tensor, taps: readonly (readonly Tap[])[]): Tensor[] {
  const pixels = x.flatten(2);
  const origin: Tap = { at: asTensor(0, "int64"), weight: asTensor(1, x.dtype) };
  const combined = taps.reduce(
    (earlier: readonly Tap[], along, axis) => {
      const size = x.shape[axis + 2];
      return along.flatMap(({ at, weight }) => {
        const inside = at.ge(0).logicalAnd(at.lt(size));
        const [index, share] = [at.where(inside, 0).to("int64"), weight.mul(inside)];
        return earlier.map((tap) => ({
          at: tap.at.mul(size).add(index),
          weight: tap.weight.mul(share),
        }));
      });
    },
    [origin],
  );
  return combined.map(({ at, weight }) =>
    pixels.gather(2, at.expand(pixels.shape.with(2, at.shape[2]))).mul(weight),
  );
}

const total = (terms: readonly Tensor[]): Tensor => terms.reduce((sum, term) => sum.add(term));

/** `points` folded back and forth into the range from `low` to `high`. */
function reflected(points: Tensor, low: number, high: number): Tensor {
  const span = high - low;
  if (span === 0) return points.mul(0);
  const phase = points.sub(low).remainder(2 * span);
  return phase.sub(span).abs().neg().add(high);
}

function gridSample(input: Tensor, node: NodeCall): Tensor {
  const grid = node.input(1);
  const [x, dims] = [input.to(grid.dtype), input.ndim - 2];
  if (dims < 1 || grid.ndim !== x.ndim || grid.size(-1) !== dims || grid.size(0) !== x.size(0)) {
    throw badShape("it", "[batch, channels, ...size] and a grid [batch, ...points, axes]", x, grid);
  }
  const named = node.choice("mode", ["linear", "bilinear", "nearest", "cubic", "bicubic"]);
  const mode = named.replace(/^bi/, "") as keyof typeof interpolations;
  const padding = node.choice("padding_mode", ["zeros", "border", "reflection"]);
  const margin = node.flag("align_corners") ? 0 : 0.5;
  const shape = grid.shape.slice(1, -1);
  const coordinates = grid.reshape([x.shape[0], 1, sizeOf(shape), dims]).unbind(-1);
  const taps = coordinates.toReversed().map((unit, axis) => {
    const last = x.shape[axis + 2] - 1;
    const confine = (points: Tensor): Tensor => {
      if (padding === "zeros") return points;
      const folded = padding === "border" ? points : reflected(points, -margin, last + margin);
      return folded.clamp(0, last);
    };
    const points = unit.add(1).mul(last / 2 + margin);
    if (mode !== "cubic") return interpolations[mode](confine(points.sub(margin)));
    return interpolations.cubic(points.sub(margin)).map((tap) => ({ ...tap, at: confine(tap.at) }));
  });
  return total(corners(x, taps)).unflatten(2, shape);
}

function affineGrid(theta: Tensor, node: NodeCall): Tensor {
  const [batch, , ...size] = checkShape("size", node.numbers(1));
  if (!sameShape(theta.shape, [batch, size.length, size.length + 1])) {
    throw badShape("it", `matrices [${batch}, ${size.length}, ${size.length + 1}]`, theta);
  }
  const { dtype } = theta;
  const margin = node.flag("align_corners") ? 0 : 0.5;
  const axes = size.map((length, axis) => {
    const span = length - 1 + 2 * margin || 1;
    const fractions = arange(length, { dtype }).add(margin).div(span);
    return alongAxis(fractions.mul(2).sub(1), axis, size.length).expand(size);
  });
  const points = stack([...axes.toReversed(), ones(size, { dtype })], -1).flatten(0, -2);
  return points.matmul(theta.transpose(1, 2)).unflatten(1, size);
}

/** The pooled pixels `[1, channels, ...bins]` of the region from `starts` of `lengths`. */
function poolRegion(node: NodeCall, image: Tensor, starts: Shape, lengths: Shape): Tensor {
  const bins = ["output_height", "output_width"].map((name) =>
    checkInteger("it", name, node.int(name, 1), 1),
  );
  const ratio = node.int("sampling_ratio", 0);
  const counts = lengths.map((length, i) => (ratio > 0 ? ratio : Math.ceil(length / bins[i])));
  const { dtype } = image;
  if (!counts.every((count) => count > 0)) return zeros([1, image.shape[1], ...bins], { dtype });
  const shape = bins.map((count, axis) => count * counts[axis]);
  const taps = shape.map((count, axis) => {
    const size = image.shape[axis + 2];
    const offsets = arange(count, { dtype }).add(0.5);
    const points = offsets.mul(lengths[axis] / count).add(starts[axis]);
    const near = points.ge(-1).logicalAnd(points.le(size));
    const spread = (x: Tensor): Tensor => alongAxis(x, axis, 2).expand(shape).reshape([1, 1, -1]);
    return interpolations
      .linear(points.clamp(0, size - 1))
      .map(({ at, weight }) => ({ at: spread(at), weight: spread(weight.mul(near)) }));
  });
  const terms = corners(image, taps).map((term) =>
    term.unflatten(2, [bins[0], counts[0], bins[1], counts[1]]),
  );
  const isMean = node.choice("mode", ["avg", "max"]) === "avg";
  return isMean ? total(terms).mean([3, 5]) : stack(terms, -1).amax([3, 5, 6]);
}

function roiAlign(x: Tensor, node: NodeCall): Tensor {
  const [regions, samples] = [node.input(1), node.input(2)];
  if (x.ndim !== 4 || !sameShape(regions.shape, [samples.numel(), 4])) {
    throw badShape("it", "images, regions [n, 4] and batch indices [n]", x, regions, samples);
  }
  const modes = ["half_pixel", "output_half_pixel"];
  const halfPixel =
    node.version >= 16 && node.choice("coordinate_transformation_mode", modes) === modes[0];
  const scale = node.float("spatial_scale", 1);
  const ends = valuesOf(regions.mul(scale).sub(halfPixel ? 0.5 : 0)) as ArrayLike<number>;
  const images = x.split(1);
  const pooled = node.numbers(2).map((sample, i) => {
    if (!images[sample]) throw badShape("it", `an image for the batch index ${sample}`, x);
    const starts = [ends[4 * i + 1], ends[4 * i]];
    const spans = starts.map((start, axis) => Math.fround(ends[4 * i + 3 - axis] - start));
    const lengths = halfPixel ? spans : spans.map((span) => Math.max(span, 1));
    return poolRegion(node, images[sample], starts, lengths);
  });
  if (pooled.length > 0) return cat(pooled);
  return poolRegion(node, x, [0, 0], [1, 1]).slice(0, 0, 0);
}

/** For each tap and position of a sliding window, `[...taps, ...positions]`, its coordinates. */
function windowPoints(node: NodeCall, size: Shape, taps: Shape): Tensor[] {
  const { stride, dilation, padBefore, padAfter } = readWindow(node, size, taps);
  const positions = size.map((length, dim) => {
    const room = length + padBefore[dim] + padAfter[dim] - extentOf(taps[dim], dilation[dim]);
    return Math.max(Math.floor(room / stride[dim]) + 1, 0);
  });
  const rank = 2 * size.length;
  return size.map((_, dim) => {
    const inWindow = alongAxis(arange(taps[dim]).mul(dilation[dim]), dim, rank);
    const starts = alongAxis(arange(positions[dim]).mul(stride[dim]), size.length + dim, rank);
    return inWindow.add(starts.sub(padBefore[dim])).expand([...taps, ...positions]);
  });
}

function columnsToImage(x: Tensor, node: NodeCall): Tensor {
  const size = checkShape("image_shape", node.numbers(1));
  const taps = checkShape("block_shape", checkCount("block_shape", node.numbers(2), size.length));
  const points = windowPoints(node, size, taps);
  const [area, block] = [sizeOf(size), sizeOf(taps)];
  if (x.ndim !== 3 || x.shape[1] % block !== 0 || x.shape[2] * block !== points[0]?.numel()) {
    throw badShape("it", `[batch, channels * ${block}, a column for each block]`, x);
  }
  // What falls in the padding is added to a spare pixel.
  const strides = stridesOf(size);
  const flat = total(points.map((at, dim) => at.mul(strides[dim])));
  const targets = points.reduce(
    (kept, at, dim) => kept.maskedFill(at.lt(0).logicalOr(at.ge(size[dim])), area),
    flat,
  );
  const planes = [x.shape[0], x.shape[1] / block];
  return zeros([...planes, area + 1], { dtype: x.dtype })
    .indexAdd(2, targets.flatten(), x.reshape([...planes, targets.numel()]))
    .slice(2, 0, area)
    .unflatten(2, size);
}

function deformConv(x: Tensor, node: NodeCall): Tensor {
  const [weight, bias, mask] = [node.input(1), node.optional(3), node.optional(4)];
  const [size, taps] = [spatialSize(x), spatialSize(weight)];
  const [groups, offsetGroups] = ["group", "offset_group"].map((name) =>
    checkInteger("it", name, node.int(name, 1), 1),
  );
  const regular = windowPoints(node, size, checkCount("kernel_shape", taps, size.length));
  const positions = regular[0].shape.slice(size.length);
  const [batch, block, count] = [x.shape[0], sizeOf(taps), sizeOf(positions)];
  const planes = batch * offsetGroups;
  const offsets = node.input(2).reshape([planes, block, size.length, count]).unbind(2);
  const around = offsets.map((offset, axis) =>
    interpolations.linear(offset.reshape([planes, 1, block * count]).add(regular[axis].flatten())),
  );
  const read = total(corners(x.unflatten(1, [offsetGroups, -1]).flatten(0, 1), around));
  const columns = mask ? read.mul(mask.reshape([planes, 1, block * count])) : read;
  const filters = weight.unflatten(0, [groups, -1]).flatten(2);
  const y = filters
    .matmul(columns.reshape([batch, groups, filters.shape[2], count]))
    .reshape([batch, weight.shape[0], ...positions]);
  return bias ? y.add(alongAxis(bias, 1, y.ndim)) : y;
}

export const samplingOperators: OperatorTable = {
  AffineGrid: unary(20, affineGrid),
  Col2Im: unary(18, columnsToImage),
  DeformConv: unary(19, deformConv),
  GridSample: unary(16, gridSample),
  RoiAlign: {
    ...unary(10, roiAlign),
    note: "Runs between plans, unless the regions are constants.",
  },
};
