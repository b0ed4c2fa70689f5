// Convolution and its transpose, over any number of dimensions. The kernels have one and two.

import { apply, badShape, ops, stack, tensor, zeros, type Tensor } from "../../../../autograd";
import { sameShape, type Shape } from "../../../../kernels/shape";
import type { ConvAttrs } from "../../../../kernels/signatures";
import { convolveTransposed } from "../../../../layers/functional/conv-transpose";
import { pad } from "../../../../layers/functional/pad";
import type { NodeCall, NodeSettings, OperatorTable } from "../operator";
import {
  extentOf,
  halve,
  mapWindow,
  readAutoPad,
  readSizes,
  readWindow,
  spatialSize,
} from "./window";

const withoutDepth = (attrs: ConvAttrs): ConvAttrs => mapWindow(attrs, (list) => list.slice(1));

/** Pads the spatial dimensions with zeros. A negative amount cuts instead. */
function padSides(x: Tensor, before: Shape, after: Shape): Tensor {
  const sides = x.shape.slice(2).map((_, dim) => [before[dim] ?? 0, after[dim] ?? 0]);
  return sides.flat().some(Boolean) ? pad(x, sides.reverse().flat()) : x;
}

function readConv(node: NodeSettings, x: Tensor, weight: Tensor): ConvAttrs {
  const size = spatialSize(x);
  const taps = weight.shape.slice(2);
  const groups = node.int("group", 1);
  if (weight.ndim !== x.ndim || !sameShape(node.ints("kernel_shape", taps), taps) || groups < 1) {
    throw badShape("it", "an input and a weight that fit kernel_shape and group", x, weight);
  }
  return { ...readWindow(node, size, taps), groups };
}

/** Beyond two dimensions, the taps along the first become channels, and its positions samples. */
function convolve(x: Tensor, weight: Tensor, bias: Tensor | undefined, attrs: ConvAttrs): Tensor {
  if (x.ndim <= 4) {
    return apply(ops.conv, bias ? [x, weight, bias] : [x, weight], { ...attrs, bias: !!bias });
  }
  const [[stride], [dilation], taps] = [attrs.stride, attrs.dilation, weight.shape[2]];
  const padded = padSides(x, attrs.padBefore.slice(0, 1), attrs.padAfter.slice(0, 1));
  const room = padded.shape[2] - extentOf(taps, dilation);
  if (room < 0) throw badShape("it", "an input that, with padding, covers its window", x);
  const shifted = Array.from({ length: taps }, (_, tap) =>
    padded.slice(2, tap * dilation, tap * dilation + room + 1, stride),
  );
  const stacked = stack(shifted, 2).flatten(1, 2).transpose(1, 2);
  const y = convolve(stacked.flatten(0, 1), weight.flatten(1, 2), bias, withoutDepth(attrs));
  return y.unflatten(0, stacked.shape.slice(0, 2)).transpose(1, 2);
}

/** The convolution that the attributes of `node` describe. */
export function convolution(node: NodeSettings, x: Tensor, weight: Tensor, bias?: Tensor): Tensor {
  return convolve(x, weight, bias, readConv(node, x, weight));
}

/** The size of a transposed convolution before padding is cut from it. */
function fullSize(x: Tensor, weight: Tensor, { stride, dilation }: ConvAttrs): number[] {
  return spatialSize(x).map(
    (size, dim) => (size - 1) * stride[dim] + extentOf(weight.shape[dim + 2], dilation[dim]),
  );
}

/** The whole transposed convolution, whatever padding `attrs` has. */
function spread(x: Tensor, weight: Tensor, attrs: ConvAttrs): Tensor {
  const none = attrs.stride.map(() => 0);
  if (x.ndim <= 4) {
    const window = { ...attrs, padBefore: none, padAfter: none, outputPadding: none };
    return convolveTransposed(x, weight, undefined, window);
  }
  const [[batch, , depth], taps] = [x.shape, weight.shape[2]];
  const flat = spread(x.transpose(1, 2).flatten(0, 1), weight.flatten(1, 2), withoutDepth(attrs));
  const shares = flat
    .reshape([batch, depth, flat.shape[1] / taps, taps, ...flat.shape.slice(2)])
    .transpose(1, 2)
    .flatten(2, 3);
  const positions = Int32Array.from(
    { length: depth * taps },
    (_, i) => Math.floor(i / taps) * attrs.stride[0] + (i % taps) * attrs.dilation[0],
  );
  const shape = shares.shape.with(2, fullSize(x, weight, attrs)[0]);
  return zeros(shape, { dtype: x.dtype }).indexAdd(2, tensor(positions), shares);
}

function convTranspose(node: NodeCall): Tensor {
  const [x, weight, bias] = [node.input(0), node.input(1), node.optional(2)];
  let attrs = readConv(node, x, weight);
  const dims = x.ndim - 2;
  const outputPadding = readSizes(node, "output_padding", dims, 0, 0);
  const autoPad = readAutoPad(node);
  if (node.has("output_shape") || autoPad.startsWith("SAME")) {
    const scaled = spatialSize(x).map((size, dim) => size * attrs.stride[dim]);
    const wanted = node.ints("output_shape", scaled).slice(-dims);
    const totals = fullSize(x, weight, attrs).map(
      (size, dim) => size + outputPadding[dim] - wanted[dim],
    );
    // An output that is to be larger than the whole result grows at its end.
    const cuts = totals.map((total) => Math.max(total, 0));
    const { padBefore } = halve(cuts, autoPad === "SAME_UPPER");
    attrs = { ...attrs, padBefore, padAfter: totals.map((total, dim) => total - padBefore[dim]) };
  }
  const { padBefore, padAfter, stride } = attrs;
  const isPlain = sameShape(padBefore, padAfter) && outputPadding.every((n, i) => n < stride[i]);
  if (dims <= 2 && isPlain) return convolveTransposed(x, weight, bias, { ...attrs, outputPadding });
  const y = padSides(
    spread(x, weight, attrs),
    padBefore.map((cut) => -cut),
    padAfter.map((cut, dim) => outputPadding[dim] - cut),
  );
  return bias ? y.add(ops.perChannel(bias, y)) : y;
}

export const convOperators: OperatorTable = {
  Conv: {
    since: 1,
    run: (node) => convolution(node, node.input(0), node.input(1), node.optional(2)),
  },
  ConvTranspose: { since: 1, run: convTranspose },
};
