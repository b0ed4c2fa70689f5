// Matrix products. tfjs is only quick for one untransposed pair, so all are brought to that form.

import type { Kernels, NdArray } from "../backend";
import { batchIndices, unpacking } from "../reference/matmul";
import { sizeOf, type Shape } from "../base/shape";
import {
  allocate,
  call,
  download,
  entry,
  float32Kernel,
  upload,
  view,
  type HeapArray,
} from "./heap";
import { permute } from "./layout";
import { applyEpilogue } from "./math";

/** A stack of matrices, and which of them each product of the batch takes. */
interface Factor {
  readonly stack: HeapArray;
  readonly indices: readonly number[];
  readonly isTransposed: boolean;
}

function factor(x: NdArray, shape: Shape, batch: Shape, isTransposed: boolean): Factor {
  const stack = view(upload(x), [sizeOf(shape, 0, shape.length - 2), ...shape.slice(-2)]);
  return { stack, indices: batchIndices(shape, batch), isTransposed };
}

function transposed(x: Factor): Factor {
  return { ...x, isTransposed: !x.isTransposed };
}

function transposeEach(stack: HeapArray): HeapArray {
  return permute(stack, [0, 2, 1]);
}

/**
 * The time that `multiply` spends beside the useful arithmetic, in transposed elements: XNNPACK
 * packs the right factor for every product, and pads it to a multiple of 8 columns.
 */
function overhead(a: Factor, b: Factor, m: number, n: number, k: number): number {
  const packing = 3 * k * n;
  const padding = (m * k * (Math.ceil(n / 8) * 8 - n)) / 10;
  const transposing = (x: Factor): number => (x.isTransposed ? sizeOf(x.stack.shape) : 0);
  return a.indices.length * (packing + padding) + transposing(a) + transposing(b);
}

function multiply(a: Factor, b: Factor, m: number, n: number, k: number): HeapArray {
  const [left, right] = [a, b].map((x) => (x.isTransposed ? transposeEach(x.stack) : x.stack));
  const y = allocate([a.indices.length, m, n]);
  if (right.shape[0] === 1) {
    call("BatchMatMul", left, [1, left.shape[0] * m, k], 3, right, [1, k, n], 3, 0, 0, y);
    return y;
  }
  a.indices.forEach((_, i) => {
    const pair = [entry(left, a.indices[i]), entry(right, b.indices[i])];
    call("BatchMatMul", pair[0], [1, m, k], 3, pair[1], [1, k, n], 3, 0, 0, entry(y, i));
  });
  return y;
}

/** `a b`, or the transpose of `bᵀ aᵀ` where that is less work. */
function product(a: Factor, b: Factor, m: number, n: number): HeapArray {
  const k = a.stack.shape[a.isTransposed ? 1 : 2];
  const swapped = [transposed(b), transposed(a), n, m, k] as const;
  return overhead(a, b, m, n, k) <= overhead(...swapped) + a.indices.length * m * n
    ? multiply(a, b, m, n, k)
    : transposeEach(multiply(...swapped));
}

const linear: Kernels["linear"] = float32Kernel((inputs, [y], attrs) => {
  const [x, weight] = inputs;
  const [n, k] = weight.shape;
  const m = x.values.length / k;
  const left = factor(x, [m, k], [], false);
  const right = factor(weight, weight.shape, [], true);
  download(y, applyEpilogue(product(left, right, m, n), inputs, attrs, [n]));
});

export const matmulKernels = {
  matmul: float32Kernel((inputs, [y], attrs) => {
    const [a, b] = inputs;
    const batch = y.shape.slice(0, -2);
    const [m, n] = y.shape.slice(-2);
    const left = factor(a, a.shape, batch, attrs.transposeA);
    const right = factor(b, b.shape, batch, attrs.transposeB);
    download(y, applyEpilogue(product(left, right, m, n), inputs, attrs, [n]));
  }),

  linear,
  packedLinear: unpacking(linear),
} satisfies Partial<Kernels>;
