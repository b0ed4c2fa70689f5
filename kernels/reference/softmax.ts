// Softmax, its logarithm, cross-entropy, and their gradients.

import type { Kernels, NdArray } from "../backend";
import { IndexError } from "../base/errors";
import { splitAt, type Shape } from "../base/shape";
import { doublesOf, floatsOf, type FloatArray } from "./arrays";
import { sumOf } from "./sum";

/** Visits each line of elements along `dim`: those from `start` up to `end`, `step` apart. */
function forEachLine(
  shape: Shape,
  dim: number,
  visit: (start: number, end: number, step: number) => void,
): void {
  const [outer, length, inner] = splitAt(shape, dim);
  for (let block = 0; block < outer; block++) {
    const start = block * length * inner;
    for (let i = 0; i < inner; i++) visit(start + i, start + length * inner, inner);
  }
}

function largestOf(x: FloatArray, start: number, end: number, step: number): number {
  let largest = -Infinity;
  for (let i = start; i < end; i += step) largest = Math.max(largest, x[i]);
  return largest;
}

/** Fills `powers` with `exp(x - shift)` along one line, and returns their sum. */
function exponentiate(
  powers: Float64Array,
  x: FloatArray,
  start: number,
  step: number,
  shift: number,
): number {
  for (let i = 0; i < powers.length; i++) powers[i] = Math.exp(x[start + i * step] - shift);
  return sumOf(powers);
}

function checkedLabels(labels: NdArray, classes: number, ignoreIndex: number): Float64Array {
  const values = doublesOf(labels);
  for (let row = 0; row < values.length; row++) {
    if (values[row] !== ignoreIndex && (values[row] < 0 || values[row] >= classes)) {
      throw new IndexError(
        `crossEntropy: label ${labels.values[row]} at row ${row} is out of range for ${classes} classes`,
      );
    }
  }
  return values;
}

export const softmaxKernels = {
  softmax(inputs, outputs, { dim }) {
    const [x, y] = [...inputs, ...outputs].map(floatsOf);
    const powers = new Float64Array(inputs[0].shape[dim]);
    forEachLine(inputs[0].shape, dim, (start, end, step) => {
      const largest = largestOf(x, start, end, step);
      const sum = exponentiate(powers, x, start, step, largest);
      for (let i = 0; i < powers.length; i++) y[start + i * step] = powers[i] / sum;
    });
  },

  softmaxGrad(inputs, outputs, { dim }) {
    const [dy, y, dx] = [...inputs, ...outputs].map(floatsOf);
    forEachLine(inputs[0].shape, dim, (start, end, step) => {
      let dot = 0;
      for (let i = start; i < end; i += step) dot += dy[i] * y[i];
      for (let i = start; i < end; i += step) dx[i] = y[i] * (dy[i] - dot);
    });
  },

  logSoftmax(inputs, outputs, { dim }) {
    const [x, y] = [...inputs, ...outputs].map(floatsOf);
    const powers = new Float64Array(inputs[0].shape[dim]);
    forEachLine(inputs[0].shape, dim, (start, end, step) => {
      const largest = largestOf(x, start, end, step);
      const logSum = Math.log(exponentiate(powers, x, start, step, largest));
      for (let i = start; i < end; i += step) y[i] = x[i] - largest - logSum;
    });
  },

  logSoftmaxGrad(inputs, outputs, { dim }) {
    const [dy, y, dx] = [...inputs, ...outputs].map(floatsOf);
    forEachLine(inputs[0].shape, dim, (start, end, step) => {
      let sum = 0;
      for (let i = start; i < end; i += step) sum += dy[i];
      for (let i = start; i < end; i += step) dx[i] = dy[i] - Math.exp(y[i]) * sum;
    });
  },

  crossEntropy([logits, labels], outputs, { ignoreIndex }) {
    const [x, losses] = [logits, ...outputs].map(floatsOf);
    const classes = logits.shape[1];
    const powers = new Float64Array(classes);
    checkedLabels(labels, classes, ignoreIndex).forEach((label, row) => {
      const start = row * classes;
      const largest = largestOf(x, start, start + classes, 1);
      const logSum = Math.log(exponentiate(powers, x, start, 1, largest));
      losses[row] = label === ignoreIndex ? 0 : logSum - (x[start + label] - largest);
    });
  },

  crossEntropyGrad([dlosses, logits, labels], outputs, { ignoreIndex }) {
    const [dy, x, dx] = [dlosses, logits, ...outputs].map(floatsOf);
    const classes = logits.shape[1];
    const powers = new Float64Array(classes);
    checkedLabels(labels, classes, ignoreIndex).forEach((label, row) => {
      const start = row * classes;
      const end = start + classes;
      if (label === ignoreIndex) {
        dx.fill(0, start, end);
        return;
      }
      const largest = largestOf(x, start, end, 1);
      const sum = exponentiate(powers, x, start, 1, largest);
      for (let i = 0; i < classes; i++) {
        dx[start + i] = dy[row] * (powers[i] / sum - Number(i === label));
      }
    });
  },
} satisfies Partial<Kernels>;
