// Rotary position embeddings.

import type { Kernels } from "../backend";
import { broadcastStrides } from "../base/shape";
import { floatsOf, offsetAt } from "./arrays";

export const rotaryKernels = {
  rotary(inputs, [result], { transposed }) {
    const [x, cos, sin, y] = [...inputs, result].map(floatsOf);
    const { shape } = result;
    const strides = broadcastStrides(inputs[1].shape, shape);
    const half = shape[shape.length - 1] / 2;
    for (let row = 0; row < y.length; row += 2 * half) {
      const table = offsetAt(row, shape, strides);
      for (let i = 0, j = half; i < half; i++, j++) {
        const fromSecond = transposed ? sin[table + j] : -sin[table + i];
        const fromFirst = transposed ? -sin[table + i] : sin[table + j];
        const [first, second] = [x[row + i], x[row + j]];
        y[row + i] = first * cos[table + i] + second * fromSecond;
        y[row + j] = second * cos[table + j] + first * fromFirst;
      }
    }
  },
} satisfies Partial<Kernels>;
