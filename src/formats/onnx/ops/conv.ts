// Convolution and its transpose, over any number of dimensions.

import { badShape, ops, type Tensor } from "../../../../autograd";
import { sameShape, type Shape } from "../../../../kernels/base/shape";
import type { ConvAttrs } from "../../../../kernels/signatures";
import { convolveTransposed } from "../../../../layers/functional/conv-transpose";
import { pad } from "../../../../layers/functional/pad";
import { convolveAny } from "../../../../layers/functional/volumes";
import type { NodeCall, NodeSettings, OperatorTable } from "../operator";
import { extentOf, halve, readAutoPad, readSizes, readWindow, spatialSize } from "./window";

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

/** The convolution that the attributes of `node` describe. */
export function convolution(node: NodeSettings, x: Tensor, weight: Tensor, bias?: Tensor): Tensor {
  const attrs = { ...readConv(node, x, weight), bias: Boolean(bias) };
  return convolveAny(x, bias ? [weight, bias] : [weight], attrs);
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
  const window = { ...attrs, padBefore: none, padAfter: none, outputPadding: none };
  return convolveTransposed(x, weight, undefined, window);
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
  if (isPlain) return convolveTransposed(x, weight, bias, { ...attrs, outputPadding });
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
