// Recurrent layers over a whole sequence, and their gradients.

import type { Kernels, NdArray } from "../backend";
import { cellSizes } from "../geometry/recurrent";
import type { Cell } from "../signatures";
import { allocate, floatsOf, type FloatArray } from "./arrays";

/** Sets `y` to `a b`, or to `a bᵀ`. */
export type Multiply = (y: NdArray, a: NdArray, b: NdArray, transposeB: boolean) => void;

type Values = readonly number[];

/** The state of one unit. Only an LSTM has a use for `c`. */
interface State {
  readonly h: number;
  readonly c: number;
}

/** One step of one unit. Each gate has a share from the input `x`, and one from the `hidden` state. */
interface Rule {
  forward(x: Values, hidden: Values, before: State): State & { saved: Values };
  /**
   * From the gradient `d` of the state to those of the two shares, and to what reaches the state
   * before other than through the weight.
   */
  backward(
    d: State,
    h: number,
    saved: Values,
    before: State,
  ): State & { x: Values; hidden?: Values };
}

const sigmoid = (x: number): number => 1 / (1 + Math.exp(-x));

const rules: Readonly<Record<Cell, Rule>> = {
  tanh: {
    forward: ([x], [hidden]) => ({ h: Math.tanh(x + hidden), c: 0, saved: [] }),
    backward: (d, h) => ({ x: [d.h * (1 - h * h)], h: 0, c: 0 }),
  },
  relu: {
    forward: ([x], [hidden]) => ({ h: Math.max(x + hidden, 0), c: 0, saved: [] }),
    backward: (d, h) => ({ x: [h <= 0 ? 0 : d.h], h: 0, c: 0 }),
  },
  gru: {
    forward(x, hidden, before) {
      const r = sigmoid(x[0] + hidden[0]);
      const z = sigmoid(x[1] + hidden[1]);
      const n = Math.tanh(x[2] + r * hidden[2]);
      return { h: n + z * (before.h - n), c: 0, saved: [r, z, n, hidden[2]] };
    },
    backward(d, _h, [r, z, n, share], before) {
      const dn = d.h * (1 - z) * (1 - n * n);
      const dr = dn * share * r * (1 - r);
      const dz = d.h * (before.h - n) * z * (1 - z);
      return { x: [dr, dz, dn], hidden: [dr, dz, dn * r], h: d.h * z, c: 0 };
    },
  },
  lstm: {
    forward(x, hidden, before) {
      const i = sigmoid(x[0] + hidden[0]);
      const f = sigmoid(x[1] + hidden[1]);
      const g = Math.tanh(x[2] + hidden[2]);
      const o = sigmoid(x[3] + hidden[3]);
      const c = f * before.c + i * g;
      return { h: o * Math.tanh(c), c, saved: [i, f, g, o, c] };
    },
    backward(d, _h, [i, f, g, o, c], before) {
      const squashed = Math.tanh(c);
      const dc = d.c + d.h * o * (1 - squashed * squashed);
      const x = [
        dc * g * i * (1 - i),
        dc * before.c * f * (1 - f),
        dc * i * (1 - g * g),
        d.h * squashed * o * (1 - o),
      ];
      return { x, h: 0, c: dc * f };
    },
  },
};

/** Where an LSTM's cell state is among its saved values. */
const SAVED_CELL = 4;

/** The part `[batch, width]` of `x` for one step. */
function stepOf({ values, shape, dtype }: NdArray, step: number): NdArray & { values: FloatArray } {
  const size = shape[1] * shape[2];
  return {
    values: values.subarray(step * size, (step + 1) * size) as FloatArray,
    shape: shape.slice(1),
    dtype,
  };
}

/** Reads and writes the `count` values that unit `at` of `[batch, size]` has in `[batch, count, size]`. */
function perUnit(
  count: number,
  size: number,
): {
  read(from: FloatArray, at: number): number[];
  write(to: FloatArray, at: number, values: Values): void;
} {
  const first = (at: number): number => at + Math.floor(at / size) * (count - 1) * size;
  return {
    read(from, at) {
      const values: number[] = [];
      for (let i = 0; i < count; i++) values.push(from[first(at) + i * size]);
      return values;
    },
    write(to, at, values) {
      for (let i = 0; i < count; i++) to[first(at) + i * size] = values[i];
    },
  };
}

function inOrder(steps: number, reverse: boolean): number[] {
  return Array.from({ length: steps }, (_, i) => (reverse ? steps - 1 - i : i));
}

/** The kernels, with their matrix products left to `multiply`, which a backend may do faster. */
export function recurrentKernels(multiply: Multiply): Pick<Kernels, "recurrent" | "recurrentGrad"> {
  return {
    recurrent([inputs, weight, bias, h0, c0], outputs, { cell, reverse }) {
      const [y, saved] = [outputs[0], outputs[outputs.length - 1]];
      const [steps, batch, size] = y.shape;
      const [gates, kept] = [cellSizes[cell].gates, cellSizes[cell].saved].map((count) =>
        perUnit(count, size),
      );
      const product = allocate(inputs.shape.slice(1), y.dtype);
      const [hidden, biases] = [product, bias].map(floatsOf);
      const c = floatsOf(c0 ? outputs[1] : allocate(h0.shape, y.dtype));
      if (c0) c.set(floatsOf(c0));
      let previous = h0;
      for (const step of inOrder(steps, reverse)) {
        multiply(product, previous, weight, true);
        for (let i = 0; i < hidden.length; i++) hidden[i] += biases[i % biases.length];
        const [x, h, keep] = [inputs, y, saved].map((each) => stepOf(each, step).values);
        for (let at = 0; at < batch * size; at++) {
          const before = { h: floatsOf(previous)[at], c: c[at] };
          const next = rules[cell].forward(gates.read(x, at), gates.read(hidden, at), before);
          h[at] = next.h;
          c[at] = next.c;
          kept.write(keep, at, next.saved);
        }
        previous = stepOf(y, step);
      }
    },

    recurrentGrad([dy, y, saved, weight, h0, c0, dcLast], [dx, dh0, third], { cell, reverse }) {
      const [steps, batch, size] = y.shape;
      const [gates, kept] = [cellSizes[cell].gates, cellSizes[cell].saved].map((count) =>
        perUnit(count, size),
      );
      const dhidden = cell === "gru" ? third : dx;
      const dh = floatsOf(dh0).fill(0);
      const dc = floatsOf(dcLast ? third : allocate(h0.shape, y.dtype));
      if (dcLast) dc.set(floatsOf(dcLast));
      const direct = new Float64Array(dh.length);
      const order = inOrder(steps, reverse);
      for (let position = steps - 1; position >= 0; position--) {
        const [step, earlier] = [order[position], order[position - 1]];
        const [given, h, keep, toInput, toHidden] = [dy, y, saved, dx, dhidden].map(
          (each) => stepOf(each, step).values,
        );
        const hBefore = floatsOf(position > 0 ? stepOf(y, earlier) : h0);
        const keptBefore = position > 0 && stepOf(saved, earlier).values;
        const cBefore = (at: number): number =>
          keptBefore ? kept.read(keptBefore, at)[SAVED_CELL] : floatsOf(c0)[at];
        for (let at = 0; at < batch * size; at++) {
          const before = { h: hBefore[at], c: c0 ? cBefore(at) : 0 };
          const d = { h: given[at] + dh[at], c: dc[at] };
          const grads = rules[cell].backward(d, h[at], kept.read(keep, at), before);
          gates.write(toInput, at, grads.x);
          if (grads.hidden) gates.write(toHidden, at, grads.hidden);
          direct[at] = grads.h;
          dc[at] = grads.c;
        }
        multiply(dh0, stepOf(dhidden, step), weight, false);
        for (let at = 0; at < dh.length; at++) dh[at] += direct[at];
      }
    },
  };
}
