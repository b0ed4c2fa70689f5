// Making tensors from values, and tensors of a regular pattern.

import {
  arrayClasses,
  isFloat,
  isInteger,
  type DType,
  type NumberArray,
  type TypedArray,
} from "../../kernels/base/dtype";
import { ArgumentError, ShapeError } from "../../kernels/base/errors";
import { allocate } from "../../kernels/base/memory";
import { formatShape, sizeOf, type Shape } from "../../kernels/base/shape";
import {
  badArgument,
  checkDType,
  checkInteger,
  checkNumber,
  checkOptions,
  checkOptionsLast,
  checkShape,
  checkTensor,
  describe,
} from "../arguments/checks";
import { apply } from "../dispatch";
import * as layout from "../ops/layout";
import { checkFits, promoteTypes, type Scalar } from "../arguments/promote";
import { fromValues, Tensor } from "../tensor";
import { marked } from "../tracing";

export interface TensorOptions {
  readonly dtype?: DType;
  /** Makes the tensor a leaf whose gradient `backward()` computes. Only floats can be. */
  readonly requiresGrad?: boolean;
}

/** A `Float16Array`, which older versions of TypeScript do not know by name. */
interface HalfArray extends ArrayLike<number> {
  readonly [Symbol.toStringTag]: "Float16Array";
}

/** Any JavaScript typed array. Those of 16 bits and unsigned 32 bits are widened. */
type AnyTypedArray =
  TypedArray | Uint8ClampedArray | Int16Array | Uint16Array | Uint32Array | HalfArray;

/** A scalar, a typed array, or arrays of those, nested evenly. */
export type NestedValues = Scalar | AnyTypedArray | readonly NestedValues[];

const MAX_DIMENSIONS = 64;

const typedArrayDTypes: Readonly<Record<string, DType>> = {
  Float16Array: "float32",
  Float32Array: "float32",
  Float64Array: "float64",
  Int8Array: "int8",
  Uint8Array: "uint8",
  Uint8ClampedArray: "uint8",
  Int16Array: "int32",
  Uint16Array: "int32",
  Int32Array: "int32",
  Uint32Array: "int64",
  BigInt64Array: "int64",
};

function typedArrayDType(value: unknown): DType | undefined {
  if (!ArrayBuffer.isView(value)) return undefined;
  return typedArrayDTypes[(value as TypedArray)[Symbol.toStringTag]];
}

function isList(value: unknown): value is ArrayLike<unknown> {
  return Array.isArray(value) || typedArrayDType(value) !== undefined;
}

/** The dtype that holds every entry. Its recursion ends, because `depth` counts down. */
function naturalDType(entry: unknown, depth: number): DType {
  if (typeof entry === "boolean") return "bool";
  if (typeof entry === "bigint") return "int64";
  if (!Array.isArray(entry) || entry.length === 0 || depth === 0)
    return typedArrayDType(entry) ?? "float32";
  // Only a typed array can be wider than a number, and the deepest arrays hold none.
  if (typeof entry[0] === "number") return "float32";
  return Array.from(entry, (item) => naturalDType(item, depth - 1)).reduce(promoteTypes);
}

/** The shape of nested values, judged by the first entry of each level, and their natural dtype. */
function survey(values: NestedValues): { shape: number[]; dtype: DType } {
  const shape: number[] = [];
  for (let entry: unknown = values; isList(entry); entry = entry[0]) {
    if (shape.push(entry.length) > MAX_DIMENSIONS) {
      throw new ShapeError(`tensor expects at most ${MAX_DIMENSIONS} levels of arrays.`);
    }
  }
  return { shape, dtype: naturalDType(values, shape.length) };
}

/** `value` as an element of the array of `dtype`. */
export function toElement(owner: string, value: unknown, dtype: DType): number | bigint {
  if (typeof value !== "number" && typeof value !== "bigint" && typeof value !== "boolean") {
    const hint = value instanceof Tensor ? " (join tensors with stack or cat)" : "";
    throw badArgument(owner, `numbers${hint}`, value);
  }
  checkFits(owner, value, dtype);
  if (dtype === "bool") return Number(Number(value) !== 0);
  if (dtype !== "int64") return Number(value);
  return BigInt(typeof value === "number" ? Math.trunc(value) : value);
}

function flatten(values: NestedValues, shape: Shape, dtype: DType): TypedArray {
  const flat = allocate({ shape, dtype });
  const slots: { [index: number]: number | bigint } = flat;
  let next = 0;
  const visit = (entry: unknown, dim: number): void => {
    if (dim === shape.length ? isList(entry) : !isList(entry) || entry.length !== shape[dim]) {
      const expected = dim === shape.length ? "a number" : `an array of length ${shape[dim]}`;
      throw new ShapeError(
        `tensor expects evenly nested arrays: ${expected} at depth ${dim}, got ${describe(entry)}.`,
      );
    }
    const source = typedArrayDType(entry);
    if (!isList(entry)) {
      slots[next++] = toElement("tensor", entry, dtype);
    } else if (source && dim === shape.length - 1 && setsDirectly(entry, source, dtype)) {
      (flat as NumberArray).set(entry as NumberArray, next);
      next += entry.length;
    } else {
      for (let i = 0; i < entry.length; i++) visit(entry[i], dim + 1);
    }
  };
  visit(values, 0);
  return flat;
}

function setsDirectly(entry: unknown, source: DType, dtype: DType): boolean {
  if (isFloat(dtype)) return source !== "int64";
  return isInteger(dtype) && entry instanceof arrayClasses[dtype];
}

export function asLeaf(created: Tensor, { requiresGrad = false }: TensorOptions): Tensor {
  if (requiresGrad) created.requiresGrad = true;
  return created;
}

/** The dtype that creation options ask for. */
export function readDType(owner: string, options: TensorOptions, fallback: DType): DType {
  return checkDType(
    owner,
    checkOptions(owner, options, ["dtype", "requiresGrad"]).dtype ?? fallback,
  );
}

/**
 * A tensor with a copy of `values`. Numbers give `float32`, bigints `int64` and booleans `bool`;
 * a typed array keeps its type. `shape` arranges the same elements in another way.
 */
export function tensor(
  values: NestedValues,
  options: TensorOptions & { readonly shape?: Shape } = {},
): Tensor {
  checkOptions("tensor", options, ["shape", "dtype", "requiresGrad"]);
  const found = survey(values);
  const dtype = checkDType("tensor", options.dtype ?? found.dtype);
  const shape = options.shape === undefined ? found.shape : checkShape("tensor", options.shape);
  if (sizeOf(shape) !== sizeOf(found.shape)) {
    throw new ShapeError(
      `tensor expects ${sizeOf(shape)} values for the shape ${formatShape(shape)}, ` +
        `got ${sizeOf(found.shape)}.`,
    );
  }
  return asLeaf(fromValues(flatten(values, found.shape, dtype), shape, dtype), options);
}

function filled(
  owner: string,
  shape: Shape,
  value: Scalar,
  options: TensorOptions,
  fallback: DType,
): Tensor {
  const dtype = readDType(owner, options, fallback);
  const attrs = { shape: checkShape(owner, shape), dtype, value: toElement(owner, value, dtype) };
  return asLeaf(apply(layout.full, [], attrs), options);
}

/** A tensor of `shape` with `value` everywhere. */
export function full(shape: Shape, value: Scalar, options: TensorOptions = {}): Tensor {
  return filled("full", shape, value, options, survey(value).dtype);
}

/** A tensor of `shape` filled with 0. */
export function zeros(shape: Shape, options: TensorOptions = {}): Tensor {
  return filled("zeros", shape, 0, options, "float32");
}

/** A tensor of `shape` filled with 1. */
export function ones(shape: Shape, options: TensorOptions = {}): Tensor {
  return filled("ones", shape, 1, options, "float32");
}

/** Zeros with the shape and dtype of `other`. */
export function zerosLike(other: Tensor, options: TensorOptions = {}): Tensor {
  const { shape, dtype } = checkTensor("zerosLike", "its argument", other);
  return filled("zerosLike", shape, 0, options, dtype);
}

/** Ones with the shape and dtype of `other`. */
export function onesLike(other: Tensor, options: TensorOptions = {}): Tensor {
  const { shape, dtype } = checkTensor("onesLike", "its argument", other);
  return filled("onesLike", shape, 1, options, dtype);
}

/** `value` everywhere, with the shape and dtype of `other`. */
export function fullLike(other: Tensor, value: Scalar, options: TensorOptions = {}): Tensor {
  const { shape, dtype } = checkTensor("fullLike", "its first argument", other);
  return filled("fullLike", shape, value, options, dtype);
}

function generate(
  owner: string,
  shape: Shape,
  dtype: DType,
  valueAt: (index: number) => number,
): Tensor {
  const values = allocate({ shape, dtype });
  for (let i = 0; i < values.length; i++) values[i] = toElement(owner, valueAt(i), dtype);
  return fromValues(values, shape, dtype);
}

/**
 * The numbers from `start` (0) up to but without `end`, `step` (1) apart, of shape `[n]`. The dtype
 * is `int64` if all three are whole, and otherwise `float32`.
 */
export function arange(end: number, options?: TensorOptions): Tensor;
export function arange(
  start: number,
  end: number,
  options?: TensorOptions & { readonly step?: number },
): Tensor;
export function arange(
  first: number,
  second: number | TensorOptions = {},
  third?: TensorOptions & { readonly step?: number },
): Tensor {
  if (typeof second !== "number") {
    checkOptionsLast("arange", third);
    return arange(0, checkNumber("arange", "end", first), second);
  }
  const { step = 1, ...options } = checkOptions("arange", third ?? {}, [
    "step",
    "dtype",
    "requiresGrad",
  ]);
  const steps = (second - checkNumber("arange", "start", first)) / step;
  if (!Number.isFinite(steps) || steps < 0) {
    throw new ArgumentError(`arange cannot go from ${first} to ${second} in steps of ${step}.`);
  }
  const whole = [first, second, step].every(Number.isInteger);
  const dtype = readDType("arange", options, whole ? "int64" : "float32");
  const values = marked("arange", [], { start: first, step }, () =>
    generate("arange", [Math.ceil(Math.abs(steps))], dtype, (i) => first + i * step),
  );
  return asLeaf(values, options);
}

/** `steps` evenly spaced numbers from `start` to `end` inclusive, of shape `[steps]`. */
export function linspace(
  start: number,
  end: number,
  steps: number,
  options: TensorOptions = {},
): Tensor {
  const last = checkInteger("linspace", "steps", steps, 0) - 1;
  const span = checkNumber("linspace", "end", end) - checkNumber("linspace", "start", start);
  const valueAt = (i: number): number =>
    i === 0 ? start : i === last ? end : start + (span * i) / last;
  const dtype = readDType("linspace", options, "float32");
  const values = marked("linspace", [], { start, end }, () =>
    generate("linspace", [steps], dtype, valueAt),
  );
  return asLeaf(values, options);
}

/** The identity matrix, of shape `[n, n]`. */
export function eye(n: number, options: TensorOptions = {}): Tensor {
  checkInteger("eye", "n", n, 0);
  const dtype = readDType("eye", options, "float32");
  const values = marked("eye", [], {}, () =>
    generate("eye", [n, n], dtype, (i) => Number(i % (n + 1) === 0)),
  );
  return asLeaf(values, options);
}
