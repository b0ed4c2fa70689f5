// Max and average pooling.

import type { Kernels } from "../backend";
import { fillValues, isFloat, type DType } from "../base/dtype";
import { averageSpans, windowAxes } from "../geometry/window";
import { sizeOf, type Shape } from "../base/shape";
import type { AvgPoolAttrs } from "../signatures";
import { floatsOf, narrow, widen, wideZeros } from "./arrays";
import { tapOffsets } from "./taps";

/** What a window gives when its dilation steps over the whole input. Its index is 0. */
function lowestValue(dtype: DType, bytes: number): number {
  if (isFloat(dtype)) return -Infinity;
  return dtype === "uint8" || dtype === "bool" ? 0 : -(2 ** (8 * bytes - 1));
}

/** The offset of the last NaN, or else of the first largest element, among a window's taps. */
function findLargest(
  x: ArrayLike<number | bigint>,
  start: number,
  offsets: Int32Array,
  position: number,
  positions: number,
): number {
  let best = -1;
  for (let tap = position; tap < offsets.length; tap += positions) {
    const offset = offsets[tap];
    if (offset < 0) continue;
    const value = x[start + offset];
    if (best < 0 || value !== value) best = offset;
    // Arithmetic, because a branch on which is larger would be mispredicted half the time.
    else best += (offset - best) * +(value > x[start + best]);
  }
  return best;
}

/** Visits each output element with its window: `height` rows of `width` elements from `start`. */
function forEachAverage(
  x: Shape,
  y: Shape,
  attrs: AvgPoolAttrs,
  visit: (at: number, start: number, height: number, width: number, divisor: number) => void,
): void {
  const [rows, columns] = averageSpans(x, y, attrs);
  const area = sizeOf(x, 2);
  for (let plane = 0, at = 0; plane < x[0] * x[1]; plane++) {
    for (const row of rows) {
      for (const column of columns) {
        const start = plane * area + row.start * x[x.length - 1] + column.start;
        const divisor = row.divisor * column.divisor;
        visit(at++, start, row.end - row.start, column.end - column.start, divisor);
      }
    }
  }
}

export const poolKernels = {
  maxPool([x], [y, index], attrs) {
    const area = sizeOf(x.shape, 2);
    const positions = sizeOf(y.shape, 2);
    const offsets = tapOffsets(windowAxes(x.shape, y.shape, attrs.kernelSize, attrs), 0, positions);
    const source = isFloat(x.dtype) ? x.values : widen(x);
    const largest = isFloat(y.dtype) ? y.values : wideZeros(y.dtype, y.values.length);
    const indices = index.values as Int32Array;
    fillValues(largest, y.dtype, lowestValue(y.dtype, y.values.BYTES_PER_ELEMENT));
    for (let at = 0, start = 0; at < indices.length; start += area) {
      for (let position = 0; position < positions; position++, at++) {
        const best = findLargest(source, start, offsets, position, positions);
        indices[at] = Math.max(best, 0);
        if (best >= 0) largest[at] = source[start + best];
      }
    }
    if (largest instanceof BigInt64Array) narrow(y, largest);
  },

  avgPool([x], [y], attrs) {
    const [source, averages] = [floatsOf(x), floatsOf(y)];
    const rowLength = x.shape[x.shape.length - 1];
    forEachAverage(x.shape, y.shape, attrs, (at, start, height, width, divisor) => {
      let sum = 0;
      for (let row = 0; row < height; row++, start += rowLength) {
        for (let i = start; i < start + width; i++) sum += source[i];
      }
      averages[at] = sum / divisor;
    });
  },

  avgPoolGrad([dy], [dx], attrs) {
    const grads = floatsOf(dy);
    const sums = new Float64Array(dx.values.length);
    const rowLength = dx.shape[dx.shape.length - 1];
    forEachAverage(dx.shape, dy.shape, attrs, (at, start, height, width, divisor) => {
      const share = grads[at] / divisor;
      for (let row = 0; row < height; row++, start += rowLength) {
        for (let i = start; i < start + width; i++) sums[i] += share;
      }
    });
    narrow(dx, sums);
  },
} satisfies Partial<Kernels>;
