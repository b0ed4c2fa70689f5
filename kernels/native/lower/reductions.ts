// Reductions, running totals, sorting, softmax and the norms as commands.

import { collapse, sizeOf, splitAt, stridesOf, type Spec } from "../../base/shape";
import type { Arguments } from "../../commands";
import type {
  BatchNormAttrs,
  DimAttrs,
  GroupNormAttrs,
  KernelAttrs,
  NormAttrs,
  ReduceAttrs,
  RowNormAttrs,
} from "../../signatures";
import {
  command,
  floatCommand,
  MAX_RANK,
  type Lowered,
  type Lowering,
  type Lowerings,
} from "./command";

function lowerReduction(reduction: Arguments<"reduce">["reduction"]): Lowering<ReduceAttrs> {
  return ([x], [y], { dims }) => {
    const remaining = x.shape.map((size, dim) => (dims.includes(dim) ? 1 : size));
    // The output's stride is 0 along a reduced dimension.
    const toStrides = stridesOf(remaining).map((stride, dim) => (dims.includes(dim) ? 0 : stride));
    const { shape, strides } = collapse(x.shape, [stridesOf(x.shape), toStrides]);
    const last = shape.length - 1;
    if (last > MAX_RANK) return undefined;
    const outer = (list: readonly number[], reduced: boolean): number[] =>
      list.filter((_, dim) => dim < last && (strides[1][dim] === 0) === reduced);
    // prettier-ignore
    return floatCommand("reduce", x, {
      reduction, reduceWidth: strides[1][last] === 0, width: shape[last], x, y,
      kept: outer(shape, false), keptStrides: outer(strides[0], false),
      reduced: outer(shape, true), reducedStrides: outer(strides[0], true),
    });
  };
}

function lowerArgExtreme(smallest: boolean): Lowering<DimAttrs> {
  return ([x], [indices], { dim }) => {
    const [outer, length, inner] = splitAt(x.shape, dim);
    return floatCommand("argExtreme", x, { smallest, outer, length, inner, x, indices });
  };
}

function lowerScan(product: boolean): Lowering<DimAttrs> {
  return ([x], [y], { dim }) => {
    const [outer, length, inner] = splitAt(x.shape, dim);
    return floatCommand("scan", x, { product, outer, length, inner, x, y });
  };
}

function lowerSoftmax(logarithm: boolean): Lowering<DimAttrs> {
  return (inputs, [to], { dim }) => {
    const [outer, length, inner] = splitAt(to.shape, dim);
    const [dy, from] = inputs.length === 2 ? inputs : [undefined, inputs[0]];
    return floatCommand("softmax", to, { logarithm, outer, length, inner, dy, from, to });
  };
}

const crossEntropy: Lowering<KernelAttrs["crossEntropy"]> = (inputs, [result], { ignoreIndex }) => {
  const [labels, logits, dlosses] = inputs.toReversed();
  const [rows, classes] = logits.shape;
  // prettier-ignore
  return floatCommand("crossEntropy", result, {
    rows, classes, ignoreIndex, labelType: labels.dtype, dlosses, logits, labels, result,
  });
};

function lowerBatchNorm(training: boolean): Lowering<BatchNormAttrs> {
  return ([x, weight, bias, ...rest], [y, ...statistics], { eps, activation }) => {
    const [batch, channels, area] = splitAt(x.shape, 1);
    const [mean, variance, residual] = [...statistics, ...rest];
    // prettier-ignore
    return floatCommand("batchNorm", x, {
      batch, channels, area, eps, training, x, weight, bias, mean, variance, residual, activation, y,
    });
  };
}

const rowNorm: Lowering<RowNormAttrs> = ([x, weight, bias], [y], { eps, before, after }) => {
  const [rows, length] = [rowsOf(x, weight), sizeOf(weight.shape)];
  return floatCommand("rowNorm", x, { rows, length, eps, before, after, x, weight, bias, y });
};

const rowNormGrad: Lowering<NormAttrs> = ([dy, x, weight], [dx, dweight, dbias], { eps }) => {
  const [rows, length] = [rowsOf(x, weight), sizeOf(weight.shape)];
  return floatCommand("rowNormGrad", x, { rows, length, eps, dy, x, weight, dx, dweight, dbias });
};

function rowsOf(x: Spec, weight: Spec): number {
  return sizeOf(x.shape, 0, x.shape.length - weight.shape.length);
}

function groupNorm(
  [x, weight, bias]: readonly Spec[],
  { groups, eps }: GroupNormAttrs,
  { y, dy, dx, dweight, dbias }: Partial<Record<"y" | "dy" | "dx" | "dweight" | "dbias", Spec>>,
): Lowered {
  const [batch, all, area] = splitAt(x.shape, 1);
  if (all * area === 0) return undefined;
  // prettier-ignore
  return floatCommand("groupNorm", x, {
    batch, groups, channels: all / groups, area, eps, x, weight, bias, y, dy, dx, dweight, dbias,
  });
}

export const reductionLowerings = {
  sum: lowerReduction("sum"),
  mean: lowerReduction("mean"),
  prod: lowerReduction("prod"),
  amax: lowerReduction("amax"),
  amin: lowerReduction("amin"),
  argmax: lowerArgExtreme(false),
  argmin: lowerArgExtreme(true),
  cumsum: lowerScan(false),
  cumprod: lowerScan(true),
  argsort([x], [indices], { dim, descending }) {
    const [outer, length, inner] = splitAt(x.shape, dim);
    const [dtype, count] = [x.dtype, indices.shape[dim]];
    return command("argsort", dtype, {
      descending,
      dtype,
      outer,
      length,
      inner,
      count,
      x,
      indices,
    });
  },
  softmax: lowerSoftmax(false),
  softmaxGrad: lowerSoftmax(false),
  logSoftmax: lowerSoftmax(true),
  logSoftmaxGrad: lowerSoftmax(true),
  crossEntropy,
  crossEntropyGrad: crossEntropy,
  batchNorm: lowerBatchNorm(false),
  batchNormTrain: lowerBatchNorm(true),
  batchNormTrainGrad([dy, x, weight, mean, variance, bias], [dx, dweight, dbias], attrs) {
    const [batch, channels, area] = splitAt(x.shape, 1);
    // prettier-ignore
    return floatCommand("batchNormGrad", x, {
      batch, channels, area, eps: attrs.eps, activation: attrs.activation,
      dy, x, weight, mean, variance, bias, dx, dweight, dbias,
    });
  },
  layerNorm: rowNorm,
  rmsNorm: rowNorm,
  layerNormGrad: rowNormGrad,
  rmsNormGrad: rowNormGrad,
  groupNorm: (inputs, [y], attrs) => groupNorm(inputs, attrs, { y }),
  groupNormGrad: ([dy, ...inputs], [dx, dweight, dbias], attrs) =>
    groupNorm(inputs, attrs, { dy, dx, dweight, dbias }),
} satisfies Partial<Lowerings>;
