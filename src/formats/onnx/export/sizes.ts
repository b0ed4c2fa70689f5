// Numbers that depend on the sizes of dynamic axes.

import { sameShape } from "../../../../kernels/base/shape";

/** A number as each trace has it, that of the example first. */
export type Size = readonly number[];

/** A size that is another times `factor`, rounded down. */
export interface Scaling {
  readonly from: Size;
  readonly to: Size;
  readonly factor: number;
}

/** Says that a node cannot follow the dynamic axes. */
export class NotDynamic extends Error {
  /** @param differs For each trace, whether it departs from that of the example. */
  constructor(
    reason: string,
    readonly differs: readonly boolean[],
  ) {
    super(reason);
  }
}

export const isFixed = (size: Size): boolean => size.every((each) => Object.is(each, size[0]));
export const isAlways = (size: Size, value: number): boolean => size.every((n) => n === value);

export function sameDims(a: readonly Size[], b: readonly Size[]): boolean {
  return a.length === b.length && a.every((size, dim) => sameShape(size, b[dim]));
}

/** Applies `combine` in each trace. */
export function zip(sizes: readonly Size[], combine: (...values: number[]) => number): Size {
  return sizes[0].map((_, trace) => combine(...sizes.map((size) => size[trace])));
}

export function varies(what: string, size: Size): NotDynamic {
  const differs = size.map((each) => !Object.is(each, size[0]));
  return new NotDynamic(
    `${what} changes from ${size[0]} to ${size[differs.indexOf(true)]}`,
    differs,
  );
}

/** The value of a number that ONNX needs as an attribute. */
export function fixed(what: string, size: Size): number {
  if (isFixed(size)) return size[0];
  throw varies(`ONNX needs a constant where ${what}`, size);
}
