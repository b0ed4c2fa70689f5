// Kernels that only move elements. They move bits, so a few loops serve every dtype.

import type { Kernel, Kernels, NdArray } from "../backend";
import { bytesOf, fillValues, type TypedArray } from "../base/dtype";
import { copyPlanners, type Copy, type CopyKernel } from "../geometry/copy";
import { sizeOf, type Shape } from "../base/shape";
import type { KernelAttrs } from "../signatures";
import { allocate, copyInto } from "./arrays";

/** An array as integers, `width` of which make one element. */
export interface Bits {
  readonly words: Uint8Array | Int32Array;
  readonly width: number;
}

/** A shorter run is quicker to copy in a loop than through a view. */
const shortestBlockCopy = 48;

export function bitsOf(values: TypedArray): Bits {
  if (values.BYTES_PER_ELEMENT === 1) return { words: bytesOf(values), width: 1 };
  const words = new Int32Array(values.buffer, values.byteOffset, values.byteLength / 4);
  return { words, width: values.BYTES_PER_ELEMENT / 4 };
}

/** Copies `count` elements, which lie `fromStride` apart in `source` and `toStride` in `target`. */
export function copyRun(
  { words: target, width }: Bits,
  to: number,
  { words: source }: Bits,
  from: number,
  count: number,
  toStride = 1,
  fromStride = 1,
): void {
  if (count >= shortestBlockCopy && toStride === 1 && fromStride === 1) {
    target.set(source.subarray(from * width, (from + count) * width), to * width);
  } else if (width === 1) {
    for (let i = 0; i < count; i++, to += toStride, from += fromStride) target[to] = source[from];
  } else {
    for (let i = 0; i < count; i++, to += toStride, from += fromStride) {
      target[2 * to] = source[2 * from];
      target[2 * to + 1] = source[2 * from + 1];
    }
  }
}

export function runCopy(y: TypedArray, x: TypedArray, { shape, from, to }: Copy): void {
  if (sizeOf(shape) === 0) return;
  const target = bitsOf(y);
  const source = bitsOf(x);
  const visit = (dim: number, write: number, read: number): void => {
    if (dim === shape.length - 1) {
      copyRun(target, write, source, read, shape[dim], to.strides[dim], from.strides[dim]);
      return;
    }
    for (let i = 0; i < shape[dim]; i++) {
      visit(dim + 1, write + i * to.strides[dim], read + i * from.strides[dim]);
    }
  };
  visit(0, to.offset, from.offset);
}

function planned<Name extends CopyKernel>(name: Name): Kernel<KernelAttrs[Name]> {
  return (inputs, [y], attrs) => {
    const { fill, copies } = copyPlanners[name](inputs, y, attrs);
    if (fill !== undefined) fillValues(y.values, y.dtype, fill);
    copies.forEach((copy, i) => runCopy(y.values, inputs[i].values, copy));
  };
}

export const copyKernels: Pick<Kernels, CopyKernel> = {
  full: planned("full"),
  clone: ([x], [y]) => copyInto(y.values, x.values),
  expand: planned("expand"),
  permute: planned("permute"),
  slice: planned("slice"),
  pad: planned("pad"),
  sliceScatter: planned("sliceScatter"),
  cat: planned("cat"),
};

/** The elements of `x` broadcast to `shape`, copied only if that repeats some. */
export function expanded(x: NdArray, shape: Shape): NdArray {
  if (x.values.length === sizeOf(shape)) return x;
  const y = allocate(shape, x.dtype);
  copyKernels.expand([x], [y], {});
  return y;
}

/** `x` with its dimensions in the order of `dims`, copied only if that is a new order. */
export function permuted(x: NdArray, dims: readonly number[]): NdArray {
  if (dims.every((dim, position) => dim === position)) return x;
  const shape = dims.map((dim) => x.shape[dim]);
  const y = allocate(shape, x.dtype);
  copyKernels.permute([x], [y], { dims });
  return y;
}
