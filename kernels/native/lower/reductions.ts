// Reductions, softmax and the norms as commands.

import { collapse, sizeOf, splitAt, stridesOf, type Spec } from "../../base/shape";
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
  dtypeCodes,
  flag,
  floatCommand,
  functionCode,
  MAX_RANK,
  type Lowering,
  type Lowerings,
} from "./command";

/** In the order of `gs_reduction`. */
const reductions = ["sum", "mean", "prod", "amax", "amin"] as const;

function lowerReduction(name: (typeof reductions)[number]): Lowering<ReduceAttrs> {
  return ([x], _outputs, { dims }) => {
    const kept = x.shape.map((size, dim) => (dims.includes(dim) ? 1 : size));
    // A reduced dimension is one along which the output stands still.
    const outputStrides = stridesOf(kept).map((stride, dim) => (dims.includes(dim) ? 0 : stride));
    const { shape, strides } = collapse(x.shape, [stridesOf(x.shape), outputStrides]);
    const last = shape.length - 1;
    if (last > MAX_RANK) return undefined;
    const loops = (reduced: boolean): number[] => {
      const chosen = [...shape.keys()].filter(
        (dim) => dim < last && (strides[1][dim] === 0) === reduced,
      );
      return [
        chosen.length,
        ...chosen.map((dim) => shape[dim]),
        ...chosen.map((dim) => strides[0][dim]),
      ];
    };
    const width = [flag(strides[1][last] === 0), shape[last]];
    return floatCommand("reduce", x, [
      reductions.indexOf(name),
      ...width,
      ...loops(false),
      ...loops(true),
    ]);
  };
}

function lowerArgExtreme(smallest: boolean): Lowering<DimAttrs> {
  return ([x], _outputs, { dim }) =>
    floatCommand("argExtreme", x, [flag(smallest), ...splitAt(x.shape, dim)]);
}

function lowerSoftmax(logarithm: boolean): Lowering<DimAttrs> {
  return (inputs, [y], { dim }) =>
    floatCommand("softmax", y, [
      flag(logarithm),
      ...splitAt(y.shape, dim),
      flag(inputs.length === 2),
    ]);
}

const crossEntropy: Lowering<KernelAttrs["crossEntropy"]> = (inputs, [y], { ignoreIndex }) => {
  const [logits, labels] = inputs.slice(-2);
  const numbers = [
    ...logits.shape,
    ignoreIndex,
    dtypeCodes[labels.dtype],
    flag(inputs.length === 3),
  ];
  return floatCommand("crossEntropy", y, numbers);
};

function channelNorm(x: Spec, { eps }: NormAttrs): number[] {
  return [...splitAt(x.shape, 1), eps];
}

function lowerBatchNorm(training: boolean): Lowering<BatchNormAttrs> {
  return ([x], _outputs, attrs) =>
    floatCommand("batchNorm", x, [
      ...channelNorm(x, attrs),
      flag(training),
      flag(attrs.residual),
      functionCode(attrs.activation),
    ]);
}

function rowNorm(x: Spec, weight: Spec, { eps }: NormAttrs): number[] {
  return [sizeOf(x.shape, 0, x.shape.length - weight.shape.length), sizeOf(weight.shape), eps];
}

const rowNormForward: Lowering<RowNormAttrs> = ([x, weight, bias], _outputs, attrs) => {
  const activations = [functionCode(attrs.before), functionCode(attrs.after)];
  return floatCommand("rowNorm", x, [
    ...rowNorm(x, weight, attrs),
    ...activations,
    flag(bias !== undefined),
  ]);
};

const rowNormGrad: Lowering<NormAttrs> = ([, x, weight], outputs, attrs) =>
  floatCommand("rowNormGrad", x, [...rowNorm(x, weight, attrs), flag(outputs.length === 3)]);

function lowerGroupNorm(gradient: boolean): Lowering<GroupNormAttrs> {
  return (_inputs, [y], { groups, eps }) => {
    const [batch, channels, area] = splitAt(y.shape, 1);
    if (channels * area === 0) return undefined;
    return floatCommand("groupNorm", y, [
      batch,
      groups,
      channels / groups,
      area,
      eps,
      flag(gradient),
    ]);
  };
}

export const reductionLowerings = {
  sum: lowerReduction("sum"),
  mean: lowerReduction("mean"),
  prod: lowerReduction("prod"),
  amax: lowerReduction("amax"),
  amin: lowerReduction("amin"),
  argmax: lowerArgExtreme(false),
  argmin: lowerArgExtreme(true),
  softmax: lowerSoftmax(false),
  softmaxGrad: lowerSoftmax(false),
  logSoftmax: lowerSoftmax(true),
  logSoftmaxGrad: lowerSoftmax(true),
  crossEntropy,
  crossEntropyGrad: crossEntropy,
  batchNorm: lowerBatchNorm(false),
  batchNormTrain: lowerBatchNorm(true),
  batchNormTrainGrad: ([, x], _outputs, attrs) =>
    floatCommand("batchNormGrad", x, [...channelNorm(x, attrs), functionCode(attrs.activation)]),
  layerNorm: rowNormForward,
  rmsNorm: rowNormForward,
  layerNormGrad: rowNormGrad,
  rmsNormGrad: rowNormGrad,
  groupNorm: lowerGroupNorm(false),
  groupNormGrad: lowerGroupNorm(true),
} satisfies Partial<Lowerings>;
