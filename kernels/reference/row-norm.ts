// Layer and RMS normalisation. They differ in whether a row is centred first, and in the bias.

import type { Kernel, Kernels } from "../backend";
import type { NormAttrs, RowNormAttrs } from "../signatures";
import { floatsOf, narrow } from "./arrays";
import { activateInPlace } from "./loops";
import { sumOf } from "./sum";

/** Normalises `row` in place, and returns the factor that it was scaled by. `squares` is scratch. */
function normalize(
  row: Float64Array,
  squares: Float64Array,
  isCentred: boolean,
  eps: number,
): number {
  const mean = isCentred ? sumOf(row) / row.length : 0;
  for (let i = 0; i < row.length; i++) {
    row[i] -= mean;
    squares[i] = row[i] * row[i];
  }
  const scale = 1 / Math.sqrt(sumOf(squares) / row.length + eps);
  for (let i = 0; i < row.length; i++) row[i] *= scale;
  return scale;
}

function forward(isCentred: boolean): Kernel<RowNormAttrs> {
  return (inputs, outputs, { eps, before, after }) => {
    const [x, weight, bias] = inputs.map(floatsOf);
    const y = floatsOf(outputs[0]);
    const row = new Float64Array(weight.length);
    const squares = new Float64Array(weight.length);
    for (let start = 0; start < x.length; start += row.length) {
      row.set(x.subarray(start, start + row.length));
      activateInPlace(row, before);
      normalize(row, squares, isCentred, eps);
      for (let i = 0; i < row.length; i++) row[i] = row[i] * weight[i] + (isCentred ? bias[i] : 0);
      activateInPlace(row, after);
      y.set(row, start);
    }
  };
}

function backward(isCentred: boolean): Kernel<NormAttrs> {
  return (inputs, outputs, { eps }) => {
    const [dy, x, weight] = inputs.map(floatsOf);
    const dx = floatsOf(outputs[0]);
    const { length } = weight;
    const row = new Float64Array(length);
    const squares = new Float64Array(length);
    const dweight = new Float64Array(length);
    const dbias = new Float64Array(length);
    for (let start = 0; start < x.length; start += length) {
      row.set(x.subarray(start, start + length));
      const scale = normalize(row, squares, isCentred, eps);
      let sum = 0;
      let dot = 0;
      for (let i = 0; i < length; i++) {
        const grad = dy[start + i];
        dweight[i] += grad * row[i];
        dbias[i] += grad;
        if (isCentred) sum += grad * weight[i];
        dot += grad * weight[i] * row[i];
      }
      for (let i = 0; i < length; i++) {
        dx[start + i] = (dy[start + i] * weight[i] - (sum + row[i] * dot) / length) * scale;
      }
    }
    narrow(outputs[1], dweight);
    if (isCentred) narrow(outputs[2], dbias);
  };
}

export const rowNormKernels = {
  layerNorm: forward(true),
  layerNormGrad: backward(true),
  rmsNorm: forward(false),
  rmsNormGrad: backward(false),
} satisfies Partial<Kernels>;
