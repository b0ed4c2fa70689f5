// The matrix product and the epilogue that matmul, linear and convolution share.

import type { NdArray } from "../backend";
import { DTypeError } from "../base/errors";
import type { Epilogue } from "../signatures";
import { narrow, widen, type WideArray } from "./arrays";
import { elementwiseKernels } from "./elementwise";
import { activateInPlace } from "./loops";

/** Element `(i, j)` is `values[offset + i * rowStride + j * columnStride]`. */
export interface Matrix<Values = WideArray> {
  readonly values: Values;
  readonly offset: number;
  readonly rowStride: number;
  readonly columnStride: number;
}

type Product<Operand> = (
  y: Operand,
  a: Operand,
  b: Operand,
  m: number,
  n: number,
  k: number,
) => void;

export function matrix(values: WideArray, offset: number, rowStride: number): Matrix {
  return { values, offset, rowStride, columnStride: 1 };
}

export function transposed({ values, offset, rowStride, columnStride }: Matrix): Matrix {
  return { values, offset, rowStride: columnStride, columnStride: rowStride };
}

const addFloatProduct: Product<Matrix<Float64Array>> = (y, a, b, m, n, k) => {
  const { values: left, columnStride: leftStep } = a;
  const { values: right, rowStride: rightStep, columnStride: next } = b;
  // Four columns at a time, so that an addition need not wait for the one before it.
  for (let j = 0, width = 4; j < n; j += width) {
    if (j + width > n) width = 1;
    for (let i = 0; i < m; i++) {
      let atLeft = a.offset + i * a.rowStride;
      let atRight = b.offset + j * next;
      let sum0 = 0;
      let sum1 = 0;
      let sum2 = 0;
      let sum3 = 0;
      for (let p = 0; p < k; p++, atLeft += leftStep, atRight += rightStep) {
        const factor = left[atLeft];
        sum0 += factor * right[atRight];
        if (width === 1) continue;
        sum1 += factor * right[atRight + next];
        sum2 += factor * right[atRight + 2 * next];
        sum3 += factor * right[atRight + 3 * next];
      }
      const at = y.offset + i * y.rowStride + j * y.columnStride;
      y.values[at] += sum0;
      if (width === 1) continue;
      y.values[at + y.columnStride] += sum1;
      y.values[at + 2 * y.columnStride] += sum2;
      y.values[at + 3 * y.columnStride] += sum3;
    }
  }
};

const addIntegerProduct: Product<Matrix<BigInt64Array>> = (y, a, b, m, n, k) => {
  for (let i = 0; i < m; i++) {
    for (let j = 0; j < n; j++) {
      let sum = 0n;
      for (let p = 0; p < k; p++) {
        const left = a.values[a.offset + i * a.rowStride + p * a.columnStride];
        const right = b.values[b.offset + p * b.rowStride + j * b.columnStride];
        sum = BigInt.asIntN(64, sum + BigInt.asIntN(64, left * right));
      }
      y.values[y.offset + i * y.rowStride + j * y.columnStride] += sum;
    }
  }
};

/** `y [m, n] += a [m, k] b [k, n]`, where all three have the same wide type. */
export const addProduct: Product<Matrix> = (y, a, b, m, n, k) => {
  const add = y.values instanceof Float64Array ? addFloatProduct : addIntegerProduct;
  (add as Product<Matrix>)(y, a, b, m, n, k);
};

/** Adds each of `terms` to `repeat` neighbouring sums, starting over until the sums run out. */
function addCyclically(sums: WideArray, terms: WideArray, repeat: number): void {
  for (let at = 0; at < sums.length;) {
    for (let term = 0; term < terms.length; term++) {
      const end = at + repeat;
      if (sums instanceof Float64Array) for (; at < end; at++) sums[at] += terms[term] as number;
      else for (; at < end; at++) sums[at] += terms[term] as bigint;
    }
  }
}

/** Stores `activation(sums + bias + residual)`. Each bias covers `biasRepeat` neighbours. */
export function finishProduct(
  y: NdArray,
  sums: WideArray,
  inputs: readonly NdArray[],
  { bias, residual, activation }: Epilogue,
  biasRepeat: number,
): void {
  if (bias) addCyclically(sums, widen(inputs[2]), biasRepeat);
  if (residual) addCyclically(sums, widen(inputs[bias ? 3 : 2]), 1);
  if (sums instanceof Float64Array) activateInPlace(sums, activation);
  else if (activation && activation !== "relu") {
    throw new DTypeError(`${activation}: expected a float dtype, got ${y.dtype}`);
  }
  narrow(y, sums);
  // The sign of an integer is only known once it has wrapped around.
  if (activation && sums instanceof BigInt64Array) elementwiseKernels.relu([y], [y], {});
}
