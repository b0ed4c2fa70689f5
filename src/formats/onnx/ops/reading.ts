// Reading the settings that many operators share: axes, lists, and inputs that must be known.

import { badArgument, checkDim, checkDims, type Tensor } from "../../../../autograd";
import type { TypedArray } from "../../../../kernels/base/dtype";
import type { NodeCall, Operator } from "../operator";
import { isKnown, readValues } from "../values";
import { takenFrom } from "./conversion";
import { passingSurrogates } from "./surrogates";

/** The note of an operator that reads its data with {@link valuesOf}. */
export const BETWEEN_PLANS = "Runs between plans, unless its inputs are constants.";

/** The attribute `axis`, counted from the front of `rank` axes. */
export function readAxis(node: NodeCall, rank: number, fallback?: number): number {
  return checkDim("axis", node.int("axis", fallback), rank);
}

/** A list that is an attribute in early opsets, and the input `index` in later ones. */
export function readList(
  node: NodeCall,
  name: string,
  index: number,
  fallback?: readonly number[],
): readonly number[] {
  return node.has(name) ? node.ints(name) : node.numbers(index, fallback);
}

/** Different axes of `x`, counted from the front. Without any, all of them. */
export function axesOrAll(axes: readonly number[], x: Tensor): number[] {
  return axes.length > 0 ? checkDims("axes", axes, x.ndim) : [...x.shape.keys()];
}

export function checkCount(
  name: string,
  values: readonly number[],
  count: number,
): readonly number[] {
  if (values.length === count) return values;
  throw badArgument(name, `${count} values`, values);
}

/** The one element of `x`, if a plain number can take its place without changing any result. */
export function plainNumber(x: Tensor): number | undefined {
  if (x.numel() !== 1 || x.requiresGrad || !isKnown(x)) return undefined;
  const [value] = x.storage.values;
  return typeof value === "number" || Number.isSafeInteger(Number(value))
    ? Number(value)
    : undefined;
}

/** The elements of `x`, for what tensor operators cannot compute. */
export function valuesOf(x: Tensor): TypedArray {
  return readValues(
    x,
    () =>
      "it has to read values that depend on the model's inputs or weights, which a trace does not " +
      "have. Cut the model before this node.",
  );
}

/** An operator that only moves or picks the elements of its first input. */
export function moving(since: number, move: (x: Tensor, node: NodeCall) => Tensor): Operator {
  return passingSurrogates({
    since,
    run: (node) => takenFrom(node.input(0), move(node.input(0), node)),
  });
}
