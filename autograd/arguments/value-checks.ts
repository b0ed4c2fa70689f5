// Checks of the values in a tensor, which have to work while those are not known too.

import { ArgumentError } from "../../kernels/base/errors";
import { zeros } from "../functions/create";
import { apply } from "../dispatch";
import * as ops from "../ops";
import type { Tensor } from "../tensor";
import { activeTracer } from "../tracing";

/**
 * Returns `result` if the `bool` tensor `valid` holds everywhere. A graph has no node that only
 * throws, so there the result comes to depend on an index that is out of range otherwise.
 */
export function provided(owner: string, expected: string, valid: Tensor, result: Tensor): Tensor {
  const holds = valid.all();
  const refusal = `${owner} expects ${expected}.`;
  if (activeTracer()) {
    const index = holds.logicalNot().to("int32").reshape([1]);
    const zero = zeros([1], { dtype: result.dtype });
    return result.add(apply(ops.indexSelect, [zero, index], { dim: 0, refusal }).reshape([]));
  }
  if (holds.item() === 1) return result;
  throw new ArgumentError(refusal);
}
