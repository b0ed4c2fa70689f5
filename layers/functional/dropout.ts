// Dropout as a function.

import {
  asTensor,
  checkNumber,
  checkOptions,
  checkTensor,
  commonFloat,
  pointwise,
  randLike,
  type Tensor,
} from "../../autograd";

export interface DropoutOptions {
  /** The probability of dropping an element. Default 0.5. */
  readonly p?: number;
  /** With `false`, nothing is dropped. Default `true`. */
  readonly training?: boolean;
}

const dropBelow = pointwise((x, draw, p, scale) => x.mul(scale.maskedFill(draw.lt(p), 0)));

/** Zeroes each element with probability `p`, and scales the rest by `1 / (1 - p)`. */
export function dropout(x: Tensor, options: DropoutOptions = {}): Tensor {
  const { p = 0.5, training = true } = checkOptions("dropout", options, ["p", "training"]);
  checkTensor("dropout", "its input", x);
  if (checkNumber("dropout", "p", p, 0, 1) === 0 || !training) return x;
  const dtype = commonFloat("dropout", [x]);
  return dropBelow(x, randLike(x), asTensor(p, dtype), asTensor(p < 1 ? 1 / (1 - p) : 0, dtype));
}
