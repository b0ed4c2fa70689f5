// Resampling one dimension, where each output is a weighted sum of a few inputs.

import { tensor, type Tensor } from "../../autograd";

/** The inputs of one output, and their weights. Without weights, it copies its only input. */
export interface Taps {
  /** A position outside the input reads the nearest edge. */
  readonly positions: readonly number[];
  readonly weights?: readonly number[];
}

/** Gives dimension `dim` of `x` an entry for each of `outputs`. */
export function resample(x: Tensor, dim: number, outputs: readonly Taps[]): Tensor {
  const { length } = outputs;
  const count = outputs.reduce((most, { positions }) => Math.max(most, positions.length), 1);
  const index = new Int32Array(count * length);
  const shares = new Float64Array(count * length);
  outputs.forEach(({ positions, weights = [1] }, i) => {
    for (let tap = 0; tap < count; tap++) {
      const position = positions[Math.min(tap, positions.length - 1)] ?? 0;
      index[tap * length + i] = Math.min(Math.max(position, 0), x.shape[dim] - 1);
      shares[tap * length + i] = weights[tap] ?? 0;
    }
  });
  const gathered = x.indexSelect(dim, tensor(index));
  if (outputs.every(({ weights }) => !weights)) return gathered;
  const shape = [count, length, ...x.shape.slice(dim + 1).map(() => 1)];
  const weights = tensor(shares, { shape, dtype: x.dtype });
  return gathered.unflatten(dim, [count, length]).mul(weights).sum(dim);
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
