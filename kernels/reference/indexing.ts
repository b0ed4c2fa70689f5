// Kernels that read or write at positions given by an array of indices.

import type { Kernels, NdArray } from "../backend";
import { ArgumentError, IndexError } from "../base/errors";
import { splitAt, type Shape } from "../base/shape";
import { copyInto, doublesOf, narrow, widen, wideZeros } from "./arrays";
import { bitsOf, copyRun } from "./copy";

/** Where each run of `length` elements of the dense operand starts in the indexed one. */
interface Runs {
  readonly starts: Uint32Array;
  readonly length: number;
}

function checkedIndices(name: string, index: NdArray, shape: Shape, dim: number): Float64Array {
  const indices = doublesOf(index);
  for (let i = 0; i < indices.length; i++) {
    if (indices[i] < 0 || indices[i] >= shape[dim]) {
      throw new IndexError(
        `${name}: index ${index.values[i]} is out of range for dimension ${dim} of size ${shape[dim]}`,
      );
    }
  }
  return indices;
}

/** Each index picks one element of an array of `shape`. */
function elementRuns(name: string, index: NdArray, shape: Shape, dim: number): Runs {
  const indices = checkedIndices(name, index, shape, dim);
  const [outer, count, inner] = splitAt(index.shape, dim);
  const starts = new Uint32Array(indices.length);
  for (let block = 0, at = 0; block < outer; block++) {
    for (let row = 0; row < count; row++) {
      for (let i = 0; i < inner; i++, at++) {
        starts[at] = (block * shape[dim] + indices[at]) * inner + i;
      }
    }
  }
  return { starts, length: 1 };
}

/** Each index picks a whole slice of an array of `shape`. */
function sliceRuns(name: string, index: NdArray, shape: Shape, dim: number): Runs {
  const indices = checkedIndices(name, index, shape, dim);
  const [outer, size, inner] = splitAt(shape, dim);
  const starts = new Uint32Array(outer * indices.length);
  for (let block = 0, at = 0; block < outer; block++) {
    for (let i = 0; i < indices.length; i++) starts[at++] = (block * size + indices[i]) * inner;
  }
  return { starts, length: inner };
}

function readRuns(y: NdArray, x: NdArray, { starts, length }: Runs): void {
  const target = bitsOf(y.values);
  const source = bitsOf(x.values);
  for (let i = 0; i < starts.length; i++) copyRun(target, i * length, source, starts[i], length);
}

function sumRuns(y: NdArray, source: NdArray, { starts, length }: Runs): void {
  const terms = widen(source);
  const sums = wideZeros(y.dtype, y.values.length);
  for (let run = 0; run < starts.length; run++) {
    const to = starts[run];
    const from = run * length;
    if (sums instanceof Float64Array) {
      for (let i = 0; i < length; i++) sums[to + i] += terms[from + i] as number;
    } else {
      for (let i = 0; i < length; i++) sums[to + i] += terms[from + i] as bigint;
    }
  }
  narrow(y, sums);
}

export const indexingKernels = {
  gather([x, index], [y], { dim }) {
    readRuns(y, x, elementRuns("gather", index, x.shape, dim));
  },

  scatterSum([source, index], [y], { dim }) {
    sumRuns(y, source, elementRuns("scatterSum", index, y.shape, dim));
  },

  scatter([x, index, source], [y], { dim }) {
    const { starts } = elementRuns("scatter", index, y.shape, dim);
    copyInto(y.values, x.values);
    const target = bitsOf(y.values);
    const written = bitsOf(source.values);
    for (let i = 0; i < starts.length; i++) copyRun(target, starts[i], written, i, 1);
  },

  indexSelect([x, index], [y], { dim, refusal }) {
    if (refusal !== undefined && index.values[0]) throw new ArgumentError(refusal);
    readRuns(y, x, sliceRuns("indexSelect", index, x.shape, dim));
  },

  indexSum([source, index], [y], { dim }) {
    sumRuns(y, source, sliceRuns("indexSum", index, y.shape, dim));
  },
} satisfies Partial<Kernels>;
