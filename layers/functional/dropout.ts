// Dropout as a function.

import {
  asTensor,
  badShape,
  checkBoolean,
  checkNumber,
  checkOptions,
  checkTensor,
  commonFloat,
  pointwise,
  rand,
  type Tensor,
} from "../../autograd";

export interface DropoutOptions {
  /** The probability of dropping an element. Default 0.5. */
  readonly p?: number;
  /** With `false`, nothing is dropped. Default `true`. */
  readonly training?: boolean;
}

const dropBelow = pointwise((x, draw, p, scale) => x.mul(scale.maskedFill(draw.lt(p), 0)));

/** One draw decides over all of the last `sharedDims` dimensions. */
function drop(owner: string, x: Tensor, options: DropoutOptions, sharedDims: number): Tensor {
  const { p = 0.5, training = true } = checkOptions(owner, options, ["p", "training"]);
  const { shape, ndim } = checkTensor(owner, "its input", x);
  checkBoolean(owner, "training", training);
  if (checkNumber(owner, "p", p, 0, 1) === 0 || !training) return x;
  const dtype = commonFloat(owner, [x]);
  const draws = rand(
    shape.map((size, dim) => (dim < ndim - sharedDims ? size : 1)),
    { dtype },
  );
  return dropBelow(x, draws, asTensor(p, dtype), asTensor(p < 1 ? 1 / (1 - p) : 0, dtype));
}

/** Zeroes each element with probability `p`, and scales the rest by `1 / (1 - p)`. */
export function dropout(x: Tensor, options: DropoutOptions = {}): Tensor {
  return drop("dropout", x, options, 0);
}

/** Like {@link dropout}, for whole channels of `[batch, channels, length]` or `[channels, length]`. */
export function dropout1d(x: Tensor, options: DropoutOptions = {}): Tensor {
  const { ndim } = checkTensor("dropout1d", "its input", x);
  if (ndim === 2 || ndim === 3) return drop("dropout1d", x, options, 1);
  throw badShape("dropout1d", "a shape [batch, channels, length]", x);
}

/**
 * Like {@link dropout}, for whole channels of `[batch, channels, height, width]`. As in PyTorch, three
 * dimensions are `[batch, channels, length]`.
 */
export function dropout2d(x: Tensor, options: DropoutOptions = {}): Tensor {
  const { ndim } = checkTensor("dropout2d", "its input", x);
  if (ndim === 3 || ndim === 4) return drop("dropout2d", x, options, ndim - 2);
  throw badShape("dropout2d", "a shape [batch, channels, height, width]", x);
}
