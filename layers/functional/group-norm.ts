// Normalising each sample by groups of channels.

import {
  apply,
  badShape,
  checkBoolean,
  checkInteger,
  checkNumber,
  checkOptions,
  checkTensor,
  commonFloat,
  marked,
  ops,
  pointwise,
  type Tensor,
} from "../../autograd";
import { sizeOf } from "../../kernels/base/shape";
import { affineOf, layerNorm, normaliseBatch, trackStatistics, type AffineOptions } from "./norm";

export interface InstanceNormOptions extends AffineOptions {
  /** `[channels]` */
  readonly runningMean?: Tensor | null;
  /** `[channels]` */
  readonly runningVar?: Tensor | null;
  /** With `false`, the running statistics serve, and do not move. Default `true`. */
  readonly useInputStats?: boolean;
  /** How far the running statistics move. Default 0.1. */
  readonly momentum?: number;
}

/** The kernel has its lanes along a channel. With fewer values there, a group is better as one row. */
const SMALL_AREA = 8;

const scaledAndShifted = pointwise((x, weight, bias) => x.mul(weight).add(bias));

function normaliseGroups(owner: string, x: Tensor, groups: number, options: AffineOptions): Tensor {
  const { weight, bias, eps = 1e-5 } = options;
  const affine = affineOf(owner, options, [x.shape[1]], x);
  commonFloat(owner, [x, ...affine]);
  checkNumber(owner, "eps", eps, 0);
  const isAffine = Boolean(weight ?? bias);
  return marked("groupNorm", [x, ...affine], { groups, eps, isAffine }, () => {
    if (sizeOf(x.shape, 2) >= SMALL_AREA)
      return apply(ops.groupNorm, [x, ...affine], { groups, eps });
    const rows = ops.byGroups(x, groups);
    const y = layerNorm(rows, rows.size(2), { eps }).reshape(x.shape);
    if (!isAffine) return y;
    return scaledAndShifted(y, ...affine.map((vector) => ops.perChannel(vector, x)));
  });
}

/**
 * Splits the channels of `[batch, channels, ...]` into `numGroups`, and normalises each group of each
 * sample. The weight and the bias have the shape `[channels]`.
 */
export function groupNorm(x: Tensor, numGroups: number, options: AffineOptions = {}): Tensor {
  checkOptions("groupNorm", options, ["weight", "bias", "eps"]);
  const { shape } = checkTensor("groupNorm", "its input", x);
  if (shape[1] % checkInteger("groupNorm", "numGroups", numGroups, 1) !== 0) {
    throw badShape("groupNorm", `[batch, channels, ...] with channels for ${numGroups} groups`, x);
  }
  return normaliseGroups("groupNorm", x, numGroups, options);
}

/** Normalises each channel of each sample of `[batch, channels, ...size]`. */
export function instanceNorm(x: Tensor, options: InstanceNormOptions = {}): Tensor {
  const owner = "instanceNorm";
  const {
    weight,
    bias,
    eps = 1e-5,
    useInputStats = true,
    momentum = 0.1,
  } = checkOptions(owner, options, [
    "runningMean",
    "runningVar",
    "weight",
    "bias",
    "useInputStats",
    "momentum",
    "eps",
  ]);
  const state = {
    runningMean: options.runningMean ?? null,
    runningVar: options.runningVar ?? null,
    momentum: checkNumber(owner, "momentum", momentum, 0, 1),
    eps: checkNumber(owner, "eps", eps, 0),
    weight,
    bias,
  };
  if (!checkBoolean(owner, "useInputStats", useInputStats)) return normaliseBatch(owner, x, state);

  const { shape } = checkTensor(owner, "its input", x);
  const count = sizeOf(shape, 2);
  if (count < 2 || shape[1] === 0) {
    throw badShape(owner, "[batch, channels, ...size] with more than one value in a channel", x);
  }
  const y = normaliseGroups(owner, x, shape[1], state);
  if ((state.runningMean ?? state.runningVar) && shape[0] > 0) {
    const values = x.detach().flatten(2);
    const variance = values.var(2, { correction: 0 }).mean(0);
    trackStatistics(owner, state, values.mean([0, 2]), variance, count);
  }
  return y;
}
