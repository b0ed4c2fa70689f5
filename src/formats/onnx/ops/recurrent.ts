// RNN, GRU and LSTM: on the fused operator where it fits, and otherwise step by step.

import { arange, badShape, cat, stack, zeros, type Tensor } from "../../../../autograd";
import { formatShape, sameShape, type Shape } from "../../../../kernels/base/shape";
import type { Cell } from "../../../../kernels/signatures";
import * as F from "../../../../layers/functional";
import { runLayer, type CellWeights } from "../../../../layers/functional/recurrent";
import type { NodeCall, NodeSettings, Operator, OperatorTable } from "../operator";

type Activation = (x: Tensor) => Tensor;

/** Each function, and the defaults of the alpha and the beta that it takes. */
const activations = new Map<string, [(x: Tensor, ...settings: number[]) => Tensor, ...number[]]>([
  ["relu", [(x) => x.relu()]],
  ["tanh", [(x) => x.tanh()]],
  ["sigmoid", [(x) => x.sigmoid()]],
  ["affine", [(x, alpha, beta) => x.mul(alpha).add(beta), 1, 0]],
  ["leakyrelu", [(x, alpha) => x.where(x.ge(0), x.mul(alpha)), 0.01]],
  ["thresholdedrelu", [(x, alpha) => x.where(x.gt(alpha), 0), 1]],
  ["scaledtanh", [(x, alpha, beta) => x.mul(beta).tanh().mul(alpha), 1, 1]],
  ["hardsigmoid", [(x, alpha, beta) => x.mul(alpha).add(beta).clamp(0, 1), 0.2, 0.5]],
  ["elu", [(x, alpha) => F.elu(x, { alpha }), 1]],
  ["softsign", [(x) => F.softsign(x)]],
  ["softplus", [(x) => F.softplus(x)]],
]);

/** One direction of a layer. Its gates are in ONNX's order. */
interface Direction extends Required<CellWeights> {
  readonly peepholes?: readonly Tensor[];
  readonly functions: readonly Activation[];
}

interface Kind {
  readonly functions: readonly string[];
  /** Where ONNX has each of PyTorch's gates. */
  readonly order: readonly number[];
  /** The fused cell that computes the same, if there is one. */
  cell(node: NodeCall, functions: string): Cell | undefined;
  /** The next state, from the input's share of each gate. */
  step(gates: Tensor[], state: readonly Tensor[], direction: Direction, node: NodeCall): Tensor[];
}

const hiddenGates = (h: Tensor, { weight_hh, bias_hh }: Direction, count: number): Tensor[] =>
  F.linear(h, weight_hh, bias_hh).chunk(count, 1);

const rnn: Kind = {
  functions: ["tanh"],
  order: [0],
  cell: (_, functions) => (functions === "tanh" || functions === "relu" ? functions : undefined),
  step: ([x], [h], direction) => [direction.functions[0](x.add(hiddenGates(h, direction, 1)[0]))],
};

const gru: Kind = {
  functions: ["sigmoid", "tanh"],
  order: [1, 0, 2],
  cell: (node, functions) =>
    functions === "sigmoid,tanh" && node.flag("linear_before_reset") ? "gru" : undefined,
  step(x, [h], direction, node) {
    const [f, g] = direction.functions;
    const hidden = hiddenGates(h, direction, 3);
    const [update, reset] = [0, 1].map((gate) => f(x[gate].add(hidden[gate])));
    const [weight, bias] = [direction.weight_hh, direction.bias_hh].map((all) =>
      all.slice(0, 2 * h.shape[1]),
    );
    const recalled = node.flag("linear_before_reset")
      ? reset.mul(hidden[2])
      : F.linear(reset.mul(h), weight, bias);
    const fresh = g(x[2].add(recalled));
    return [fresh.add(update.mul(h.sub(fresh)))];
  },
};

const lstm: Kind = {
  functions: ["sigmoid", "tanh", "tanh"],
  order: [0, 2, 3, 1],
  cell: (node, functions) =>
    functions === "sigmoid,tanh,tanh" && !node.has(7) && !node.flag("input_forget")
      ? "lstm"
      : undefined,
  step(x, [h, c], direction, node) {
    const { functions, peepholes } = direction;
    const sums = hiddenGates(h, direction, 4).map((hidden, gate) => x[gate].add(hidden));
    const gate = (index: number, cell: Tensor): Tensor =>
      functions[0](peepholes ? sums[index].add(peepholes[index].mul(cell)) : sums[index]);
    const input = gate(0, c);
    const forget = node.flag("input_forget") ? input.neg().add(1) : gate(2, c);
    const next = forget.mul(c).add(input.mul(functions[1](sums[3])));
    return [gate(1, next).mul(functions[2](next)), next];
  },
};

function functionNames(node: NodeSettings, kind: Kind, directions: number): string[] {
  const given = node.strings("activations", kind.functions).map((name) => name.toLowerCase());
  const length = directions * kind.functions.length;
  return Array.from({ length }, (_, i) => given[i % given.length] ?? "");
}

/** The functions take their alphas and betas in turn. The last one of an LSTM is not clipped. */
function readFunctions(node: NodeCall, names: readonly string[], count: number): Activation[] {
  const lists = ["activation_alpha", "activation_beta"].map((name) => [...node.floats(name, [])]);
  const clip = node.float("clip", Infinity);
  return names.map((name, i) => {
    const [apply, ...defaults] = activations.get(name) ?? [(x: Tensor): Tensor => x];
    const settings = defaults.map((fallback, which) => lists[which].shift() ?? fallback);
    const clips = clip < Infinity && i % count < 2;
    return (x) => apply(clips ? x.clamp(-clip, clip) : x, ...settings);
  });
}

/** An input of `shape`, which is zeros if it is left out. */
function shapedInput(node: NodeCall, index: number, shape: Shape): Tensor {
  const input = node.optional(index) ?? zeros(shape, { dtype: node.input(0).dtype });
  if (sameShape(input.shape, shape)) return input;
  throw badShape("it", `input ${index} to have the shape ${formatShape(shape)}`, input);
}

function readDirections(node: NodeCall, kind: Kind, names: string[], size: number): Direction[] {
  const [perDirection, rows] = [kind.functions.length, kind.order.length * size];
  const count = names.length / perDirection;
  const functions = readFunctions(node, names, perDirection);
  const w = shapedInput(node, 1, [count, rows, node.input(0).shape[2]]);
  const r = shapedInput(node, 2, [count, rows, size]);
  const b = shapedInput(node, 3, [count, 2 * rows]);
  const p = node.has(7) ? shapedInput(node, 7, [count, 3 * size]) : undefined;
  return Array.from({ length: count }, (_, i) => ({
    weight_ih: w.select(0, i),
    weight_hh: r.select(0, i),
    bias_ih: b.select(0, i).slice(0, 0, rows),
    bias_hh: b.select(0, i).slice(0, rows),
    peepholes: p?.select(0, i).chunk(3),
    functions: functions.slice(i * perDirection, (i + 1) * perDirection),
  }));
}

function inPyTorchOrder(direction: Direction, { order }: Kind): CellWeights {
  const [weight_ih, weight_hh, bias_ih, bias_hh] = (
    ["weight_ih", "weight_hh", "bias_ih", "bias_hh"] as const
  ).map((key) => {
    const gates = direction[key].chunk(order.length);
    return cat(order.map((gate) => gates[gate]));
  });
  return { weight_ih, weight_hh, bias_ih, bias_hh };
}

/** The outputs `[steps, batch, size]`, and then each part of the final state. */
function unroll(
  x: Tensor,
  initial: readonly Tensor[],
  reverse: boolean,
  lengths: Tensor | undefined,
  advance: (x: Tensor, state: readonly Tensor[]) => Tensor[],
): Tensor[] {
  const steps = [...x.unbind().entries()];
  const outputs: Tensor[] = [];
  let state = initial;
  for (const [time, input] of reverse ? steps.reverse() : steps) {
    const [old, next] = [state, advance(input, state)];
    const active = lengths?.gt(time).unsqueeze(1);
    state = active ? next.map((part, i) => part.where(active, old[i])) : next;
    outputs[time] = active ? next[0].where(active, 0) : next[0];
  }
  return [stack(outputs), ...state];
}

function recur(node: NodeCall, kind: Kind): Tensor[] {
  if (node.input(0).ndim !== 3) throw badShape("it", "three dimensions", node.input(0));
  const batchFirst = node.flag("layout");
  const swapped = (t: Tensor): Tensor => (batchFirst ? t.transpose(0, 1) : t);
  const [x, size, lengths] = [swapped(node.input(0)), node.input(2).size(-1), node.optional(4)];
  const [steps, batch] = x.shape;
  const heading = node.choice("direction", ["forward", "reverse", "bidirectional"]);
  const count = heading === "bidirectional" ? 2 : 1;
  const names = functionNames(node, kind, count);
  const directions = readDirections(node, kind, names, size);
  const state = (kind.order === lstm.order ? [5, 6] : [5]).map((index) =>
    swapped(shapedInput(node, index, batchFirst ? [batch, count, size] : [count, batch, size])),
  );
  const [first, last] = [
    names.slice(0, kind.functions.length),
    names.slice(-kind.functions.length),
  ];
  const isUsual = String(first) === String(last) && !node.has("clip") && heading !== "reverse";
  const cell = isUsual ? kind.cell(node, String(first)) : undefined;

  let y: Tensor, finals: Tensor[];
  if (cell) {
    const weights = directions.map((direction) => inPyTorchOrder(direction, kind));
    [y, ...finals] = runLayer(cell, x, weights, state, lengths?.where(lengths.ne(0), 1));
    y = y.reshape([steps, batch, count, size]);
  } else {
    const results = directions.map((direction, i) =>
      unroll(
        F.linear(x, direction.weight_ih, direction.bias_ih),
        state.map((part) => part.select(0, i)),
        heading === "reverse" || i === 1,
        lengths,
        (gates, old) => kind.step(gates.chunk(kind.order.length, 1), old, direction, node),
      ),
    );
    const parts = results[0].map((_, part) => results.map((each) => each[part]));
    [y, ...finals] = parts.map((each, part) => stack(each, part === 0 ? 2 : 0));
  }
  if (lengths) {
    // An empty sequence gives zeros, as in ONNX Runtime.
    y = y.where(arange(steps).unsqueeze(1).lt(lengths).reshape([steps, batch, 1, 1]), 0);
    finals = finals.map((part) => part.where(lengths.gt(0).unsqueeze(1), 0));
  }
  return [batchFirst ? y.transpose(0, 1) : y.transpose(1, 2), ...finals.map(swapped)];
}

function recurrent(kind: Kind): Operator {
  return {
    since: 1,
    unsupported(node) {
      const unknown = functionNames(node, kind, 2).find((name) => !activations.has(name));
      return unknown === undefined ? undefined : `the activation ${JSON.stringify(unknown)}`;
    },
    run: (node) => recur(node, kind),
  };
}

/** An LSTM whose hidden state goes through `round` on its way into each step's product. */
export function roundingLstm(round: Activation): Operator {
  return recurrent({
    ...lstm,
    cell: () => undefined,
    step: (x, [h, c], direction, node) => lstm.step(x, [round(h), c], direction, node),
  });
}

export const recurrentOperators: OperatorTable = {
  RNN: recurrent(rnn),
  GRU: recurrent(gru),
  LSTM: recurrent(lstm),
};
