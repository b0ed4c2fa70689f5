// What convolution and pooling share in reading their arguments.

import { badArgument, badShape, checkTensor, type Tensor } from "../../autograd";

/** One number for all spatial dimensions, or one for each. */
export type Size = number | readonly number[];

/** The names of one, two or three spatial dimensions. */
export const spatialNames = (dims: number): string =>
  ["length", "height, width", "depth, height, width"][dims - 1];

export function perDimension(
  owner: string,
  name: string,
  size: Size,
  dims: number,
  min: number,
): number[] {
  const given: unknown[] = Array.isArray(size) ? [...size] : [size];
  const sizes = given.length === 1 ? Array.from({ length: dims }, () => given[0]) : given;
  if (
    sizes.length === dims &&
    sizes.every((each) => Number.isInteger(each) && Number(each) >= min)
  ) {
    return sizes as number[];
  }
  throw badArgument(
    owner,
    `${name} to be an integer of at least ${min}, or an array of ${dims}`,
    size,
  );
}

/** Runs `fn` on `[batch, channels, ...size]`, giving a single sample a batch of its own. */
export function withBatch(
  owner: string,
  dims: number,
  x: Tensor,
  fn: (batch: Tensor) => Tensor,
): Tensor {
  if (checkTensor(owner, "its input", x).ndim === dims + 2) return fn(x);
  if (x.ndim === dims + 1) return fn(x.unsqueeze(0)).squeeze(0);
  throw badShape(owner, `a shape [batch, channels, ${spatialNames(dims)}]`, x);
}
