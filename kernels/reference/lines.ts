// Kernels that go along each line of one dimension: running totals, and sorting.

import type { Kernel, Kernels, NdArray } from "../backend";
import { splitAt } from "../base/shape";
import type { DimAttrs } from "../signatures";
import { doublesOf, narrow, widen, wideZeros } from "./arrays";

function running(
  ofFloats: (total: number, value: number) => number,
  ofIntegers: (total: bigint, value: bigint) => bigint,
): Kernel<DimAttrs> {
  return ([x], [y], { dim }) => {
    const [outer, length, inner] = splitAt(x.shape, dim);
    const values = widen(x);
    const totals = wideZeros(y.dtype, values.length);
    for (let block = 0, at = 0; block < outer; block++) {
      for (let i = 0; i < length * inner; i++, at++) {
        if (i < inner) totals[at] = values[at];
        else if (totals instanceof Float64Array) {
          totals[at] = ofFloats(totals[at - inner], values[at] as number);
        } else totals[at] = ofIntegers(totals[at - inner], values[at] as bigint);
      }
    }
    narrow(y, totals);
  };
}

/** Compares the elements at two positions. NaN is the largest, and equal to itself. */
function comparator(x: NdArray): (i: number, j: number) => number {
  const values = x.dtype === "int64" ? x.values : doublesOf(x);
  return (i, j) => {
    const [a, b] = [values[i], values[j]];
    return a < b ? -1 : a > b ? 1 : Number(Number.isNaN(a)) - Number(Number.isNaN(b));
  };
}

export const lineKernels = {
  cumsum: running(
    (total, value) => total + value,
    (total, value) => total + value,
  ),

  cumprod: running(
    (total, value) => total * value,
    (total, value) => total * value,
  ),

  argsort([x], [index], { dim, descending }) {
    const [outer, length, inner] = splitAt(x.shape, dim);
    const count = index.shape[dim];
    const compare = comparator(x);
    const sign = descending ? -1 : 1;
    for (let block = 0; block < outer; block++) {
      for (let column = 0; column < inner; column++) {
        const start = block * length * inner + column;
        const order = Array.from({ length }, (_, i) => i).sort(
          (i, j) => sign * compare(start + i * inner, start + j * inner),
        );
        for (let i = 0; i < count; i++) {
          index.values[(block * count + i) * inner + column] = BigInt(order[i]);
        }
      }
    }
  },
} satisfies Partial<Kernels>;
