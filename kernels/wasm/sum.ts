// Sums of heap arrays.

import { sizeOf } from "../base/shape";
import { allocate, call, entry, float32Code, valuesOf, view, type HeapArray } from "./heap";

/** tfjs adds one element at a time in float32, which is only accurate for short runs. */
const longestRun = 256;

function sumInDouble(x: HeapArray): number {
  const values = valuesOf(x) as Float32Array;
  let sum = 0;
  for (let i = 0; i < values.length; i++) sum += values[i];
  return sum;
}

/** `[count, length] -> [count, 1]` */
export function sumRows(rows: HeapArray): HeapArray {
  const [count, length] = rows.shape;
  const sums = allocate([count, 1]);
  if (length <= longestRun) {
    call("Sum", rows, length, float32Code, sums);
    return sums;
  }
  const runs = allocate([Math.floor(length / longestRun)]);
  const covered = runs.shape[0] * longestRun;
  for (let i = 0; i < count; i++) {
    const row = entry(rows, i);
    call("Sum", view(row, [covered]), longestRun, float32Code, runs);
    valuesOf(sums)[i] = sumInDouble(runs) + sumInDouble(view(row, [length - covered], covered));
  }
  return sums;
}

/** May also say no to huge finite values, whose sum overflows. */
export function isAllFinite(x: HeapArray): boolean {
  return Number.isFinite(valuesOf(sumRows(view(x, [1, sizeOf(x.shape)])))[0]);
}
