// Joining samples into a batch.

import { describe, isPlainObject, stack, tensor, Tensor, type NestedValues } from "../../autograd";
import type { Scalar } from "../../autograd";
import { GradsmithError, ShapeError } from "../../kernels/base/errors";

type CollatedField<Field> = Field extends Tensor | NestedValues
  ? Tensor
  : Field extends object
    ? { -readonly [Key in keyof Field]: CollatedField<Field[Key]> }
    : Field[];

/** The batch that samples of a type become: the same structure, with tensors for the numbers. */
export type Collated<Sample> = Sample extends readonly Scalar[]
  ? Tensor
  : Sample extends readonly unknown[]
    ? { -readonly [Key in keyof Sample]: CollatedField<Sample[Key]> }
    : CollatedField<Sample>;

const isScalar = (value: unknown): boolean =>
  typeof value === "number" || typeof value === "bigint" || typeof value === "boolean";

function isNumeric(value: unknown): boolean {
  if (Array.isArray(value)) return value.every(isNumeric);
  return isScalar(value) || ArrayBuffer.isView(value);
}

function uneven(path: string, detail: string): ShapeError {
  return new ShapeError(
    `DataLoader cannot make a batch of samples that differ in sample${path}: ${detail} To pad ` +
      "or convert them, give a collateFn.",
  );
}

function checkAlike(
  path: string,
  values: readonly unknown[],
  fits: (value: never) => boolean,
): void {
  const misfit = values.findIndex((value) => !fits(value as never));
  if (misfit >= 0) throw uneven(path, `${describe(values[0])} and ${describe(values[misfit])}.`);
}

function join(values: readonly unknown[], path: string): Tensor {
  try {
    return values[0] instanceof Tensor ? stack(values as Tensor[]) : tensor(values as NestedValues);
  } catch (error) {
    throw error instanceof GradsmithError ? uneven(path, error.message) : error;
  }
}

function collateAt(values: readonly unknown[], path: string): unknown {
  const [first] = values;
  const field = (key: string | number, step: string): unknown =>
    collateAt(
      values.map((value) => Reflect.get(value as object, key)),
      path + step,
    );
  // A whole sample such as `[[1, 2], 3]` is two fields. Within a field, nested arrays are one tensor.
  const isFields = Array.isArray(first) && !first.every(path === "" ? isScalar : isNumeric);
  if (isFields) {
    checkAlike(path, values, (value: []) => Array.isArray(value) && value.length === first.length);
    return first.map((_, i) => field(i, `[${i}]`));
  }
  if (isPlainObject(first)) {
    const keys = Object.keys(first);
    checkAlike(path, values, isPlainObject);
    const extra = values.flatMap((value) => Object.keys(value as object));
    const odd = extra.find((key) => !Object.hasOwn(first, key));
    if (odd !== undefined) throw uneven(`${path}.${odd}`, "only some have it.");
    return Object.fromEntries(keys.map((key) => [key, field(key, `.${key}`)]));
  }
  if (first instanceof Tensor || isNumeric(first)) return join(values, path);
  checkAlike(path, values, (value: unknown) => !isScalar(value) && !(value instanceof Tensor));
  return values;
}

/** Stacks tensors and numbers field by field. Anything else, such as text, stays in an array. */
export function collate(samples: readonly unknown[]): unknown {
  return collateAt(samples, "");
}
