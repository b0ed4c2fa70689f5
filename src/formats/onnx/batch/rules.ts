// Applies an operator to every sample of a batch in one call.
//
// A batch of samples of shape `[a, ...rest]` is held as `[count * a, ...rest]`. Since `a` is mostly 1,
// that is the tensor which a model with a dynamic batch would have, and most operators take it as it is.

import { applyAll, stack, type Op, type Tensor } from "../../../../autograd";
import { elementwiseFunctions } from "../../../../kernels/elementwise";
import { sameShape, type Shape, type Spec } from "../../../../kernels/base/shape";

/** The attributes that refer to dimensions. */
export interface Attrs {
  readonly dim?: number;
  readonly dims?: readonly number[];
  readonly shape?: Shape;
  readonly starts?: readonly number[];
  readonly steps?: readonly number[];
}

/** An input: the shape of one sample, and all of the samples or one tensor that they share. */
export interface Operand {
  readonly shape: Shape;
  readonly tensor: Tensor;
  readonly varies: boolean;
}

export interface Call {
  readonly op: Op;
  readonly inputs: readonly Operand[];
  readonly attrs: Attrs;
  /** The outputs for one sample. */
  readonly specs: readonly Spec[];
  readonly count: number;
}

/** Gives each output with its samples one after the other, in any shape; or declines. */
type Rule = (call: Call) => Tensor[] | undefined;

export const folded = (count: number, [first = 1, ...rest]: Shape): Shape => [
  count * first,
  ...rest,
];

export const shaped = (x: Tensor, shape: Shape): Tensor =>
  sameShape(x.shape, shape) ? x : x.reshape(shape);

/** `[count, ...shape]` */
export function unfolded(count: number, { shape, tensor, varies }: Operand): Tensor {
  return varies ? shaped(tensor, [count, ...shape]) : tensor.expand([count, ...shape]);
}

/** `[count, 1, ..., ...shape]`, which broadcasts as a sample of `rank` dimensions does. */
function aligned(count: number, { shape, tensor, varies }: Operand, rank: number): Tensor {
  const ones = Array<number>(Math.max(rank - shape.length, 0)).fill(1);
  return varies ? tensor.reshape([count, ...ones, ...shape]) : tensor;
}

const tensorsOf = (inputs: readonly Operand[]): Tensor[] => inputs.map(({ tensor }) => tensor);

const varies = (inputs: readonly Operand[]): boolean => inputs.some((input) => input.varies);

/** For operators whose inputs broadcast in all but their last `own` dimensions. */
function broadcasting(
  { op, inputs, attrs, specs: [{ shape }], count }: Call,
  own: number,
): Tensor[] {
  const rank = shape.length;
  const fits = (input: Operand): boolean =>
    input.varies
      ? input.shape.length === rank && input.shape[0] === shape[0]
      : input.shape.length < rank || input.shape[0] === 1;
  if (rank > own && inputs.every(fits)) return applyAll(op, tensorsOf(inputs), attrs);
  return applyAll(
    op,
    inputs.map((input) => aligned(count, input, rank)),
    attrs,
  );
}

/** For operators that treat the rows of their first input alike, where the rest are weights. */
const overRows: Rule = ({ op, inputs, attrs, count }) => {
  if (varies(inputs.slice(1))) return undefined;
  const shape = attrs.shape && { shape: folded(count, attrs.shape) };
  return applyAll(op, tensorsOf(inputs), { ...attrs, ...shape });
};

/** Like {@link overRows}, where a sample may be a single row. */
const overLastDims: Rule = (call) => {
  const [x, weight, ...rest] = call.inputs;
  const rowRank = call.op.name === "linear" ? 1 : weight.shape.length;
  if (x.shape.length > rowRank || !x.varies) return overRows(call);
  return overRows({
    ...call,
    inputs: [{ ...x, tensor: unfolded(call.count, x) }, weight, ...rest],
  });
};

/** For operators that work along `dim` or `dims`, or on a box. The inputs from `shared` on stay. */
function alongDims({ op, inputs, attrs, count }: Call, shared = inputs.length): Tensor[] {
  const { dim, dims, shape, starts, steps = [] } = attrs;
  const isPermutation = op.name === "permute";
  const sparesFirst = isPermutation ? dims?.[0] === 0 : ((dims ? dims[0] : dim) ?? 0) > 0;
  const tensors = inputs.map((input, i) => {
    if (i >= shared || (sparesFirst && input.varies)) return input.tensor;
    const all = unfolded(count, input);
    return sparesFirst ? all.flatten(0, 1) : all;
  });
  if (sparesFirst) return applyAll(op, tensors, attrs);
  return applyAll(op, tensors, {
    ...attrs,
    ...(dim !== undefined && { dim: dim + 1 }),
    ...(dims && { dims: [...(isPermutation ? [0] : []), ...dims.map((each) => each + 1)] }),
    ...(shape && { shape: [count, ...shape] }),
    ...(starts && { starts: [0, ...starts], steps: [1, ...steps] }),
  });
}

const indexSelect: Rule = (call) => {
  const { op, inputs, attrs, count } = call;
  const [x, index] = inputs;
  if (!index.varies) return alongDims(call, 1);
  if (x.varies) return undefined;
  const { dim = 0 } = attrs;
  const [all] = applyAll(op, tensorsOf(inputs), attrs);
  return [dim === 0 ? all : all.unflatten(dim, [count, index.shape[0]]).movedim(dim, 0)];
};

const matmul: Rule = (call) => {
  const [a, b, ...epilogue] = call.inputs;
  if (varies(epilogue) || "residual" in call.attrs) return undefined;
  const stacksRows = !b.varies && b.shape.length === 2 && a.shape.length === 2;
  return stacksRows && !Reflect.get(call.attrs, "transposeA")
    ? overRows(call)
    : broadcasting(call, 2);
};

const attention: Rule = ({ op, inputs, attrs, count }) => {
  const rank = inputs[0].shape.length;
  const tensors = inputs.map((x, i) => (i < 3 ? unfolded(count, x) : aligned(count, x, rank)));
  return applyAll(op, tensors, attrs);
};

/** Its sequences are `[steps, batch, features]`. */
const recurrent: Rule = ({ op, inputs: [gates, weight, bias, ...state], attrs, count }) => {
  if (varies([weight, bias])) return undefined;
  const steps = unfolded(count, gates).transpose(0, 1).flatten(1, 2);
  const initial = state.map((part) => unfolded(count, part).flatten(0, 1));
  return applyAll(op, [steps, weight.tensor, bias.tensor, ...initial], attrs).map((y) =>
    y.ndim === 3 ? y.unflatten(1, [count, gates.shape[1]]).transpose(0, 1) : y,
  );
};

/** Each sample gets numbers of its own. */
const random: Rule = (call) => overRows(call);

const table: readonly (readonly [names: readonly string[], rule: Rule])[] = [
  [[...elementwiseFunctions, "fused", "clone", "detach"], (call) => broadcasting(call, 0)],
  [["reshape"], ({ inputs }) => tensorsOf(inputs)],
  [
    ["expand"],
    ({ inputs: [x], specs: [{ shape }], count }) => [
      aligned(count, x, shape.length).expand([count, ...shape]),
    ],
  ],
  [
    ["permute", "slice", "pad", "sliceScatter", "cat", "gather", "scatter", "scatterSum"],
    alongDims,
  ],
  [["sum", "mean", "prod", "amax", "amin", "argmax", "argmin"], alongDims],
  [["cumsum", "cumprod", "argsort", "softmax", "logSoftmax"], alongDims],
  [["conv", "convGradInput", "maxPool", "avgPool", "batchNorm", "groupNorm"], overRows],
  [["linear", "layerNorm", "rmsNorm"], overLastDims],
  [["indexSelect"], indexSelect],
  [["matmul"], matmul],
  [["attention"], attention],
  [["recurrent"], recurrent],
  [["uniform", "normal"], random],
];

const rules = new Map(table.flatMap(([names, rule]) => names.map((name) => [name, rule] as const)));

export const isRandom = ({ name }: Op): boolean => rules.get(name) === random;

/** Right for any operator, and the slowest way. */
function oneByOne({ op, inputs, attrs, specs, count }: Call): Tensor[] {
  const samples = inputs.map((input) => input.varies && unfolded(count, input).unbind());
  const results = Array.from({ length: count }, (_, sample) => {
    const tensors = samples.map((all, i) => (all ? all[sample] : inputs[i].tensor));
    return applyAll(op, tensors, attrs);
  });
  return specs.map((_, output) => stack(results.map((each) => each[output])));
}

/** The outputs for all samples, folded. */
export function applyToBatch(call: Call): Tensor[] {
  const outputs = rules.get(call.op.name)?.(call) ?? oneByOne(call);
  return outputs.map((y, i) => shaped(y, folded(call.count, call.specs[i].shape)));
}
