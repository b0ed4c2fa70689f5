// Random numbers that initialisers need, and that no kernel draws.

import { rand, randn, untraced } from "../../autograd";

/** A source of numbers that are uniform on [0, 1). */
function uniformSource(): () => number {
  let block: ArrayLike<number> = [];
  let next = 0;
  return () => {
    if (next === block.length) {
      block = untraced(() => rand([4096], { dtype: "float64" }).data() as Float64Array);
      next = 0;
    }
    return block[next++];
  };
}

/** Rejection sampling. For any range, at least one proposal in three is accepted. */
function normalBetween(low: number, high: number, uniform: () => number): number {
  if (high <= 0 && low < 0) return -normalBetween(-high, -low, uniform);
  for (;;) {
    if (low >= 0) {
      const rate = (low + Math.hypot(low, 2)) / 2;
      const z = low - Math.log1p(uniform() * Math.expm1(rate * (low - high))) / rate;
      if (uniform() < Math.exp(-((z - rate) ** 2) / 2)) return z;
    } else if (high - low < 2.5) {
      const z = low + uniform() * (high - low);
      if (uniform() < Math.exp(-(z ** 2) / 2)) return z;
    } else {
      const z = Math.sqrt(-2 * Math.log1p(-uniform())) * Math.cos(2 * Math.PI * uniform());
      if (z >= low && z <= high) return z;
    }
  }
}

/** `count` draws of the standard normal distribution, given that they are from `low` to `high`. */
export function truncatedNormal(count: number, low: number, high: number): Float64Array {
  const uniform = uniformSource();
  return new Float64Array(count).map(() => normalBetween(low, high, uniform));
}

function dot(a: Float64Array, b: Float64Array): number {
  let sum = 0;
  for (let i = 0; i < a.length; i++) sum += a[i] * b[i];
  return sum;
}

/** A random `[rows, columns]` matrix with orthonormal rows, by Gram-Schmidt. `rows <= columns`. */
export function orthonormalRows(rows: number, columns: number): Float64Array {
  const all = untraced(() => randn([rows, columns], { dtype: "float64" }).data() as Float64Array);
  const done: Float64Array[] = [];
  while (done.length < rows) {
    const row = all.subarray(done.length * columns, (done.length + 1) * columns);
    for (const other of done) {
      const share = dot(row, other);
      for (let i = 0; i < columns; i++) row[i] -= share * other[i];
    }
    const length = Math.sqrt(dot(row, row));
    for (let i = 0; i < columns; i++) row[i] /= length;
    done.push(row);
  }
  return all;
}
