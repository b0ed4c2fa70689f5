// Checks of the values in a tensor, which have to work while those are not known too.

import { ArgumentError } from "../kernels/errors";
import { zeros } from "./create";
import type { Tensor } from "./tensor";
import { activeTracer } from "./tracing";

/**
 * Returns `result` if the `bool` tensor `valid` holds everywhere. A graph cannot throw an error of
 * its own, so there the result comes to depend on an index that is out of range if it does not.
 */
export function provided(owner: string, expected: string, valid: Tensor, result: Tensor): Tensor {
  const holds = valid.all();
  if (activeTracer()) {
    return result.add(zeros([], { dtype: result.dtype }).indexSelect(0, holds.to("int32").sub(1)));
  }
  if (holds.item() === 1) return result;
  throw new ArgumentError(`${owner} expects ${expected}.`);
}
