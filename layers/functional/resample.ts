// Resampling one dimension, where each output is a weighted sum of a few inputs.

import { pointwise, tensor, type Tensor } from "../../autograd";

/** The inputs of one output, and their weights. Without weights, it copies its only input. */
export interface Taps {
  /** A position outside the input reads the nearest edge. */
  readonly positions: readonly number[];
  readonly weights?: readonly number[];
}

/** `x0 * w0 + x1 * w1 + ...`, for arguments that alternate between values and weights. */
const weightedSums = [1, 2, 3, 4].map((count) =>
  pointwise((...terms) =>
    Array.from({ length: count }, (_, i) => terms[2 * i].mul(terms[2 * i + 1])).reduce((a, b) =>
      a.add(b),
    ),
  ),
);

/** Gives dimension `dim` of `x` an entry for each of `outputs`. */
export function resample(x: Tensor, dim: number, outputs: readonly Taps[]): Tensor {
  const valuesOf = (tap: number): Tensor => {
    const [index, last] = [new Int32Array(outputs.length), x.shape[dim] - 1];
    outputs.forEach(({ positions }, i) => {
      index[i] = Math.min(Math.max(positions[tap] ?? positions[0] ?? 0, 0), last);
    });
    return x.indexSelect(dim, tensor(index));
  };
  if (outputs.every(({ weights }) => !weights)) return valuesOf(0);

  const shape = [outputs.length, ...x.shape.slice(dim + 1).map(() => 1)];
  const count = outputs.reduce((most, { positions }) => Math.max(most, positions.length), 1);
  const sums: Tensor[] = [];
  for (let first = 0; first < count; first += weightedSums.length) {
    const length = Math.min(count - first, weightedSums.length);
    const terms = Array.from({ length }, (_, i) => {
      const shares = new (x.dtype === "float32" ? Float32Array : Float64Array)(outputs.length);
      outputs.forEach(({ weights = [1] }, at) => (shares[at] = weights[first + i] ?? 0));
      return [valuesOf(first + i), tensor(shares, { shape, dtype: x.dtype })];
    });
    sums.push(weightedSums[length - 1](...terms.flat()));
  }
  return sums.reduce((a, b) => a.add(b));
}

/** The weight of an input at `distance`, for linear interpolation. */
export function linearWeight(distance: number): number {
  return Math.max(1 - Math.abs(distance), 0);
}

/** The weight of an input at `distance`, for Keys' cubic with the slope `a` at a distance of 1. */
export function cubicWeight(distance: number, a: number): number {
  const d = Math.abs(distance);
  if (d <= 1) return ((a + 2) * d - (a + 3)) * d * d + 1;
  return d < 2 ? (((d - 5) * d + 8) * d - 4) * a : 0;
}
