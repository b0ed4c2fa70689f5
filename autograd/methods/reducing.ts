// Tensor methods that combine the elements along some dimensions.

import { isFloat, type DType } from "../../kernels/base/dtype";
import { formatShape, sameShape, type Shape } from "../../kernels/base/shape";
import type { DimAttrs } from "../../kernels/signatures";
import {
  badArgument,
  badShape,
  checkBoolean,
  checkDim,
  checkOptions,
  checkOptionsLast,
  checkShape,
  isPlainObject,
  readDim,
  readDimOptions,
  type DimOption,
  type DimOr,
} from "../arguments/checks";
import { apply } from "../dispatch";
import type { Op } from "../op";
import * as ops from "../ops";
import { broadcastsTo } from "../arguments/promote";
import { Tensor } from "../tensor";

export interface KeepDimOptions {
  /** Keeps each reduced dimension, with size 1. */
  readonly keepDim?: boolean;
}

export interface CastOptions {
  /** The tensor is converted to this first, and so the result has it too. */
  readonly dtype?: DType;
}

type TotalOptions = KeepDimOptions & CastOptions;

/** The dimensions to reduce, by default all: as they are, or in the options as `dim`. */
export type Dims<Options = KeepDimOptions> =
  number | readonly number[] | (Options & { readonly dim?: number | readonly number[] });

/** `[values, indices]`, which also has them under those names. */
export type ValuesAndIndices = { readonly values: Tensor; readonly indices: Tensor } & readonly [
  Tensor,
  Tensor,
];

export function valuesAndIndices(values: Tensor, indices: Tensor): ValuesAndIndices {
  const names = { values: { value: values }, indices: { value: indices } };
  return Object.defineProperties([values, indices], names) as object as ValuesAndIndices;
}

/** Reads both ways of giving dimensions and options. `extraKeys` are options beside `keepDim`. */
export function readReduction<Options extends KeepDimOptions>(
  owner: string,
  x: Tensor,
  dims: Dims<Options> | undefined,
  options: Options | undefined,
  extraKeys: readonly (keyof Options & string)[] = [],
): ops.ReduceOpAttrs & { readonly options: Partial<Options>; readonly everything: boolean } {
  const keys = ["keepDim", ...extraKeys] as const;
  if (isPlainObject(dims)) checkOptionsLast(owner, options);
  const given = (
    isPlainObject(dims)
      ? dims
      : { ...(options === undefined ? {} : checkOptions(owner, options, keys)), dim: dims }
  ) as Options & { readonly dim?: number | readonly number[] };
  const { dim = [], keepDim = false } = checkOptions(owner, given, ["dim", ...keys]);
  const listed = [dim].flat().map((each) => checkDim(owner, each, x.ndim));
  const everything = listed.length === 0;
  const sorted = everything || x.ndim === 0 ? [...x.shape.keys()] : listed.sort((a, b) => a - b);
  return {
    dims: sorted,
    keepDim: checkBoolean(owner, "keepDim", keepDim),
    options: given,
    everything,
  };
}

type Reduce = Op<ops.ReduceOpAttrs>;
type ExtremeIndex = typeof ops.argmax;

function reduce(op: Reduce, x: Tensor, dims?: Dims, options?: KeepDimOptions): Tensor {
  const { dims: axes, keepDim } = readReduction(op.name, x, dims, options);
  return apply(op, [x], { dims: axes, keepDim });
}

export const accumulatorType = (dtype: DType): DType => (isFloat(dtype) ? dtype : "int64");

function total(op: Reduce, x: Tensor, dims?: Dims<TotalOptions>, options?: TotalOptions): Tensor {
  const given = readReduction(op.name, x, dims, options, ["dtype"]);
  const { dtype } = given.options;
  const terms = x.to(dtype ?? x.dtype);
  const wide = op === ops.mean ? terms : terms.to(accumulatorType(terms.dtype));
  const result = apply(op, [wide], { dims: given.dims, keepDim: given.keepDim });
  return result.to(dtype ?? result.dtype);
}

/** Unlike in other reductions, and as in PyTorch, an empty list of dimensions reduces none. */
function anyOf(owner: string, flags: Tensor, dims?: Dims, options?: KeepDimOptions): Tensor {
  const { everything, options: given, ...attrs } = readReduction(owner, flags, dims, options);
  if (everything && "dim" in given && given.dim !== undefined) return flags.clone();
  return apply(ops.sum, [flags.to("float32")], attrs).gt(0);
}

function extremeIndex(op: ExtremeIndex, x: Tensor, dim?: Dims, options?: KeepDimOptions): Tensor {
  const { dims, keepDim, everything } = readReduction(op.name, x, dim, options);
  if (everything || x.ndim === 0) {
    const index = apply(op, [x.reshape([x.numel()])], { dim: 0, keepDim: false });
    return keepDim ? index.reshape(x.shape.map(() => 1)) : index;
  }
  if (dims.length > 1) throw badArgument(op.name, "one dim", dims);
  return apply(op, [x], { dim: dims[0], keepDim });
}

function extremes(
  op: ExtremeIndex,
  x: Tensor,
  dim: Dims,
  options?: KeepDimOptions,
): ValuesAndIndices {
  const owner = op.name.slice("arg".length);
  if (dim instanceof Tensor)
    throw badArgument(owner, `a dim (to compare two tensors, use ${owner}imum)`, dim);
  const { dims, everything } = readReduction(owner, x, dim, options);
  if (everything) throw badArgument(owner, "a dim, or no arguments", dim);
  const indices = extremeIndex(op, x, dim, options);
  if (x.ndim === 0) return valuesAndIndices(x.clone(), indices);
  const values = x.gather(dims[0], indices.reshape(x.shape.with(dims[0], 1)));
  return valuesAndIndices(values.reshape(indices.shape), indices);
}

export function alongDim(op: Op<DimAttrs>, x: Tensor, dim: DimOption): Tensor {
  const axis = checkDim(op.name, readDim(op.name, dim), x.ndim);
  return apply(op, [x.ndim === 0 ? x.reshape([1]) : x], { dim: axis }).reshape(x.shape);
}

function normalized(
  op: Op<DimAttrs>,
  x: Tensor,
  dim: DimOr<CastOptions>,
  options?: CastOptions,
): Tensor {
  const given = readDimOptions(op.name, dim, options, ["dtype"]);
  return alongDim(op, x.to(given.dtype ?? x.dtype), { dim: given.dim });
}

export class Reducing {
  /** The sum over `dims`, by default over all. Integers and `bool` give `int64`. */
  sum(this: Tensor, dims?: Dims<TotalOptions>, options?: TotalOptions): Tensor {
    return total(ops.sum, this, dims, options);
  }

  /** The mean over `dims`, by default over all. It needs floats. */
  mean(this: Tensor, dims?: Dims<TotalOptions>, options?: TotalOptions): Tensor {
    return total(ops.mean, this, dims, options);
  }

  /** The product over `dims`, by default over all. Integers and `bool` give `int64`. */
  prod(this: Tensor, dims?: Dims<TotalOptions>, options?: TotalOptions): Tensor {
    return total(ops.prod, this, dims, options);
  }

  /** The largest value over `dims`, by default over all. Ties share the gradient. */
  amax(this: Tensor, dims?: Dims, options?: KeepDimOptions): Tensor {
    return reduce(ops.amax, this, dims, options);
  }

  /** The smallest value over `dims`, by default over all. Ties share the gradient. */
  amin(this: Tensor, dims?: Dims, options?: KeepDimOptions): Tensor {
    return reduce(ops.amin, this, dims, options);
  }

  /** The largest element; or, along `dim`, the largest values and their indices. */
  max(this: Tensor): Tensor;
  max(this: Tensor, dim: Dims, options?: KeepDimOptions): ValuesAndIndices;
  max(this: Tensor, dim?: Dims, options?: KeepDimOptions): Tensor | ValuesAndIndices {
    return dim === undefined ? this.amax(dim, options) : extremes(ops.argmax, this, dim, options);
  }

  /** The smallest element; or, along `dim`, the smallest values and their indices. */
  min(this: Tensor): Tensor;
  min(this: Tensor, dim: Dims, options?: KeepDimOptions): ValuesAndIndices;
  min(this: Tensor, dim?: Dims, options?: KeepDimOptions): Tensor | ValuesAndIndices {
    return dim === undefined ? this.amin(dim, options) : extremes(ops.argmin, this, dim, options);
  }

  /** The `int64` index of the first largest value along `dim`, or in the flattened tensor. */
  argmax(this: Tensor, dim?: Dims, options?: KeepDimOptions): Tensor {
    return extremeIndex(ops.argmax, this, dim, options);
  }

  /** The `int64` index of the first smallest value along `dim`, or in the flattened tensor. */
  argmin(this: Tensor, dim?: Dims, options?: KeepDimOptions): Tensor {
    return extremeIndex(ops.argmin, this, dim, options);
  }

  /** Whether any element over `dims` is nonzero, as `bool`. */
  any(this: Tensor, dims?: Dims, options?: KeepDimOptions): Tensor {
    return anyOf("any", this.to("bool"), dims, options);
  }

  /** Whether every element over `dims` is nonzero, as `bool`. */
  all(this: Tensor, dims?: Dims, options?: KeepDimOptions): Tensor {
    return anyOf("all", this.logicalNot(), dims, options).logicalNot();
  }

  /** Sums over the dimensions that broadcasting `shape` to this tensor's shape would repeat. */
  sumToSize(this: Tensor, shape: Shape): Tensor {
    if (Array.isArray(shape) && sameShape(shape, this.shape)) return this;
    if (!broadcastsTo(checkShape("sumToSize", shape), this.shape)) {
      throw badShape("sumToSize", `a shape that ${formatShape(shape)} broadcasts to`, this);
    }
    const missing = this.ndim - shape.length;
    const dims = [...this.shape.keys()].filter(
      (dim) => this.shape[dim] !== (shape[dim - missing] ?? 1),
    );
    return (dims.length > 0 ? this.sum(dims, { keepDim: true }) : this).reshape(shape);
  }

  /** `exp(x) / sum(exp(x))` along `dim`, without overflow. The shape stays. */
  softmax(this: Tensor, dim: DimOr<CastOptions>, options?: CastOptions): Tensor {
    return normalized(ops.softmax, this, dim, options);
  }

  /** `log(softmax(x))` along `dim`, without underflow. The shape stays. */
  logSoftmax(this: Tensor, dim: DimOr<CastOptions>, options?: CastOptions): Tensor {
    return normalized(ops.logSoftmax, this, dim, options);
  }
}
