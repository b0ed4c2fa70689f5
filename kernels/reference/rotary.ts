// Rotary position embeddings.

import type { Kernels } from "../backend";
import { broadcastStrides } from "../base/shape";
import { floatsOf, offsetAt } from "./arrays";

export const rotaryKernels = {
  rotary(inputs, [result], { transposed }) {
    const [x, cos, sin, y] = [...inputs, result].map(floatsOf);
    const { shape } = result;
    const strides = inputs.slice(1).map((table) => broadcastStrides(table.shape, shape));
    const half = shape[shape.length - 1] / 2;
    for (let row = 0; row < y.length; row += 2 * half) {
      const [c, s] = strides.map((each) => offsetAt(row, shape, each));
      for (let i = 0, j = half; i < half; i++, j++) {
        const fromSecond = transposed ? sin[s + j] : -sin[s + i];
        const fromFirst = transposed ? -sin[s + i] : sin[s + j];
        const [first, second] = [x[row + i], x[row + j]];
        y[row + i] = first * cos[c + i] + second * fromSecond;
        y[row + j] = second * cos[c + j] + first * fromFirst;
      }
    }
  },
} satisfies Partial<Kernels>;
