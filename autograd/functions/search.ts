// Finding where values belong among sorted ones.

import { sameShape, sizeOf } from "../../kernels/base/shape";
import { badShape, checkBoolean, checkOptions, checkTensor } from "../arguments/checks";
import { zerosLike } from "./create";
import { promoteToCompare, type Operand } from "../arguments/promote";
import type { Tensor } from "../tensor";

export interface SearchOptions {
  /** Puts a value after the entries that equal it, rather than before them. */
  readonly right?: boolean;
}

/** A binary search for all values at once. It takes as many steps whatever they are. */
function search(owner: string, sorted: Tensor, values: Operand, options: SearchOptions): Tensor {
  const { right = false } = checkOptions(owner, options, ["right"]);
  checkBoolean(owner, "right", right);
  const [entries, given] = promoteToCompare(owner, sorted, values).map((x) => x.detach());
  const batch = entries.shape.slice(0, -1);
  if (entries.ndim === 0 || (batch.length > 0 && !sameShape(batch, given.shape.slice(0, -1)))) {
    throw badShape(owner, "shapes [n] and [...], or [..., n] and [..., m]", entries, given);
  }
  const sought = batch.length > 0 ? given : given.reshape([sizeOf(given.shape)]);
  const missing = sought.isnan();
  let positions = zerosLike(sought, { dtype: "int64" });
  for (let left = entries.size(-1); left > 0;) {
    const step = Math.max(Math.floor(left / 2), 1);
    const entry = entries.gather(-1, positions.add(step - 1));
    const isPast = (right ? sought.ge(entry) : sought.gt(entry)).logicalOr(missing);
    positions = positions.add(step).where(isPast, positions);
    left -= step;
  }
  return positions.reshape(given.shape);
}

/**
 * The `int64` positions at which `values` would go to keep `sorted` in ascending order. `sorted` is
 * `[n]`, or `[..., n]` for values of shape `[..., m]`. NaN goes last.
 */
export function searchsorted(sorted: Tensor, values: Operand, options: SearchOptions = {}): Tensor {
  checkTensor("searchsorted", "the sorted entries", sorted);
  return search("searchsorted", sorted, values, options);
}

/** For each value, the `int64` number of ascending `boundaries`, of shape `[n]`, below it. */
export function bucketize(
  values: Operand,
  boundaries: Tensor,
  options: SearchOptions = {},
): Tensor {
  if (checkTensor("bucketize", "the boundaries", boundaries).ndim !== 1) {
    throw badShape("bucketize", "boundaries of shape [n]", boundaries);
  }
  return search("bucketize", boundaries, values, options);
}
