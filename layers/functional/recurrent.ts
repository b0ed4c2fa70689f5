// One recurrent layer, which the layers and their cells share.

import {
  applyAll,
  arange,
  badArgument,
  badShape,
  cat,
  checkBoolean,
  checkChoice,
  checkInteger,
  checkOptions,
  checkTensor,
  commonFloat,
  markedAll,
  ops,
  provided,
  stack,
  tensor,
  zeros,
  type Tensor,
} from "../../autograd";
import { cellSizes } from "../../kernels/geometry/recurrent";
import { formatShape, sameShape, type Shape } from "../../kernels/base/shape";
import type { Cell, RecurrentAttrs } from "../../kernels/signatures";
import type { LinearOptions } from "../basic/linear";
import type { Parameter } from "../parameter";
import { fanInUniform, readFloatType } from "../utils/settings";
import { linear } from "./linear";

export interface CellWeights<Weight = Tensor> {
  readonly weight_ih: Weight;
  readonly weight_hh: Weight;
  readonly bias_ih?: Weight;
  readonly bias_hh?: Weight;
}

export type Family = "RNN" | "GRU" | "LSTM";
export type RNNOptions = LinearOptions & { readonly nonlinearity?: "tanh" | "relu" };

/** Checks that `options` has only `keys` or, for an RNN, a `nonlinearity` too. */
export function readCell<Options extends RNNOptions>(
  owner: string,
  family: Family,
  options: Options,
  keys: readonly (keyof Options & string)[],
): Cell {
  checkOptions(owner, options, family === "RNN" ? [...keys, "nonlinearity"] : keys);
  if (family !== "RNN") return family === "GRU" ? "gru" : "lstm";
  const { nonlinearity = "tanh" } = options;
  return checkChoice(owner, "nonlinearity", nonlinearity, ["tanh", "relu"]);
}

export function cellWeights(
  owner: string,
  cell: Cell,
  inputSize: number,
  hiddenSize: number,
  options: LinearOptions,
): CellWeights<Parameter> {
  const dtype = readFloatType(owner, options);
  checkInteger(owner, "inputSize", inputSize, 1);
  const rows = cellSizes[cell].gates * checkInteger(owner, "hiddenSize", hiddenSize, 1);
  const make = (...shape: number[]): Parameter => fanInUniform(shape, hiddenSize, dtype);
  const weights = { weight_ih: make(rows, inputSize), weight_hh: make(rows, hiddenSize) };
  return checkBoolean(owner, "bias", options.bias ?? true)
    ? { ...weights, bias_ih: make(rows), bias_hh: make(rows) }
    : weights;
}

/** A given part of the state, checked, or zeros of the dtype of `x`. */
export function initialState(
  owner: string,
  given: Tensor | undefined,
  shape: Shape,
  x: Tensor,
): Tensor {
  if (given === undefined) return zeros(shape, { dtype: x.dtype });
  commonFloat(owner, [x, checkTensor(owner, "the state", given)]);
  if (sameShape(given.shape, shape)) return given;
  throw badShape(owner, `a state of shape ${formatShape(shape)}`, given);
}

export function pairOrNothing(
  owner: string,
  state: readonly [Tensor, Tensor] | null | undefined,
): readonly (Tensor | undefined)[] {
  if (state === null || state === undefined) return [undefined, undefined];
  if (Array.isArray(state) && state.length === 2) return state;
  throw badArgument(owner, "the state to be [h, c]", state);
}

/** The length of each sequence of `x`, `[steps, batch, features]`, as `int64`. */
export function readLengths(owner: string, given: Tensor | readonly number[], x: Tensor): Tensor {
  const [steps, batch] = x.shape;
  const lengths = Array.isArray(given)
    ? tensor(
        Array.from(given, (each) => checkInteger(owner, "each length", each)),
        { dtype: "int64" },
      )
    : checkTensor(owner, "lengths", given);
  ops.checkIndexType(owner, "lengths", lengths);
  if (!sameShape(lengths.shape, [batch])) {
    throw badShape(owner, `a length for each of the ${batch} sequences`, lengths);
  }
  const wide = lengths.to("int64");
  const valid = wide.ge(1).logicalAnd(wide.le(steps));
  return provided(
    owner,
    `each length to be from 1 to the ${steps} steps of its input`,
    valid,
    wide,
  );
}

/** `x[steps[t][b]][b]` for each step and sample of `[steps, batch, features]`. */
function gatherSteps(x: Tensor, steps: Tensor): Tensor {
  return x.gather(0, steps.unsqueeze(2).expand([...steps.shape, x.shape[2]]));
}

/**
 * What each gate gets past the end of a sequence. A shut input gate and an open forget gate carry an
 * LSTM's cell state along, and a ReLU is held at 0, since it could otherwise overflow.
 */
const idleGates: Readonly<Record<Cell, readonly number[]>> = {
  tanh: [0],
  relu: [-Infinity],
  gru: [0, 0, 0],
  lstm: [-Infinity, Infinity, 0, 0],
};

/** Runs sequences of different lengths forwards, reversing each within its length first if need be. */
function runPadded(
  gates: Tensor,
  rest: readonly Tensor[],
  { cell, reverse }: RecurrentAttrs,
  lengths: Tensor,
): Tensor[] {
  const steps = arange(gates.shape[0]).unsqueeze(1);
  const last = lengths.sub(1).unsqueeze(0);
  const inside = steps.le(last);
  const mirrored = (x: Tensor): Tensor =>
    reverse ? gatherSteps(x, last.sub(steps).where(inside, steps)) : x;

  const size = gates.shape[2] / cellSizes[cell].gates;
  const idle = idleGates[cell].flatMap((value) => new Array<number>(size).fill(value));
  const masked = mirrored(gates).where(inside.unsqueeze(2), tensor(idle, { dtype: gates.dtype }));
  const [y, c] = applyAll(ops.recurrent, [masked, ...rest], { cell, reverse: false });
  return [
    mirrored(y.where(inside.unsqueeze(2), 0)),
    gatherSteps(y, last).squeeze(0),
    ...(cell === "lstm" ? [c] : []),
  ];
}

/**
 * @param x `[steps, batch, features]`
 * @param state The hidden state and, for an LSTM, the cell state, each `[batch, size]`.
 * @returns The output `[steps, batch, size]`, and then each part of the final state.
 */
function runDirection(
  x: Tensor,
  weights: CellWeights,
  state: readonly Tensor[],
  attrs: RecurrentAttrs,
  lengths?: Tensor,
): Tensor[] {
  const gates = linear(x, weights.weight_ih, weights.bias_ih);
  const rest = [
    weights.weight_hh,
    weights.bias_hh ?? zeros([gates.shape[2]], { dtype: x.dtype }),
    ...state,
  ];
  if (lengths !== undefined) return runPadded(gates, rest, attrs, lengths);
  const [y, c] = applyAll(ops.recurrent, [gates, ...rest], attrs);
  return [
    y,
    y.select(0, attrs.reverse ? 0 : -1).contiguous(),
    ...(attrs.cell === "lstm" ? [c] : []),
  ];
}

/**
 * @param x `[steps, batch, features]`
 * @param weights Those of the forward direction, and of the backward one if there is one.
 * @param state The hidden state and, for an LSTM, the cell state, each `[directions, batch, size]`.
 * @returns The output `[steps, batch, directions * size]`, and then each part of the final state.
 */
export function runLayer(
  cell: Cell,
  x: Tensor,
  weights: readonly CellWeights[],
  state: readonly Tensor[],
  lengths?: Tensor,
): Tensor[] {
  const keys = ["weight_ih", "weight_hh", "bias_ih", "bias_hh"] as const;
  const parameters = keys.flatMap((key) => weights.flatMap((each) => each[key] ?? []));
  const inputs = [x, ...state, ...parameters, ...(lengths === undefined ? [] : [lengths])];
  const attrs = { cell, directions: weights.length, hasLengths: lengths !== undefined };
  return markedAll("recurrentLayer", inputs, attrs, () => {
    const results = weights.map((each, i) => {
      const initial = state.map((part) => part.select(0, i));
      return runDirection(x, each, initial, { cell, reverse: i === 1 }, lengths);
    });
    const [outputs, ...finals] = results[0].map((_, part) => results.map((each) => each[part]));
    if (weights.length > 1) return [cat(outputs, 2), ...finals.map((parts) => stack(parts))];
    return [outputs[0], ...finals.map(([final]) => final.unsqueeze(0))];
  });
}
