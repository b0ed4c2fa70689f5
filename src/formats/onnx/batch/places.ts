// Where the samples of a batch lie in a tensor, and where each operator takes them.

import { elementwiseFunctions } from "../../../../kernels/elementwise";
import { sizeOf, type Shape } from "../../../../kernels/base/shape";
import type { Attrs } from "./rules";

/**
 * Along `dim`, each sample in turn has `run` entries, and that may repeat. With the batch first, a
 * tensor `[batch * heads, ...]` has a run of `heads`, and `[steps * batch, ...]` has one of 1.
 */
export interface Place {
  readonly dim: number;
  readonly run: number;
}

/** The place of `count` samples after a reshape, unless that spreads them over several dimensions. */
export function reshaped(
  { dim, run }: Place,
  from: Shape,
  to: Shape,
  count: number,
): Place | undefined {
  // An empty dimension, as in a cache without keys, must not hide the others.
  const [before, after] = [from, to].map((shape) => shape.map((size) => size || 1));
  const stride = run * sizeOf(before, dim + 1);
  return after
    .map((_, each) => ({ dim: each, run: stride / sizeOf(after, each + 1) }))
    .find((place) => Number.isInteger(place.run) && after[place.dim] % (place.run * count) === 0);
}

/**
 * A label for each dimension of a tensor, as in einsum. Dimensions with one label are walked in step.
 * One without a label is mixed, and so cannot hold the samples.
 */
type Labels = readonly (number | string | undefined)[];

export interface Call {
  readonly inputs: readonly Shape[];
  readonly outputs: readonly Shape[];
  readonly attrs: Attrs & { readonly transposeA?: boolean; readonly transposeB?: boolean };
  /** The entries along their dimension that hold each sample once. */
  readonly period: number;
}

/** The labels of the inputs, and then of the outputs. */
type Rule = (call: Call) => readonly [readonly Labels[], readonly Labels[]];

/** Positions from the end, as broadcasting lines them up. */
const fromEnd = (shape: Shape): number[] => shape.map((_, dim) => dim - shape.length);

/** For tensors of one rank, whose dimensions are in step where `isKept` says so. */
function keeping({ inputs, outputs }: Call, isKept: (dim: number) => boolean): ReturnType<Rule> {
  const labels = (shape: Shape): Labels => shape.map((_, dim) => (isKept(dim) ? dim : undefined));
  return [inputs.map(labels), outputs.map(labels)];
}

/** Like {@link keeping}, where the inputs after the first are weights. */
function overRows(call: Call, isKept: (dim: number) => boolean): ReturnType<Rule> {
  const [[x], outputs] = keeping(call, isKept);
  return [[x], outputs];
}

const reduction: Rule = ({ inputs: [x], outputs: [y], attrs: { dim, dims = [dim] } }) => {
  const labels = x.map((_, each) => (dims.includes(each) ? undefined : each));
  return [[labels], [y.length === x.length ? labels : labels.filter((each) => each !== undefined)]];
};

/** A box may take or leave whole batches, as when two that were joined are cut apart again. */
const box: Rule = (call) => {
  const { starts = [], steps = [] } = call.attrs;
  const shapes = [...call.inputs, ...call.outputs];
  const isWhole = (size: number): boolean => size % call.period === 0;
  return keeping(
    call,
    (dim) => steps[dim] === 1 && isWhole(starts[dim]) && shapes.every((each) => isWhole(each[dim])),
  );
};

const indexSelect: Rule = ({ inputs: [x], attrs: { dim = 0 } }) => {
  const labels: Labels = [...x.keys()];
  return [[labels.with(dim, undefined), [dim]], [labels]];
};

const matmul: Rule = ({ inputs: [a, b, ...epilogue], outputs, attrs }) => {
  const factor = (shape: Shape, own: Labels, transposed = false): Labels => [
    ...fromEnd(shape).slice(0, -2),
    ...(transposed ? own.toReversed() : own),
  ];
  const left = factor(a, [-2, undefined], attrs.transposeA);
  const right = factor(b, [undefined, -1], attrs.transposeB);
  return [[left, right, ...epilogue.map(fromEnd)], outputs.map(fromEnd)];
};

const attention: Rule = ({ inputs: [q, k, v, ...extras], outputs: [y], attrs }) => {
  // Heads that share their keys are not in step with them.
  const heads = q.at(-3) === k.at(-3) ? -3 : undefined;
  const labels = (shape: Shape, last: number): Labels =>
    fromEnd(shape).map((dim) => (dim === -3 ? heads : dim <= last ? dim : undefined));
  const masks = Reflect.get(attrs, "mask") ? [extras[0]] : [];
  return [[q, k, v, ...masks].map((shape) => labels(shape, -3)), [labels(y, -3)]];
};

/** Its sequences are `[steps, batch, features]`, and its states `[batch, features]`. */
const recurrent: Rule = ({ inputs: [gates, , , ...state], outputs }) => {
  const labels = (shape: Shape): Labels =>
    fromEnd(shape).map((dim) => (dim === -2 ? dim : undefined));
  return [[labels(gates), [], [], ...state.map(labels)], outputs.map(labels)];
};

const table: readonly (readonly [names: readonly string[], rule: Rule])[] = [
  [
    [...elementwiseFunctions, "fused", "clone", "detach", "expand"],
    ({ inputs, outputs }) => [inputs.map(fromEnd), outputs.map(fromEnd)],
  ],
  [["permute"], ({ inputs: [x], attrs: { dims = [] } }) => [[[...x.keys()]], [dims]]],
  [["slice", "pad", "sliceScatter"], box],
  [["cat"], (call) => keeping(call, (dim) => call.inputs.every((x) => x[dim] % call.period === 0))],
  [["sum", "mean", "prod", "amax", "amin", "argmax", "argmin"], reduction],
  [
    ["cumsum", "cumprod", "argsort", "softmax", "logSoftmax", "gather", "scatter", "scatterSum"],
    (call) => keeping(call, (dim) => dim !== call.attrs.dim),
  ],
  [["conv", "convGradInput", "groupNorm"], (call) => overRows(call, (dim) => dim === 0)],
  [["maxPool", "avgPool"], (call) => overRows(call, (dim) => dim < 2)],
  [["batchNorm"], (call) => overRows(call, (dim) => dim !== 1)],
  [["linear"], (call) => overRows(call, (dim) => dim < call.inputs[0].length - 1)],
  [
    ["layerNorm", "rmsNorm"],
    (call) => overRows(call, (dim) => dim < call.inputs[0].length - call.inputs[1].length),
  ],
  [["indexSelect"], indexSelect],
  [["matmul"], matmul],
  [["attention"], attention],
  [["recurrent"], recurrent],
];

const rules = new Map(table.flatMap(([names, rule]) => names.map((name) => [name, rule] as const)));

/**
 * The dimension of each input, if it has one, and of each output that goes with `dim` of the input
 * `index`. It gives nothing if the operator mixes the entries along that dimension.
 */
export function dimsInStep(
  name: string,
  call: Call,
  index: number,
  dim: number,
): [inputs: (number | undefined)[], outputs: number[]] | undefined {
  const [inputs = [], outputs = []] = rules.get(name)?.(call) ?? [];
  const label = inputs[index]?.[dim];
  if (label === undefined) return undefined;
  const dims = call.inputs.map((shape, i) => {
    const own = inputs[i]?.indexOf(label) ?? -1;
    return own < 0 || shape[own] === 1 ? undefined : own;
  });
  return [dims, outputs.map((labels) => labels.indexOf(label))];
}
