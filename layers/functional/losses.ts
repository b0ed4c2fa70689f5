// Losses that compare two tensors element by element.

import {
  badShape,
  checkChoice,
  checkOptions,
  checkTensor,
  floatType,
  pointwise,
  promote,
  type Tensor,
} from "../../autograd";
import { sameShape } from "../../kernels/shape";

export type Reduction = "mean" | "sum" | "none";

export interface LossOptions {
  /** How the losses of the elements are combined. Default `"mean"`. */
  readonly reduction?: Reduction;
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

const squaredError = pointwise((input, target) => input.sub(target).square());

/** The mean of `(input - target)²`, for two tensors of one shape. */
export function mseLoss(input: Tensor, target: Tensor, options: LossOptions = {}): Tensor {
  const reduction = readReduction("mseLoss", checkOptions("mseLoss", options, ["reduction"]));
  return reduce(squaredError(...pairOf("mseLoss", input, target)), reduction);
}
