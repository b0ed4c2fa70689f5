// The delay line of a stream.

import type { Kernels } from "../backend";
import { IndexError } from "../base/errors";
import { splitAt } from "../base/shape";

export const delayKernels = {
  delay([x, ring, position], [taps, nextRing, nextPosition], { dim, lags, length }) {
    const [outer, steps, inner] = splitAt(x.shape, dim);
    const [capacity, now] = [ring.shape[dim], Number(position.values[0])];
    if (now < 0 || now >= capacity)
      throw new IndexError(`delay expects a position from 0 to ${capacity - 1}, got ${now}.`);
    const kept = nextRing.values;
    if (kept !== ring.values) kept.set(ring.values as never);
    const placeOf = (row: number, time: number): number =>
      (row * capacity + ((time + capacity) % capacity)) * inner;
    let [read, written] = [0, 0];
    for (let row = 0; row < outer; row++) {
      for (let step = 0; step < steps; step++)
        for (let i = 0; i < inner; i++) kept[placeOf(row, now + step) + i] = x.values[read++];
      for (const lag of lags) {
        for (let step = 0; step < length; step++)
          for (let i = 0; i < inner; i++)
            taps.values[written++] = kept[placeOf(row, now - lag + step) + i];
      }
    }
    nextPosition.values[0] = (now + steps) % capacity;
  },
} satisfies Partial<Kernels>;
