// Normalisation over channels and over rows, with fused gradients.

import { formatShape, sameShape, sizeOf, type Shape, type Spec } from "../../kernels/base/shape";
import type {
  BatchNormAttrs,
  BatchNormGradAttrs,
  GroupNormAttrs,
  NormAttrs,
  RowNormAttrs,
} from "../../kernels/signatures";
import { badShape, commonFloat } from "../arguments/checks";
import { apply, applyAll } from "../dispatch";
import { defineOp, type Op } from "../op";
import type { LazyGradient, Tensor } from "../tensor";
import { activate } from "./epilogue";

/** `[x, vector]`: the specs of the normalised tensor, and of a value for each channel. */
function overChannels(name: string, full: readonly Spec[], vectors: readonly Spec[]): Spec[] {
  const { shape } = full[0];
  const dtype = commonFloat(name, [...full, ...vectors]);
  const misfit = vectors.find((vector) => !sameShape(vector.shape, [shape[1]]));
  if (misfit) throw badShape(name, `[batch, ${misfit.shape.join(", ")}, ...]`, full[0]);
  if (!sameShape(full[full.length - 1].shape, shape)) throw badShape(name, "one shape", ...full);
  return [shape, [shape[1]]].map((size) => ({ shape: size, dtype }));
}

/** `[x, weight]`: the specs of the normalised tensor, and of one of its rows. */
function overRows(name: string, full: readonly Spec[], weights: readonly Spec[]): Spec[] {
  const { shape } = full[0];
  const dtype = commonFloat(name, [...full, ...weights]);
  const row = shape.slice(Math.max(shape.length - weights[0].shape.length, 0));
  const misfit = weights.find((weight) => !sameShape(weight.shape, row));
  if (misfit) throw badShape(name, `a shape that ends in ${formatShape(misfit.shape)}`, full[0]);
  if (!sameShape(full[full.length - 1].shape, shape)) throw badShape(name, "one shape", ...full);
  return [shape, row].map((size) => ({ shape: size, dtype }));
}

/** A vector `[c]`, shaped to broadcast along the channels of `x`. */
export function perChannel(vector: Tensor, x: Spec): Tensor {
  return vector.reshape([vector.shape[0], ...x.shape.slice(2).map(() => 1)]);
}

const exceptChannels = (x: Spec): number[] => [...x.shape.keys()].filter((dim) => dim !== 1);
const rowDims = (x: Spec, weight: Spec): number[] =>
  weight.shape.map((_, dim) => x.shape.length - weight.shape.length + dim);

/** `x` less its mean over `dims`. Equal values give exact zeros, however large they are. */
export function centred(x: Tensor, dims: readonly number[]): Tensor {
  const once = (t: Tensor): Tensor => t.sub(t.mean(dims, { keepDim: true }));
  // The second pass removes the rounding error of the first mean.
  return once(once(x));
}

/** The normalised `x`, and the gradient of `x` given `g`, the gradient of the normalised `x`. */
function normalise(
  g: Tensor,
  x: Tensor,
  dims: readonly number[],
  { eps, centre }: NormAttrs & { readonly centre: boolean },
): [normalised: Tensor, dx: Tensor] {
  const average = (t: Tensor): Tensor => t.mean(dims, { keepDim: true });
  const deviation = centre ? centred(x, dims) : x;
  const scale = average(deviation.square()).add(eps).rsqrt();
  const normalised = deviation.mul(scale);
  const shifted = centre ? g.sub(average(g)) : g;
  return [normalised, shifted.sub(normalised.mul(average(g.mul(normalised)))).mul(scale)];
}

/** One gradient for each output of a fused kernel, which runs at most once. */
export function gradientsFrom(count: number, run: () => Tensor[]): LazyGradient[] {
  let results: Tensor[] | undefined;
  return Array.from({ length: count }, (_, i) => () => (results ??= run())[i]);
}

function inferBatchNorm(
  [x, ...others]: readonly Spec[],
  { residual }: BatchNormAttrs,
  name: string,
): Spec[] {
  return overChannels(name, residual ? [x, ...others.splice(-1)] : [x], others);
}

/** Splits off the residual and the activation, which have gradients of their own. */
function withoutEpilogue(
  op: Op<BatchNormAttrs>,
  inputs: readonly Tensor[],
  { eps, residual, activation }: BatchNormAttrs,
): Tensor[] | undefined {
  if (!residual && !activation) return undefined;
  const [y, ...statistics] = applyAll(op, residual ? inputs.slice(0, -1) : inputs, { eps });
  return [activate(activation, residual ? y.add(inputs[inputs.length - 1]) : y), ...statistics];
}

export const batchNorm: Op<BatchNormAttrs> = defineOp("batchNorm", {
  infer: (inputs, attrs, name) => inferBatchNorm(inputs, attrs, name)[0],
  axes: () => "nc..., c, c, c, c, nc... -> nc...",
  aliasing: "none",
  decompose: (inputs, attrs) => withoutEpilogue(batchNorm, inputs, attrs),
  grad: (g, [x, weight, , mean, variance], _outputs, { eps }) => {
    const dims = exceptChannels(x);
    const scale = (): Tensor => variance.add(eps).rsqrt();
    const moment = (): Tensor => g.mul(x.sub(perChannel(mean, x))).sum(dims);
    return [
      () => g.mul(perChannel(weight.mul(scale()), x)),
      () => moment().mul(scale()),
      () => g.sum(dims),
      () => g.sum(dims).mul(weight).mul(scale()).neg(),
      () => moment().mul(weight).mul(scale().pow(3)).mul(-0.5),
    ];
  },
});

export const batchNormTrainGrad = defineOp<BatchNormGradAttrs>("batchNormTrainGrad", {
  infer: ([g, x, ...vectors], _attrs, name) => {
    const [full, vector] = overChannels(name, [g, x], vectors);
    return [full, vector, vector];
  },
  axes: () => "_c*, _c*, c, c, c, c -> _c*, c, c",
  aliasing: "none",
  decompose: ([given, x, weight, mean, variance, bias], { eps, activation }) => {
    const y = activation && apply(batchNorm, [x, weight, bias, mean, variance], { eps });
    const g = y
      ? given.where(y.gt(0).logicalAnd(y.lt(activation === "relu" ? Infinity : 6)), 0)
      : given;
    const dims = exceptChannels(x);
    const [normalised, dx] = normalise(g.mul(perChannel(weight, x)), x, dims, {
      eps,
      centre: true,
    });
    return [dx, g.mul(normalised).sum(dims), g.sum(dims)];
  },
});

export const batchNormTrain: Op<BatchNormAttrs> = defineOp("batchNormTrain", {
  infer: (inputs, attrs, name) => {
    const [full, vector] = inferBatchNorm(inputs, attrs, name);
    return [full, vector, vector];
  },
  axes: () => "_c*, c, c, _c* -> _c*, c, c",
  aliasing: "none",
  decompose: (inputs, attrs) => withoutEpilogue(batchNormTrain, inputs, attrs),
  reads: "both",
  grad: (g, [x, weight], [, mean, variance], { eps }) =>
    gradientsFrom(3, () => applyAll(batchNormTrainGrad, [g, x, weight, mean, variance], { eps })),
});

/** LayerNorm subtracts the mean and has a bias. RMSNorm does neither. */
function defineRowNorm(name: string, centre: boolean): [Op<RowNormAttrs>, Op<NormAttrs>] {
  const rows = (weight: Shape): string => `...${"_".repeat(weight.length)}`;
  const gradient = defineOp<NormAttrs>(`${name}Grad`, {
    infer: ([g, x, weight], _attrs, owner) => {
      const [full, row] = overRows(owner, [g, x], [weight]);
      return centre ? [full, row, row] : [full, row];
    },
    axes: ([, , weight]) => `${rows(weight)}, ${rows(weight)} -> ${rows(weight)}`,
    aliasing: "none",
    decompose: ([g, x, weight], { eps }) => {
      const [normalised, dx] = normalise(g.mul(weight), x, rowDims(x, weight), { eps, centre });
      const dweight = g.mul(normalised).sumToSize(weight.shape);
      return centre ? [dx, dweight, g.sumToSize(weight.shape)] : [dx, dweight];
    },
  });
  const op: Op<RowNormAttrs> = defineOp(name, {
    infer: ([x, ...weights]) => overRows(name, [x], weights)[0],
    axes: ([, weight]) => `${rows(weight)} -> ${rows(weight)}`,
    aliasing: "none",
    grad: (g, inputs, _outputs, { eps }) =>
      gradientsFrom(inputs.length, () => applyAll(gradient, [g, inputs[0], inputs[1]], { eps })),
    decompose: ([x, ...weights], { eps, before, after }) =>
      (before ?? after) && [activate(after, apply(op, [activate(before, x), ...weights], { eps }))],
  });
  return [op, gradient];
}

export const [layerNorm, layerNormGrad] = defineRowNorm("layerNorm", true);
export const [rmsNorm, rmsNormGrad] = defineRowNorm("rmsNorm", false);

/** `[batch, channels, ...]` with a row for each group of each sample. */
export function byGroups(x: Tensor, groups: number): Tensor {
  return x.reshape([x.shape[0], groups, sizeOf(x.shape, 1) / groups]);
}

function overGroups(name: string, full: Spec[], vectors: Spec[], groups: number): Spec[] {
  if (full[0].shape[1] % groups !== 0) throw badShape(name, `${groups} equal groups`, full[0]);
  return overChannels(name, full, vectors);
}

export const groupNormGrad = defineOp<GroupNormAttrs>("groupNormGrad", {
  infer: ([g, x, weight], { groups }, name) => {
    const [full, vector] = overGroups(name, [g, x], [weight], groups);
    return [full, vector, vector];
  },
  axes: () => "n*, n* -> n*",
  aliasing: "none",
  decompose: ([g, x, weight], { groups, eps }) => {
    const [scaled, rows] = [g.mul(perChannel(weight, x)), x].map((each) => byGroups(each, groups));
    const [normalised, dx] = normalise(scaled, rows, [2], { eps, centre: true });
    const dims = exceptChannels(x);
    return [dx.reshape(x.shape), g.mul(normalised.reshape(x.shape)).sum(dims), g.sum(dims)];
  },
});

export const groupNorm = defineOp<GroupNormAttrs>("groupNorm", {
  infer: ([x, ...vectors], { groups }, name) => overGroups(name, [x], vectors, groups)[0],
  axes: () => "n* -> n*",
  aliasing: "none",
  grad: (g, [x, weight], _outputs, attrs) =>
    gradientsFrom(3, () => applyAll(groupNormGrad, [g, x, weight], attrs)),
});
