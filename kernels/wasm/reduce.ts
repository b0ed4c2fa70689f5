// Reductions, and the softmax and pooling kernels that are built on them.

import type { Kernel, Kernels, NdArray } from "../backend";
import { averageSpans } from "../geometry/window";
import { sizeOf, splitAt } from "../base/shape";
import type { DimAttrs, ReduceAttrs } from "../signatures";
import {
  allocate,
  call,
  download,
  float32Code,
  float32Kernel,
  upload,
  view,
  type HeapArray,
} from "./heap";
import { permute } from "./layout";
import { apply, div, sub } from "./math";
import { isAllFinite, sumRows } from "./sum";

/** `x` as a matrix with a row for each element of its reduction over `dims`. */
function uploadRows(x: NdArray, dims: readonly number[]): HeapArray {
  const kept = x.shape.map((_, dim) => dim).filter((dim) => !dims.includes(dim));
  const length = sizeOf(dims.map((dim) => x.shape[dim]));
  return view(permute(upload(x), [...kept, ...dims]), [x.values.length / length, length]);
}

/** `[count, length] -> [count, 1]`. NaN may be passed over. */
function extremeOfRows(name: "Max" | "Min", rows: HeapArray): HeapArray {
  const extremes = allocate([rows.shape[0], 1]);
  call(name, rows, float32Code, rows.shape[1], extremes);
  return extremes;
}

function extreme(name: "Max" | "Min"): Kernel<ReduceAttrs> {
  return float32Kernel(([x], [y], { dims }) => {
    const rows = uploadRows(x, dims);
    if (!isAllFinite(rows)) return false;
    download(y, extremeOfRows(name, rows));
  });
}

/** Sigmoid uses SIMD, and Exp does not. Up to x = 0, `1 - sigmoid(x)` loses no digits. */
function expOfNonPositive(x: HeapArray): HeapArray {
  const sigmoid = apply("sigmoid", [x]);
  return div(sigmoid, sub(1, sigmoid));
}

/** A kernel that maps each line along `dim` to one of the same length. */
function alongLines(ofRows: (rows: HeapArray) => HeapArray): Kernel<DimAttrs> {
  return float32Kernel(([x], [y], { dim }) => {
    const [outer, length, inner] = splitAt(x.shape, dim);
    const rows = ofRows(uploadRows(x, [dim]));
    download(y, permute(view(rows, [outer, inner, length]), [0, 2, 1]));
  });
}

export const reduceKernels = {
  sum: float32Kernel(([x], [y], { dims }) => download(y, sumRows(uploadRows(x, dims)))),

  mean: float32Kernel(([x], [y], { dims }) => {
    const rows = uploadRows(x, dims);
    download(y, div(sumRows(rows), rows.shape[1]));
  }),

  amax: extreme("Max"),
  amin: extreme("Min"),

  // tfjs's Softmax keeps an operator in the heap for every length it has seen.
  softmax: alongLines((rows) => {
    const powers = expOfNonPositive(sub(rows, extremeOfRows("Max", rows)));
    return div(powers, sumRows(powers));
  }),

  logSoftmax: alongLines((rows) => {
    const shifted = sub(rows, extremeOfRows("Max", rows));
    return sub(shifted, apply("log", [sumRows(expOfNonPositive(shifted))]));
  }),

  // Only over whole planes. tfjs's AvgPool and MaxPool keep a buffer in the heap for every size they
  // have seen, and its MaxPoolWithArgmax is wrong for a window without a positive element.
  avgPool: float32Kernel(([x], [y], attrs) => {
    if (sizeOf(y.shape, 2) !== 1) return false;
    const [[rows], [columns]] = averageSpans(x.shape, y.shape, attrs);
    const area = sizeOf(x.shape, 2);
    if ((rows.end - rows.start) * (columns.end - columns.start) !== area) return false;
    const sums = sumRows(view(upload(x), [y.values.length, area]));
    download(y, div(sums, rows.divisor * columns.divisor));
  }),
} satisfies Partial<Kernels>;
