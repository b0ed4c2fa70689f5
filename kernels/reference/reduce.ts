// Reductions. Each moves the reduced dimensions last, so that an output is a function of one row.

import type { Kernel, Kernels, NdArray } from "../backend";
import type { DimAttrs, ReduceAttrs } from "../signatures";
import { doublesOf, narrow, widen, wideZeros, type WideArray } from "./arrays";
import { permuted } from "./copy";
import { sumOf } from "./sum";

type RowFunction<Values, Result> = (values: Values, start: number, end: number) => Result;

function asRows(x: NdArray, dims: readonly number[]): NdArray {
  const kept = x.shape.map((_, dim) => dim).filter((dim) => !dims.includes(dim));
  return permuted(x, [...kept, ...dims]);
}

function productOf(values: Float64Array, start: number, end: number): number {
  let product = 1;
  for (let i = start; i < end; i++) product *= values[i];
  return product;
}

function integerSumOf(values: BigInt64Array, start: number, end: number): bigint {
  let sum = 0n;
  for (let i = start; i < end; i++) sum = BigInt.asIntN(64, sum + values[i]);
  return sum;
}

function integerProductOf(values: BigInt64Array, start: number, end: number): bigint {
  let product = 1n;
  for (let i = start; i < end; i++) product = BigInt.asIntN(64, product * values[i]);
  return product;
}

/** The position of the first NaN, or else of the first largest (`sign` 1) or smallest element. */
function findExtreme(values: WideArray, start: number, end: number, sign: 1 | -1): number {
  let best = start;
  if (values instanceof Float64Array) {
    for (let i = start; i < end; i++) {
      if (Number.isNaN(values[i])) return i;
      if (sign * values[i] > sign * values[best]) best = i;
    }
  } else {
    for (let i = start; i < end; i++) {
      if (sign > 0 ? values[i] > values[best] : values[i] < values[best]) best = i;
    }
  }
  return best;
}

function reduction(
  ofFloats: RowFunction<Float64Array, number>,
  ofIntegers: RowFunction<BigInt64Array, bigint>,
): Kernel<ReduceAttrs> {
  return ([x], [y], { dims }) => {
    const rows = widen(asRows(x, dims));
    const results = wideZeros(y.dtype, y.values.length);
    const length = rows.length / results.length;
    for (let row = 0, start = 0; row < results.length; row++, start += length) {
      results[row] =
        rows instanceof Float64Array
          ? ofFloats(rows, start, start + length)
          : ofIntegers(rows, start, start + length);
    }
    narrow(y, results);
  };
}

/** As in PyTorch, there is no extreme of nothing: the operator refuses an empty row. */
function extreme(sign: 1 | -1): Kernel<ReduceAttrs> {
  return reduction(
    (values, start, end) => values[findExtreme(values, start, end, sign)],
    (values, start, end) => values[findExtreme(values, start, end, sign)],
  );
}

function indexOfExtreme(sign: 1 | -1): Kernel<DimAttrs> {
  return ([x], [index], { dim }) => {
    const rows = widen(asRows(x, [dim]));
    const length = x.shape[dim];
    for (let row = 0, start = 0; row < index.values.length; row++, start += length) {
      index.values[row] = BigInt(findExtreme(rows, start, start + length, sign) - start);
    }
  };
}

export const reduceKernels = {
  sum: reduction(sumOf, integerSumOf),
  prod: reduction(productOf, integerProductOf),
  amax: extreme(1),
  amin: extreme(-1),
  argmax: indexOfExtreme(1),
  argmin: indexOfExtreme(-1),

  mean([x], [{ values: means }], { dims }) {
    const rows = doublesOf(asRows(x, dims));
    const length = rows.length / means.length;
    for (let row = 0; row < means.length; row++) {
      means[row] = sumOf(rows, row * length, (row + 1) * length) / length;
    }
  },
} satisfies Partial<Kernels>;
