// Layer, group and RMS normalisation. They differ in whether a row is centred first, in the bias,
// and in which weight each element has.

import type { Kernel, Kernels } from "../backend";
import { sizeOf, type Spec } from "../base/shape";
import type { GroupNormAttrs, RowNormAttrs } from "../signatures";
import { floatsOf, narrow } from "./arrays";
import { activateInPlace } from "./loops";
import { centreInPlace, sumOf } from "./sum";

type Attrs = RowNormAttrs & Partial<GroupNormAttrs>;

/** Normalises `row` in place, and returns the factor that it was scaled by. `squares` is scratch. */
function normalize(
  row: Float64Array,
  squares: Float64Array,
  isCentred: boolean,
  eps: number,
): number {
  if (isCentred) centreInPlace(row);
  for (let i = 0; i < row.length; i++) squares[i] = row[i] * row[i];
  const scale = 1 / Math.sqrt(sumOf(squares) / row.length + eps);
  for (let i = 0; i < row.length; i++) row[i] *= scale;
  return scale;
}

/** The length of a row, and how many consecutive elements share a weight. */
function rowsOf(x: Spec, weight: Spec, { groups }: Attrs): [length: number, run: number] {
  return groups ? [sizeOf(x.shape, 1) / groups, sizeOf(x.shape, 2)] : [sizeOf(weight.shape), 1];
}

function forward(isCentred: boolean): Kernel<Attrs> {
  return (inputs, outputs, attrs) => {
    const [x, weight, bias] = inputs.map(floatsOf);
    const y = floatsOf(outputs[0]);
    const [length, run] = rowsOf(inputs[0], inputs[1], attrs);
    const row = new Float64Array(length);
    const squares = new Float64Array(length);
    for (let start = 0; start < x.length; start += length) {
      row.set(x.subarray(start, start + length));
      activateInPlace(row, attrs.before);
      normalize(row, squares, isCentred, attrs.eps);
      for (let i = 0; i < length; i++) {
        const own = Math.floor((start + i) / run) % weight.length;
        row[i] = row[i] * weight[own] + (isCentred ? bias[own] : 0);
      }
      activateInPlace(row, attrs.after);
      y.set(row, start);
    }
  };
}

function backward(isCentred: boolean): Kernel<Attrs> {
  return (inputs, outputs, attrs) => {
    const [dy, x, weight] = inputs.map(floatsOf);
    const dx = floatsOf(outputs[0]);
    const [length, run] = rowsOf(inputs[1], inputs[2], attrs);
    const [row, squares, weighted] = [0, 1, 2].map(() => new Float64Array(length));
    const dweight = new Float64Array(weight.length);
    const dbias = new Float64Array(weight.length);
    for (let start = 0; start < x.length; start += length) {
      row.set(x.subarray(start, start + length));
      const scale = normalize(row, squares, isCentred, attrs.eps);
      let sum = 0;
      let dot = 0;
      for (let i = 0; i < length; i++) {
        const [grad, own] = [dy[start + i], Math.floor((start + i) / run) % weight.length];
        dweight[own] += grad * row[i];
        dbias[own] += grad;
        weighted[i] = grad * weight[own];
        if (isCentred) sum += weighted[i];
        dot += weighted[i] * row[i];
      }
      for (let i = 0; i < length; i++) {
        dx[start + i] = (weighted[i] - (sum + row[i] * dot) / length) * scale;
      }
    }
    narrow(outputs[1], dweight);
    if (isCentred) narrow(outputs[2], dbias);
  };
}

export const rowNormKernels = {
  layerNorm: forward(true),
  layerNormGrad: backward(true),
  groupNorm: forward(true),
  groupNormGrad: backward(true),
  rmsNorm: forward(false),
  rmsNormGrad: backward(false),
} satisfies Partial<Kernels>;
