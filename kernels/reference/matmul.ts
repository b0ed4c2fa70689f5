// Batched matrix products.

import type { Kernels, NdArray } from "../backend";
import { broadcastStrides, sizeOf, type Shape } from "../base/shape";
import { widen, wideZeros } from "./arrays";
import { permuted } from "./copy";
import { addProduct, finishProduct, matrix, transposed, type Matrix } from "./product";

/** For each matrix of a result whose leading dimensions are `batch`, the one it takes from `x`. */
export function batchIndices(x: Shape, batch: Shape): number[] {
  const strides = broadcastStrides(x.slice(0, -2), batch);
  return batch.reduce(
    (indices, size, dim) =>
      indices.flatMap((index) => Array.from({ length: size }, (_, i) => index + i * strides[dim])),
    [0],
  );
}

function factors(x: NdArray, batch: Shape, isTransposed: boolean): Matrix[] {
  const values = widen(x);
  const [rows, columns] = x.shape.slice(-2);
  const stored = batchIndices(x.shape, batch).map((i) =>
    matrix(values, i * rows * columns, columns),
  );
  return isTransposed ? stored.map(transposed) : stored;
}

const linear: Kernels["linear"] = (inputs, [y], attrs) => {
  const [x, weight] = inputs;
  const [n, k] = weight.shape;
  const m = sizeOf(y.shape) / n;
  const sums = wideZeros(y.dtype, m * n);
  const right = transposed(matrix(widen(weight), 0, k));
  addProduct(matrix(sums, 0, n), matrix(widen(x), 0, k), right, m, n, k);
  finishProduct(y, sums, inputs, attrs, 1);
};

/** The kernel `packedLinear`, from a backend's `linear`. */
export function unpacking(plain: Kernels["linear"]): Kernels["packedLinear"] {
  return ([x, panels, ...rest], outputs, attrs) => {
    const shape = [attrs.features, panels.shape[1]];
    const values = permuted(panels, [0, 2, 1]).values.subarray(0, sizeOf(shape));
    return plain([x, { shape, dtype: panels.dtype, values }, ...rest], outputs, attrs);
  };
}

export const matmulKernels = {
  matmul(inputs, [y], attrs) {
    const [a, b] = inputs;
    const batch = y.shape.slice(0, -2);
    const [m, n] = y.shape.slice(-2);
    const k = a.shape[a.shape.length - (attrs.transposeA ? 2 : 1)];
    const left = factors(a, batch, attrs.transposeA);
    const right = factors(b, batch, attrs.transposeB);
    const sums = wideZeros(y.dtype, y.values.length);
    left.forEach((_, i) => addProduct(matrix(sums, i * m * n, n), left[i], right[i], m, n, k));
    finishProduct(y, sums, inputs, attrs, 1);
  },

  linear,
  packedLinear: unpacking(linear),
  packWeight(weights, [panels], { transposed }) {
    const [, k, width] = panels.shape;
    const to = (panels.values as Float64Array).fill(0);
    let column = 0;
    for (const { shape, values } of weights) {
      const [n, from] = [shape[transposed ? 1 : 0], values as Float64Array];
      for (let j = 0; j < n; j++, column++) {
        const first = (column - (column % width)) * k + (column % width);
        for (let i = 0; i < k; i++)
          to[first + i * width] = from[transposed ? i * n + j : j * k + i];
      }
    }
  },
} satisfies Partial<Kernels>;
