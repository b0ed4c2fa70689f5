// What the optimizers that are written as formulas share.

import { guard, pointwise, type Tensor } from "../autograd";

const decayed = pointwise((grad, parameter, decay) => grad.add(parameter.mul(decay)));

/** Gives the function that turns a gradient into the direction to descend along. */
export function directionFor(group: {
  readonly weightDecay: number;
  readonly maximize: boolean;
}): (grad: Tensor, parameter: Tensor, weightDecay: Tensor) => Tensor {
  const maximize = guard(() => group.maximize);
  const decays = guard(() => group.weightDecay !== 0);
  return (grad, parameter, weightDecay) => {
    const signed = maximize ? grad.neg() : grad;
    return decays ? decayed(signed, parameter, weightDecay) : signed;
  };
}

/** `rate * grad / (sqrt(square) + eps)`. */
export const normalised = pointwise((grad, square, eps, rate) =>
  rate.mul(grad).div(square.sqrt().add(eps)),
);
