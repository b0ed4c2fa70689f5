// Permuting dimensions.

import type { Kernels } from "../backend";
import { runCopy } from "../reference/copy";
import { collapse, sizeOf, stridesOf, type Shape } from "../shape";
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

/** The fewest loops that read an array of `shape` in the order of `dims`. */
function loopsFor(shape: Shape, dims: readonly number[]): { sizes: Shape; strides: number[] } {
  const loops = collapse(
    dims.map((dim) => shape[dim]),
    [dims.map((dim) => sizeOf(shape, dim + 1))],
  );
  return { sizes: loops.shape, strides: loops.strides[0] };
}

/** Copies only if the elements change their order. */
export function permute(x: HeapArray, dims: readonly number[]): HeapArray {
  const shape = dims.map((dim) => x.shape[dim]);
  const { sizes, strides } = loopsFor(x.shape, dims);
  const rank = sizes.length;
  if (rank === 1) return view(x, shape);
  const y = allocate(shape);
  if (rank > highestRank) {
    const to = { offset: 0, strides: stridesOf(sizes) };
    runCopy(valuesOf(y), valuesOf(x), { shape: sizes, from: { offset: 0, strides }, to });
    return y;
  }
  const stored = sizes.map((_, loop) => loop).sort((a, b) => strides[b] - strides[a]);
  const order = sizes.map((_, loop) => stored.indexOf(loop));
  call(
    "Transpose",
    x,
    stored.map((loop) => sizes[loop]),
    rank,
    float32Code,
    y,
    order,
    rank,
  );
  return y;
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
