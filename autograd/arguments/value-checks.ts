// Checks of the values in a tensor. They work under a tracer too, where the values are not yet known.

import { ArgumentError } from "../../kernels/base/errors";
import { zeros } from "../functions/create";
import { apply } from "../dispatch";
import * as ops from "../ops";
import type { Tensor } from "../tensor";
import { activeTracer } from "../tracing";

/**
 * Returns `result`, provided that the `bool` tensor `valid` is true everywhere, and otherwise throws.
 * A graph has no assertion node. So under a tracer, this adds to `result` a zero that is looked up
 * at an index which is out of range if the check fails.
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
