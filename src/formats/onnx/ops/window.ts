// What convolution and pooling share in reading their attributes.

import { badArgument, badShape, type Tensor } from "../../../../autograd";
import type { Shape } from "../../../../kernels/base/shape";
import type { Window } from "../../../../kernels/signatures";
import type { NodeSettings } from "../operator";

export function readSizes(
  node: NodeSettings,
  name: string,
  count: number,
  min: number,
  fallback?: number,
): readonly number[] {
  const given = node.ints(name, fallback === undefined ? undefined : []);
  const sizes = given.length === 0 ? Array<number>(count).fill(fallback ?? NaN) : given;
  if (sizes.length === count && sizes.every((size) => size >= min && size < 2 ** 31)) return sizes;
  throw badArgument(name, `${count} integers from ${min} to 2^31`, given);
}

export function spatialSize(x: Tensor): Shape {
  if (x.ndim >= 3) return x.shape.slice(2);
  throw badShape("it", "a shape [batch, channels, ...size]", x);
}

export function readAutoPad(node: NodeSettings): string {
  if (node.string("auto_pad", "") === "") return "NOTSET";
  return node.choice("auto_pad", ["NOTSET", "VALID", "SAME_UPPER", "SAME_LOWER"]);
}

export const extentOf = (taps: number, dilation: number): number => (taps - 1) * dilation + 1;

/** Padding in two halves. An odd element goes after the input if `upper`, and else before it. */
export function halve(totals: Shape, upper: boolean): Pick<Window, "padBefore" | "padAfter"> {
  const padBefore = totals.map((total) => (upper ? Math.floor : Math.ceil)(total / 2) + 0);
  return { padBefore, padAfter: totals.map((total, dim) => total - padBefore[dim]) };
}

/** How a window of `taps` slides over an input of `size`. */
export function readWindow(node: NodeSettings, size: Shape, taps: Shape): Window {
  const dims = size.length;
  const stride = readSizes(node, "strides", dims, 1, 1);
  const dilation = readSizes(node, "dilations", dims, 1, 1);
  const autoPad = readAutoPad(node);
  if (autoPad === "NOTSET") {
    const pads = readSizes(node, "pads", 2 * dims, 0, 0);
    return { stride, dilation, padBefore: pads.slice(0, dims), padAfter: pads.slice(dims) };
  }
  const totals = size.map((length, dim) => {
    const lastStart = (Math.ceil(length / stride[dim]) - 1) * stride[dim];
    const overhang = lastStart + extentOf(taps[dim], dilation[dim]) - length;
    return autoPad === "VALID" ? 0 : Math.max(overhang, 0);
  });
  return { stride, dilation, ...halve(totals, autoPad === "SAME_UPPER") };
}
