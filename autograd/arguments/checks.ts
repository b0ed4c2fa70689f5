// Checks of tensors, dtypes, shapes and dims. `owner` is the function or layer to blame.

import {
  badArgument,
  checkInteger,
  checkOptions,
  checkTensor as checkIsTensor,
  describe,
} from "../../kernels/base/checks";
import { arrayClasses, isDType, isFloat, type DType } from "../../kernels/base/dtype";
import { DTypeError, ShapeError } from "../../kernels/base/errors";
import type { Shape, Spec } from "../../kernels/base/shape";
import { Tensor } from "../tensor";

export * from "../../kernels/base/checks";

export const checkTensor = checkIsTensor as (owner: string, name: string, value: unknown) => Tensor;

export function checkMask(owner: string, mask: unknown): Tensor {
  const { dtype } = checkTensor(owner, "the mask", mask);
  if (dtype === "bool") return mask as Tensor;
  throw new DTypeError(`${owner} expects a bool mask, got ${dtype}.`);
}

export function checkTensors(owner: string, values: readonly Tensor[]): readonly Tensor[] {
  if (!Array.isArray(values) || values.length === 0) {
    throw badArgument(owner, "an array of one or more tensors", values);
  }
  // Unlike `every`, this visits the holes of a sparse array.
  const misfit = values.findIndex((value) => !(value instanceof Tensor));
  if (misfit < 0) return values;
  throw badArgument(owner, `entry ${misfit} of its array to be a tensor`, values[misfit]);
}

export function checkDType(owner: string, dtype: unknown): DType {
  if (isDType(dtype)) return dtype;
  const known = Object.keys(arrayClasses).join(", ");
  throw new DTypeError(`${owner} expects a dtype (${known}), got ${describe(dtype)}.`);
}

/** A copy of `shape`, so that the caller's array can change without harm. */
export function checkShape(owner: string, shape: Shape): Shape {
  const sizes = Array.isArray(shape) ? [...shape] : undefined;
  if (sizes?.every((size) => Number.isSafeInteger(size) && size >= 0)) return sizes;
  throw new ShapeError(`${owner} expects a shape such as [2, 3], got ${describe(shape)}.`);
}

/** `dim` counted from the front. A scalar counts as having one dimension, as in PyTorch. */
export function checkDim(owner: string, dim: unknown, rank: number): number {
  const count = Math.max(rank, 1);
  const index = checkInteger(owner, "dim", dim);
  if (index >= -count && index < count) return index < 0 ? index + count : index;
  throw new ShapeError(`${owner} expects a dim from ${-count} to ${count - 1}, got ${index}.`);
}

/** One dimension or several different ones, each counted from the front. */
export function checkDims(owner: string, dims: number | readonly number[], rank: number): number[] {
  const listed = [dims].flat().map((dim) => checkDim(owner, dim, rank));
  if (new Set(listed).size === listed.length) return listed;
  throw badArgument(owner, "each dim once", dims);
}

/** A lone optional `dim` may be given as it is, or in an options object. */
export type DimOption = number | { readonly dim?: number };

export function readDim(owner: string, dim: DimOption | undefined): number | undefined {
  return typeof dim === "object" ? checkOptions(owner, dim, ["dim"]).dim : dim;
}

/** A `dim` that further options follow, or those options with `dim` among them. */
export type DimOr<Options> = number | (Options & { readonly dim?: number });

export function readDimOptions<Options extends object>(
  owner: string,
  dim: DimOr<Options> | undefined,
  options: Options | undefined,
  allowed: readonly (keyof Options & string)[],
): Partial<Options> & { readonly dim?: number } {
  const trailing: Partial<Options> =
    options === undefined ? {} : checkOptions(owner, options, allowed);
  if (typeof dim !== "object") return { ...trailing, dim };
  return { ...checkOptions(owner, dim, ["dim", ...allowed]), ...trailing };
}

/** The dtype that all of `inputs` must share. */
export function commonDType(owner: string, inputs: readonly Spec[]): DType {
  const { dtype } = inputs[0];
  const other = inputs.find((input) => input.dtype !== dtype);
  if (!other) return dtype;
  throw new DTypeError(
    `${owner} expects tensors of one dtype, got ${dtype} and ${other.dtype}. Convert with .to(dtype).`,
  );
}

/** The float dtype that all of `inputs` must share. */
export function commonFloat(owner: string, inputs: readonly Spec[]): DType {
  const dtype = commonDType(owner, inputs);
  if (isFloat(dtype)) return dtype;
  throw new DTypeError(
    `${owner} expects float32 or float64, got ${dtype}. Convert with .to(dtype).`,
  );
}
