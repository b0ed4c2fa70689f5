// Which input element each tap of a sliding window reads.

import type { Axis } from "../geometry/window";

/**
 * `[taps, count]` offsets within one channel, for `count` output positions from `first` on. A tap
 * that falls in the padding has the offset -1.
 */
export function tapOffsets([rows, columns]: Axis[], first: number, count: number): Int32Array {
  const offsets = new Int32Array(rows.taps * columns.taps * count);
  for (let i = 0; i < count; i++) {
    const top = Math.floor((first + i) / columns.output) * rows.stride - rows.pad;
    const left = ((first + i) % columns.output) * columns.stride - columns.pad;
    for (let tapRow = 0, at = i; tapRow < rows.taps; tapRow++) {
      const row = top + tapRow * rows.dilation;
      for (let tapColumn = 0; tapColumn < columns.taps; tapColumn++, at += count) {
        const column = left + tapColumn * columns.dilation;
        const isInside = row >= 0 && row < rows.input && column >= 0 && column < columns.input;
        offsets[at] = isInside ? row * columns.input + column : -1;
      }
    }
  }
  return offsets;
}
