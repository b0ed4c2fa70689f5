// Errors about an index, in the words of the function that the user called.

import { IndexError } from "../../kernels/base/errors";

/** Runs `lookUp`. If a kernel refuses an index, the error says what `explain` makes of it. */
export function explainingRange<Result>(
  explain: (index: string) => string,
  lookUp: () => Result,
): Result {
  try {
    return lookUp();
  } catch (cause) {
    const index = cause instanceof IndexError && /index (-?\d+)/.exec(cause.message)?.[1];
    throw index ? new IndexError(explain(index), { cause }) : cause;
  }
}

/** Runs `lookUp`, which takes labels as indices of `classes`. */
export function withLabelRange<Result>(
  owner: string,
  classes: number,
  lookUp: () => Result,
): Result {
  return explainingRange(
    (label) => `${owner}: label ${label} is out of range for ${classes} classes`,
    lookUp,
  );
}
