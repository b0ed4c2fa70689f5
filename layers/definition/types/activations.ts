// The layer types that keep the shape of their input, or halve it: activations, dropout and norms.

import {
  GeGLU,
  GELU,
  GLU,
  LogSoftmax,
  ReGLU,
  ReLU,
  Sigmoid,
  SiLU,
  Softmax,
  Softmin,
  Sparsemax,
  SwiGLU,
  Tanh,
} from "../../basic/activations";
import { BatchNorm1d, BatchNorm2d, BatchNorm3d } from "../../norms/batch-norm";
import { Dropout, Dropout1d, Dropout2d } from "../../basic/dropout";
import { GroupNorm, InstanceNorm1d, InstanceNorm2d, InstanceNorm3d } from "../../norms/group-norm";
import * as rectifiers from "../../basic/rectifiers";
import { LayerNorm, RMSNorm } from "../../norms/row-norm";
import type { Attribute } from "../attributes";
import {
  count,
  dtype,
  flag,
  fraction,
  integer,
  layer,
  layers,
  nonNegative,
  number,
  oneOf,
  sizeAt,
  type LayerTypes,
} from "./declare";

// For `[null, length, features]`, PyTorch's default would mix the samples of a batch.
const softmaxDim: Attribute = {
  ...integer,
  infer: ([{ shape }]) => (shape.length !== 3 ? +(shape.length > 1) : shape[0] === null ? null : 0),
};

export function activationTypes(): LayerTypes {
  const { CELU, ELU, Hardshrink, Hardsigmoid, Hardswish, LogSigmoid, Mish, PReLU } = rectifiers;
  const { ReLU6, SELU, Softshrink, Softsign, Swish, Tanhshrink } = rectifiers;
  return {
    ...layers({ ReLU, ReLU6, SELU, SiLU, Sigmoid, LogSigmoid, Tanh, Tanhshrink }),
    ...layers({ Hardsigmoid, Hardswish, Mish, Softsign }),
    ...layers({ ELU, CELU }, {}, { alpha: number }),
    ...layers({ Softshrink, Hardshrink }, {}, { lambd: number }),
    ...layers({ PReLU, Swish }, {}, { numParameters: count, init: number, dtype }),
    GELU: layer(GELU, {}, { approximate: oneOf("none", "tanh") }),
    LeakyReLU: layer(rectifiers.LeakyReLU, {}, { negativeSlope: number }),
    Hardtanh: layer(rectifiers.Hardtanh, {}, { minVal: number, maxVal: number }),
    Softplus: layer(rectifiers.Softplus, {}, { beta: number, threshold: number }),
    Threshold: layer(rectifiers.Threshold, { threshold: number, value: number }),
    ...layers({ Softmax, LogSoftmax, Softmin }, { dim: softmaxDim }),
    ...layers({ Sparsemax, GLU, GeGLU, ReGLU, SwiGLU }, {}, { dim: integer }),
    ...layers({ Dropout, Dropout1d, Dropout2d }, {}, { p: fraction }),
  };
}

export function normTypes(): LayerTypes {
  const group = { eps: nonNegative, affine: flag, bias: flag, dtype };
  const channel = { ...group, momentum: { ...fraction, nullable: true }, trackRunningStats: flag };
  const row = { eps: nonNegative, elementwiseAffine: flag, dtype };
  const normalizedShape: Attribute = { ...sizeAt(-1), type: "size" };
  return {
    ...layers({ BatchNorm1d, BatchNorm2d, BatchNorm3d }, { numFeatures: sizeAt(1) }, channel),
    InstanceNorm1d: layer(InstanceNorm1d, { numFeatures: sizeAt(-2) }, channel),
    InstanceNorm2d: layer(InstanceNorm2d, { numFeatures: sizeAt(-3) }, channel),
    InstanceNorm3d: layer(InstanceNorm3d, { numFeatures: sizeAt(-4) }, channel),
    GroupNorm: layer(GroupNorm, { numGroups: count, numChannels: sizeAt(1) }, group),
    LayerNorm: layer(LayerNorm, { normalizedShape }, { ...row, bias: flag }),
    RMSNorm: layer(RMSNorm, { normalizedShape }, row),
  };
}
