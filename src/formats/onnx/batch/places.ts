// Where the samples of a batch lie in a tensor.

import { sizeOf, type Shape } from "../../../../kernels/base/shape";

/**
 * Along `dim`, each sample in turn has `run` entries, and that may repeat. With the batch first, a
 * tensor `[batch * heads, ...]` has a run of `heads`, and `[steps * batch, ...]` has one of 1.
 */
export interface Place {
  readonly dim: number;
  readonly run: number;
}

/** The place of `count` samples after a reshape, unless that spreads them over several dimensions. */
export function reshaped(
  { dim, run }: Place,
  from: Shape,
  to: Shape,
  count: number,
): Place | undefined {
  // An empty dimension, as in a cache without keys, must not hide the others.
  const [before, after] = [from, to].map((shape) => shape.map((size) => size || 1));
  const stride = run * sizeOf(before, dim + 1);
  return after
    .map((_, each) => ({ dim: each, run: stride / sizeOf(after, each + 1) }))
    .find((place) => Number.isInteger(place.run) && after[place.dim] % (place.run * count) === 0);
}
