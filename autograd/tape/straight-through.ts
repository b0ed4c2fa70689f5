// The straight-through gradient, with which a rounded value can still be trained.

import type { Tensor } from "../tensor";

/**
 * Exactly `round(x)`, with the gradient of `x` itself. It does not ask whether gradients are on,
 * since a graph that was traced without them may be run with them.
 */
export function straightThrough(x: Tensor, round: (fixed: Tensor) => Tensor): Tensor {
  const fixed = x.detach();
  return round(fixed).detach().add(x.sub(fixed));
}
