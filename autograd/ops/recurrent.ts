// One direction of one recurrent layer, over a whole sequence.

import { cellSizes } from "../../kernels/geometry/recurrent";
import { formatShape, sameShape, type Shape, type Spec } from "../../kernels/base/shape";
import type { Cell, RecurrentAttrs } from "../../kernels/signatures";
import { badShape, commonFloat } from "../arguments/checks";
import { signature } from "../axes";
import { gradientsOfFormula } from "../tape/composite";
import { zerosLike } from "../functions/create";
import { apply, applyAll } from "../dispatch";
import { defineOp } from "../op";
import { isGradEnabled } from "../tape/tape";
import type { LazyGradient, Tensor } from "../tensor";
import { cat } from "./layout";
import { asRows, linear, product } from "./matmul";

function checkShapes(name: string, inputs: readonly Spec[], expected: readonly Shape[]): void {
  if (
    inputs.length === expected.length &&
    inputs.every(({ shape }, i) => sameShape(shape, expected[i]))
  )
    return;
  throw badShape(name, `the shapes ${expected.map(formatShape).join(" and ")}`, ...inputs);
}

/** The shapes of the arrays of a layer, from its initial hidden state. */
function shapesOf(
  cell: Cell,
  steps: number,
  { shape: [batch, size] }: Spec,
): Record<"gates" | "weight" | "y" | "saved" | "state", Shape> {
  const { gates, saved } = cellSizes[cell];
  const perStep = (count: number): Shape => [Math.max(steps, 1), batch, count * size];
  return {
    gates: perStep(gates),
    weight: [gates * size, size],
    y: perStep(1),
    saved: perStep(saved),
    state: [batch, size],
  };
}

/** The next hidden state and, for an LSTM, cell state, from the shares of the gates. */
function advance(cell: Cell, x: Tensor, hidden: Tensor, [h, c]: readonly Tensor[]): Tensor[] {
  const gate = (of: Tensor, index: number): Tensor => of.narrow(1, index * h.shape[1], h.shape[1]);
  const sum = (index: number): Tensor => gate(x, index).add(gate(hidden, index));
  if (cell === "tanh" || cell === "relu") return [sum(0)[cell]()];
  if (cell === "gru") {
    const fresh = gate(x, 2)
      .add(sum(0).sigmoid().mul(gate(hidden, 2)))
      .tanh();
    return [fresh.add(sum(1).sigmoid().mul(h.sub(fresh)))];
  }
  const next = sum(1)
    .sigmoid()
    .mul(c)
    .add(sum(0).sigmoid().mul(sum(2).tanh()));
  return [sum(3).sigmoid().mul(next.tanh()), next];
}

/** The differentiable outputs of {@link recurrent}, from primitives. */
export function unrolled(
  [gates, weight, bias, ...initial]: readonly Tensor[],
  { cell, reverse }: RecurrentAttrs,
): Tensor[] {
  const steps = gates.shape[0];
  const outputs: Tensor[] = [];
  let state = initial;
  for (let i = 0; i < steps; i++) {
    const hidden = apply(linear, [state[0], weight, bias], { bias: true });
    state = advance(cell, gates.select(0, reverse ? steps - 1 - i : i), hidden, state);
    outputs.push(state[0].unsqueeze(0));
  }
  return [apply(cat, reverse ? outputs.reverse() : outputs, { dim: 0 }), ...state.slice(1)];
}

export const recurrentGrad = defineOp<RecurrentAttrs>("recurrentGrad", {
  infer: (inputs, { cell }, name) => {
    const { gates, weight, y, saved, state } = shapesOf(cell, inputs[0].shape[0], inputs[4]);
    checkShapes(name, inputs, [
      y,
      y,
      saved,
      weight,
      state,
      ...(cell === "lstm" ? [state, state] : []),
    ]);
    const dtype = commonFloat(name, inputs);
    return [gates, state, ...(cell === "lstm" ? [state] : cell === "gru" ? [gates] : [])].map(
      (shape) => ({ shape, dtype }),
    );
  },
  axes: (_inputs, { cell }) =>
    `_n_, _n_, _n_, __, n_, n_, n_ -> _n_, n_, ${cell === "lstm" ? "n_" : "_n_"}`,
  aliasing: "none",
});

function fusedGradients(
  [dy, dc]: readonly Tensor[],
  [, weight, , h0, c0]: readonly Tensor[],
  outputs: readonly Tensor[],
  attrs: RecurrentAttrs,
): LazyGradient[] {
  const [y, saved] = [outputs[0], outputs[outputs.length - 1]];
  const [dgates, dh0, third] = applyAll(
    recurrentGrad,
    [dy, y, saved, weight, h0, ...(c0 ? [c0, dc] : [])],
    attrs,
  );
  const dhidden = asRows(attrs.cell === "gru" ? third : dgates);
  const hiddenBefore = (): Tensor => {
    const parts = attrs.reverse
      ? [y.slice(0, 1), h0.unsqueeze(0)]
      : [h0.unsqueeze(0), y.slice(0, 0, -1)];
    return asRows(apply(cat, parts, { dim: 0 }));
  };
  return [
    () => dgates,
    () => product(dhidden, true, hiddenBefore(), false),
    () => dhidden.sum(0),
    () => dh0,
    ...(c0 ? [() => third] : []),
  ];
}

export const recurrent = defineOp<RecurrentAttrs>("recurrent", {
  infer: (inputs, { cell }, name) => {
    const { gates, weight, y, saved, state } = shapesOf(cell, inputs[0].shape[0], inputs[3]);
    const cellState = cell === "lstm" ? [state] : [];
    checkShapes(name, inputs, [gates, weight, [weight[0]], state, ...cellState]);
    const dtype = commonFloat(name, inputs);
    return [y, ...cellState, saved].map((shape) => ({ shape, dtype }));
  },
  axes: (_inputs, { cell, reverse }) => {
    const text = `tn_, __, _, n_, n_ -> tn_, ${cell === "lstm" ? "n_, " : ""}_n_`;
    return reverse ? text.replaceAll("t", "_") : signature(text, { t: { kind: "causal" } });
  },
  aliasing: "none",
  reads: "both",
  gradOfAll: (given, inputs, outputs, attrs) => {
    const grads = outputs.slice(0, -1).map((output, i) => given[i] ?? zerosLike(output));
    if (!isGradEnabled()) return fusedGradients(grads, inputs, outputs, attrs);
    return gradientsOfFormula((copies) => unrolled(copies, attrs), inputs, grads).map(
      (each) => () => each,
    );
  },
});
