// Losses that compare two tensors element by element.

import {
  asTensor,
  badArgument,
  badShape,
  checkChoice,
  checkNumber,
  checkOptions,
  checkTensor,
  floatType,
  pointwise,
  promote,
  type Tensor,
} from "../../autograd";
import { sameShape } from "../../kernels/base/shape";

export type Reduction = "mean" | "sum" | "none";

export interface LossOptions {
  /** How the losses of the elements are combined. Default `"mean"`. */
  readonly reduction?: Reduction;
}

export interface WeightedOptions extends LossOptions {
  /** Multiplies the loss of each element, and has the shape of the input. */
  readonly weight?: Tensor | null;
}

export interface HuberOptions extends WeightedOptions {
  /** The error at which the loss turns from square to linear. Default 1. */
  readonly delta?: number;
}

export interface SmoothL1Options extends LossOptions {
  /** The error at which the loss turns from square to linear. Default 1. */
  readonly beta?: number;
}

export function readReduction(owner: string, { reduction = "mean" }: LossOptions): Reduction {
  return checkChoice(owner, "reduction", reduction, ["mean", "sum", "none"]);
}

export function reduce(losses: Tensor, reduction: Reduction): Tensor {
  return reduction === "mean" ? losses.mean() : reduction === "sum" ? losses.sum() : losses;
}

/** The two as floats. Broadcasting `[n, 1]` against `[n]` is never what was meant, so it is refused. */
export function pairOf(owner: string, input: Tensor, target: Tensor): Tensor[] {
  checkTensor(owner, "its input", input);
  if (!sameShape(input.shape, checkTensor(owner, "the target", target).shape)) {
    throw badShape(owner, "an input and a target of one shape", input, target);
  }
  return promote(owner, [input, target], floatType);
}

function weighted(owner: string, losses: Tensor, { weight }: WeightedOptions): Tensor {
  if (weight === null || weight === undefined) return losses;
  if (sameShape(checkTensor(owner, "weight", weight).shape, losses.shape))
    return losses.mul(weight);
  throw badShape(owner, "an input and a weight of one shape", losses, weight);
}

/** Its mean divides by the sum of the weights, if there are any. */
function reduceWeighted(owner: string, errors: Tensor, options: WeightedOptions): Tensor {
  const reduction = readReduction(owner, checkOptions(owner, options, ["reduction", "weight"]));
  const losses = weighted(owner, errors, options);
  if (options.weight && reduction === "mean") return losses.sum().div(options.weight.sum());
  return reduce(losses, reduction);
}

const squaredError = pointwise((input, target) => input.sub(target).square());
const absoluteError = pointwise((input, target) => input.sub(target).abs());

function huber(input: Tensor, target: Tensor, delta: Tensor): Tensor {
  const error = input.sub(target);
  const large = error.abs().ge(delta);
  const linear = error.abs().sub(delta.mul(0.5)).mul(delta);
  return linear.where(large, error.maskedFill(large, 0).square().mul(0.5));
}

const huberError = pointwise(huber);
const smoothError = pointwise((input, target, beta) => huber(input, target, beta).div(beta));

/** The mean of `(input - target)²`, for two tensors of one shape. */
export function mseLoss(input: Tensor, target: Tensor, options: WeightedOptions = {}): Tensor {
  return reduceWeighted("mseLoss", squaredError(...pairOf("mseLoss", input, target)), options);
}

/** The root of {@link mseLoss}, as a scalar. Where the two are equal its gradient is 0, not NaN. */
export function rmseLoss(
  input: Tensor,
  target: Tensor,
  options: Record<string, never> = {},
): Tensor {
  checkOptions("rmseLoss", options, []);
  const [x, y] = pairOf("rmseLoss", input, target);
  return x.sub(y).norm().div(Math.sqrt(x.numel()));
}

/** The mean of `|input - target|`, for two tensors of one shape. */
export function l1Loss(input: Tensor, target: Tensor, options: WeightedOptions = {}): Tensor {
  return reduceWeighted("l1Loss", absoluteError(...pairOf("l1Loss", input, target)), options);
}

export function readDelta(owner: string, { delta = 1 }: HuberOptions): number {
  if (checkNumber(owner, "delta", delta) > 0) return delta;
  throw badArgument(owner, "delta to be above 0", delta);
}

/** The mean of `e² / 2` for errors `e` below `delta`, and of `delta * (|e| - delta / 2)` for others. */
export function huberLoss(input: Tensor, target: Tensor, options: HuberOptions = {}): Tensor {
  const owner = "huberLoss";
  const delta = readDelta(owner, checkOptions(owner, options, ["reduction", "delta", "weight"]));
  const [x, y] = pairOf(owner, input, target);
  const losses = weighted(owner, huberError(x, y, asTensor(delta, x.dtype)), options);
  return reduce(losses, readReduction(owner, options));
}

export function readBeta(owner: string, { beta = 1 }: SmoothL1Options): number {
  return checkNumber(owner, "beta", beta, 0);
}

/** {@link huberLoss} with a `delta` of `beta`, divided by `beta`. At 0 it is {@link l1Loss}. */
export function smoothL1Loss(input: Tensor, target: Tensor, options: SmoothL1Options = {}): Tensor {
  const owner = "smoothL1Loss";
  const beta = readBeta(owner, checkOptions(owner, options, ["reduction", "beta"]));
  const [x, y] = pairOf(owner, input, target);
  const losses = beta > 0 ? smoothError(x, y, asTensor(beta, x.dtype)) : absoluteError(x, y);
  return reduce(losses, readReduction(owner, options));
}
