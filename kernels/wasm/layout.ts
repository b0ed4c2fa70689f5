// Permuting dimensions.

import type { Kernels } from "../backend";
import { runCopy } from "../reference/copy";
import { collapse, sizeOf, stridesOf, type Shape } from "../base/shape";
import {
  allocate,
  call,
  download,
  float32Code,
  float32Kernel,
  upload,
  valuesOf,
  view,
  type HeapArray,
} from "./heap";
import { highestRank } from "./math";

/** Elements to a cache line. */
const lineLength = 16;

/** The fewest loops that read an array of `shape` in the order of `dims`. */
function loopsFor(shape: Shape, dims: readonly number[]): { sizes: Shape; strides: number[] } {
  const loops = collapse(
    dims.map((dim) => shape[dim]),
    [dims.map((dim) => sizeOf(shape, dim + 1))],
  );
  return { sizes: loops.shape, strides: loops.strides[0] };
}

function transpose(x: HeapArray, shape: Shape, order: readonly number[]): HeapArray {
  const y = allocate(order.map((dim) => shape[dim]));
  call("Transpose", x, shape, shape.length, float32Code, y, order, order.length);
  return y;
}

/**
 * tfjs reads in order and writes with a stride. A stride with a large power of two in it lands in
 * few cache sets, and is ten times slower. Two passes that each write whole lines avoid that.
 */
function transposeByLines(x: HeapArray, shape: Shape, order: readonly number[]): HeapArray {
  const split = order[order.length - 1];
  const lines = shape.with(split, shape[split] / lineLength);
  const blocks = [sizeOf(lines, 0, split + 1), lineLength, sizeOf(lines, split + 1)];
  return permute(view(transpose(x, blocks, [0, 2, 1]), [...lines, lineLength]), [
    ...order,
    order.length,
  ]);
}

/** Copies only if the elements change their order. */
export function permute(x: HeapArray, dims: readonly number[]): HeapArray {
  const shape = dims.map((dim) => x.shape[dim]);
  const { sizes, strides } = loopsFor(x.shape, dims);
  if (sizes.length === 1) return view(x, shape);
  if (sizes.length > highestRank) {
    const y = allocate(shape);
    const to = { offset: 0, strides: stridesOf(sizes) };
    runCopy(valuesOf(y), valuesOf(x), { shape: sizes, from: { offset: 0, strides }, to });
    return y;
  }
  const stored = sizes.map((_, loop) => loop).sort((a, b) => strides[b] - strides[a]);
  const order = sizes.map((_, loop) => stored.indexOf(loop));
  const writeStride = sizeOf(sizes, strides.indexOf(1) + 1);
  const thrashes =
    writeStride % (16 * lineLength) === 0 && sizes[sizes.length - 1] % lineLength === 0;
  const source = stored.map((loop) => sizes[loop]);
  return view((thrashes ? transposeByLines : transpose)(x, source, order), shape);
}

export const layoutKernels = {
  permute: float32Kernel(([x], [y], { dims }) => {
    const { sizes, strides } = loopsFor(x.shape, dims);
    // The reference moves long runs as blocks, without the trip through the heap.
    const hasLongRuns = strides.at(-1) === 1 && sizes[sizes.length - 1] >= 128;
    if (sizes.length === 1 || sizes.length > highestRank || hasLongRuns) return false;
    download(y, permute(upload(x), dims));
  }),
} satisfies Partial<Kernels>;
