// Recurrent layers over a whole sequence, and their gradients.

import type { Kernels, NdArray } from "../backend";
import { cellSizes } from "../geometry/recurrent";
import type { Cell } from "../signatures";
import { allocate, floatsOf, type FloatArray } from "./arrays";

/** Sets `y` to `a b`, or to `a bᵀ`. */
export type Multiply = (y: NdArray, a: NdArray, b: NdArray, transposeB: boolean) => void;

const sigmoid = (x: number): number => 1 / (1 + Math.exp(-x));

/** The part `[batch, width]` of `x` for one step. */
function stepOf({ values, shape, dtype }: NdArray, step: number): NdArray & { values: FloatArray } {
  const size = shape[1] * shape[2];
  return {
    values: values.subarray(step * size, (step + 1) * size) as FloatArray,
    shape: shape.slice(1),
    dtype,
  };
}

/** One unit of one sample. Gate `g` of it is at `gate + g * size`, and saved value `s` at `kept + s * size`. */
type Unit = (at: number, gate: number, kept: number) => void;

function forEachUnit(cell: Cell, batch: number, size: number, visit: Unit): void {
  const { gates, saved } = cellSizes[cell];
  for (let row = 0; row < batch; row++) {
    for (let unit = 0; unit < size; unit++)
      visit(row * size + unit, row * gates * size + unit, row * saved * size + unit);
  }
}

function inOrder(steps: number, reverse: boolean): number[] {
  return Array.from({ length: steps }, (_, i) => (reverse ? steps - 1 - i : i));
}

/** The kernels, with their matrix products left to `multiply`, which a backend may do faster. */
export function recurrentKernels(multiply: Multiply): Pick<Kernels, "recurrent" | "recurrentGrad"> {
  return {
    recurrent([gates, weight, bias, h0, c0], outputs, { cell, reverse }) {
      const [y, saved] = [outputs[0], outputs[outputs.length - 1]];
      const [steps, batch, size] = y.shape;
      const product = allocate(gates.shape.slice(1), y.dtype);
      const [fromHidden, biases] = [product, bias].map(floatsOf);
      const c = floatsOf(outputs[1]);
      if (c0) c.set(floatsOf(c0));
      let previous = h0;
      for (const step of inOrder(steps, reverse)) {
        multiply(product, previous, weight, true);
        const [x, h, keep] = [gates, y, saved].map((each) => stepOf(each, step).values);
        const before = floatsOf(previous);
        forEachUnit(cell, batch, size, (at, gate, kept) => {
          const hidden = (g: number): number =>
            fromHidden[gate + g * size] + biases[(at % size) + g * size];
          const sum = (g: number): number => x[gate + g * size] + hidden(g);
          if (cell === "lstm") {
            const [i, f, g, o] = [
              sigmoid(sum(0)),
              sigmoid(sum(1)),
              Math.tanh(sum(2)),
              sigmoid(sum(3)),
            ];
            c[at] = f * c[at] + i * g;
            h[at] = o * Math.tanh(c[at]);
            [i, f, g, o, c[at]].forEach((value, s) => (keep[kept + s * size] = value));
          } else if (cell === "gru") {
            const [r, z] = [sigmoid(sum(0)), sigmoid(sum(1))];
            const n = Math.tanh(x[gate + 2 * size] + r * hidden(2));
            h[at] = n + z * (before[at] - n);
            [r, z, n, hidden(2)].forEach((value, s) => (keep[kept + s * size] = value));
          } else {
            h[at] = cell === "tanh" ? Math.tanh(sum(0)) : Math.max(sum(0), 0);
          }
        });
        previous = stepOf(y, step);
      }
    },

    recurrentGrad([dy, y, saved, weight, h0, c0, dcLast], [dgates, dh0, third], { cell, reverse }) {
      const [steps, batch, size] = y.shape;
      const dhidden = cell === "gru" ? third : dgates;
      const dh = floatsOf(dh0).fill(0);
      // What reaches the step before, other than through the weight: dc, or the GRU's share of dh.
      const carry = dcLast ? floatsOf(third) : floatsOf(allocate(h0.shape, y.dtype));
      if (dcLast) carry.set(floatsOf(dcLast));
      const order = inOrder(steps, reverse);
      for (let position = steps - 1; position >= 0; position--) {
        const [given, h, keep, dx, dproduct] = [dy, y, saved, dgates, dhidden].map(
          (each) => stepOf(each, order[position]).values,
        );
        const [hBefore, keptBefore] = [y, saved].map(
          (each) => position > 0 && stepOf(each, order[position - 1]).values,
        );
        forEachUnit(cell, batch, size, (at, gate, kept) => {
          const [first, second, third, fourth] = [0, 1, 2, 3].map((s) => keep[kept + s * size]);
          const total = given[at] + dh[at];
          if (cell === "lstm") {
            const [i, f, g, o, squashed] = [
              first,
              second,
              third,
              fourth,
              Math.tanh(keep[kept + 4 * size]),
            ];
            const cBefore = keptBefore ? keptBefore[kept + 4 * size] : floatsOf(c0)[at];
            const dc = carry[at] + total * o * (1 - squashed * squashed);
            const slopes = [
              dc * g * i * (1 - i),
              dc * cBefore * f * (1 - f),
              dc * i * (1 - g * g),
              total * squashed * o * (1 - o),
            ];
            slopes.forEach((slope, k) => (dx[gate + k * size] = slope));
            carry[at] = dc * f;
          } else if (cell === "gru") {
            const [r, z, n, hidden, sum] = [first, second, third, fourth, total + carry[at]];
            const dn = sum * (1 - z) * (1 - n * n);
            dproduct[gate] = dx[gate] = dn * hidden * r * (1 - r);
            dproduct[gate + size] = dx[gate + size] =
              sum * ((hBefore || floatsOf(h0))[at] - n) * z * (1 - z);
            dx[gate + 2 * size] = dn;
            dproduct[gate + 2 * size] = dn * r;
            carry[at] = sum * z;
          } else {
            dx[gate] = cell === "tanh" ? total * (1 - h[at] * h[at]) : h[at] <= 0 ? 0 : total;
          }
        });
        multiply(dh0, stepOf(dhidden, order[position]), weight, false);
      }
      if (cell === "gru") carry.forEach((value, at) => (dh[at] += value));
    },
  };
}
