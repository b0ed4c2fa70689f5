// Tensor methods that rearrange elements. A reshape shares memory; the rest copy.

import { IndexError, ShapeError } from "../../kernels/base/errors";
import { formatShape, sameShape, sizeOf, type Shape } from "../../kernels/base/shape";
import type { BoxAttrs } from "../../kernels/signatures";
import {
  badShape,
  checkDim,
  checkDims,
  checkInteger,
  checkOptions,
  checkOptionsLast,
  checkShape,
  checkTensor,
  describe,
  isPlainObject,
} from "../arguments/checks";
import { apply } from "../dispatch";
import * as ops from "../ops";
import type { Tensor } from "../tensor";
import { marked } from "../tracing";

type Dims = number | readonly number[];

export interface SliceOptions {
  /** Defaults to 0. A negative position counts from the end. */
  readonly start?: number;
  /** Exclusive. Defaults to the size of the dimension. */
  readonly end?: number;
  /** Positive. Defaults to 1. */
  readonly step?: number;
}

export interface FlattenOptions {
  readonly startDim?: number;
  readonly endDim?: number;
}

/** The dimensions to flatten, given as two numbers or as options. */
export function readFlattened(
  owner: string,
  dims: number | FlattenOptions | undefined,
  endDim?: number,
): FlattenOptions {
  if (dims === undefined || typeof dims === "number") return { startDim: dims, endDim };
  checkOptionsLast(owner, endDim);
  return checkOptions(owner, dims, ["startDim", "endDim"]);
}

/** Marks a copy that PyTorch would have made a view, so that writing to it is refused. */
export function copyBy(name: string, result: Tensor, source: Tensor): Tensor {
  if (result.storage !== source.storage) result.copiedBy = name;
  return result;
}

/** The result of a call that changes nothing. An exporter sees it, as at other sizes it may. */
function unchangedBy(name: string, x: Tensor): Tensor {
  return marked(name, [x], {}, () => x);
}

/** `dim` of a tensor that must really have it. */
export function existingDim(owner: string, x: Tensor, dim: number): number {
  if (x.ndim === 0) throw badShape(owner, "at least one dimension", x);
  return checkDim(owner, dim, x.ndim);
}

function boxOf(
  owner: string,
  x: Tensor,
  dim: number,
  range: SliceOptions,
): BoxAttrs & ops.ShapeAttrs {
  const axis = existingDim(owner, x, dim);
  const size = x.shape[axis];
  const { start = 0, end = size, step = 1 } = checkOptions(owner, range, ["start", "end", "step"]);
  const position = (name: string, value: number): number =>
    Math.min(checkInteger(owner, name, value) < 0 ? Math.max(value + size, 0) : value, size);
  const first = position("start", start);
  const span = Math.max(position("end", end) - first, 0);
  return {
    starts: x.shape.map((_, i) => (i === axis ? first : 0)),
    steps: x.shape.map((_, i) => (i === axis ? step : 1)),
    shape: x.shape.with(axis, Math.ceil(span / checkInteger(owner, "step", step, 1))),
  };
}

/** `shape`, with a size of -1 replaced so that it holds as many elements as `from`. */
export function resolveShape(owner: string, from: Shape, shape: Shape): Shape {
  const open = Array.isArray(shape) ? shape.indexOf(-1) : -1;
  if (open < 0) return checkShape(owner, shape);
  const rest = shape.with(open, 1);
  const size = rest.includes(-1) ? NaN : sizeOf(from) / sizeOf(checkShape(owner, rest));
  if (Number.isInteger(size)) return shape.with(open, size);
  throw new ShapeError(
    `${owner} cannot fit a tensor of shape ${formatShape(from)} to ${describe(shape)}.`,
  );
}

export class Shaping {
  /** The same elements, and memory, in another shape. One size may be -1, to take what is left. */
  reshape(this: Tensor, shape: Shape): Tensor {
    const resolved = resolveShape("reshape", this.shape, shape);
    if (sameShape(resolved, this.shape)) return unchangedBy("reshape", this);
    const view = apply(ops.reshape, [this], { shape: resolved });
    view.copiedBy = this.copiedBy;
    return view;
  }

  /** Merges the dimensions from `startDim` (0) to `endDim` (-1) into one. */
  flatten(this: Tensor, dims?: number | FlattenOptions, lastDim?: number): Tensor {
    const { startDim = 0, endDim = -1 } = readFlattened("flatten", dims, lastDim);
    const [first, last] = [startDim, endDim].map((dim) => checkDim("flatten", dim, this.ndim));
    if (first > last) throw badShape("flatten", `dimension ${startDim} before ${endDim}`, this);
    const merged = sizeOf(this.shape.slice(first, last + 1));
    return this.reshape(this.shape.toSpliced(first, last - first + 1, merged));
  }

  /** Drops each of `dims`, by default all, whose size is 1. */
  squeeze(this: Tensor, dims?: Dims | { readonly dim?: Dims }): Tensor {
    const given = isPlainObject(dims) ? checkOptions("squeeze", dims, ["dim"]).dim : dims;
    const only = given === undefined ? undefined : checkDims("squeeze", given as Dims, this.ndim);
    return this.reshape(this.shape.filter((size, i) => size !== 1 || only?.includes(i) === false));
  }

  /** Inserts a dimension of size 1 at `dim`. */
  unsqueeze(this: Tensor, dim: number): Tensor {
    return this.reshape(this.shape.toSpliced(checkDim("unsqueeze", dim, this.ndim + 1), 0, 1));
  }

  /** Reorders the dimensions: dimension `i` of the result is `dims[i]` of this tensor. */
  permute(this: Tensor, dims: readonly number[]): Tensor {
    if (!Array.isArray(dims))
      throw badShape("permute", `an array of dimensions, not ${describe(dims)}`, this);
    const order = dims.map((dim) => checkDim("permute", dim, this.ndim));
    if (sameShape(order, [...this.shape.keys()])) return this;
    return copyBy("permute", apply(ops.permute, [this], { dims: order }), this);
  }

  /** Swaps two dimensions. */
  transpose(this: Tensor, dim0: number, dim1: number): Tensor {
    const [a, b] = [dim0, dim1].map((dim) => checkDim("transpose", dim, this.ndim));
    const order = this.shape.map((_, dim) => (dim === a ? b : dim === b ? a : dim));
    return copyBy("transpose", this.permute(order), this);
  }

  /** The transpose of a matrix: `[m, n]` gives `[n, m]`. */
  t(this: Tensor): Tensor {
    if (this.ndim > 2) throw badShape("t", "at most two dimensions", this);
    return this.transpose(0, -1);
  }

  /** Repeats dimensions of size 1, and adds leading ones, to reach `shape`. -1 keeps a size. */
  expand(this: Tensor, shape: Shape): Tensor {
    const keep = (size: number, dim: number): number =>
      size === -1 ? (this.shape[dim - shape.length + this.ndim] ?? -1) : size;
    const resolved = checkShape("expand", Array.isArray(shape) ? shape.map(keep) : shape);
    if (sameShape(resolved, this.shape)) return unchangedBy("expand", this);
    return copyBy("expand", apply(ops.expand, [this], { shape: resolved }), this);
  }

  /** A range along `dim`. As with an array's `slice`, positions past either end are clamped. */
  slice(this: Tensor, dim: number, range: SliceOptions): Tensor;
  slice(this: Tensor, dim: number, start?: number, end?: number, step?: number): Tensor;
  slice(
    this: Tensor,
    dim: number,
    start?: number | SliceOptions,
    end?: number,
    step?: number,
  ): Tensor {
    if (isPlainObject(start)) checkOptionsLast("slice", end, step);
    const range = (isPlainObject(start) ? start : { start, end, step }) as SliceOptions;
    const box = boxOf("slice", this, dim, range);
    return marked("sliceAlong", [this], { dim, range }, () =>
      sameShape(box.shape, this.shape)
        ? this
        : copyBy("slice", apply(ops.slice, [this], box), this),
    );
  }

  /** `length` entries along `dim`, from `start`. They must all exist. */
  narrow(this: Tensor, dim: number, start: number, length: number): Tensor {
    const size = this.shape[existingDim("narrow", this, dim)];
    const first = checkInteger("narrow", "start", start) < 0 ? start + size : start;
    if (first < 0 || first + checkInteger("narrow", "length", length, 0) > size) {
      throw new IndexError(
        `narrow: ${length} entries from ${start} are out of range for dimension ${dim} of size ${size}.`,
      );
    }
    return copyBy("narrow", this.slice(dim, first, first + length), this);
  }

  /** Entry `index` along `dim`, without that dimension. */
  select(this: Tensor, dim: number, index: number): Tensor {
    const size = this.shape[existingDim("select", this, dim)];
    if (checkInteger("select", "index", index) < -size || index >= size) {
      throw new IndexError(
        `select: index ${index} is out of range for dimension ${dim} of size ${size}.`,
      );
    }
    return copyBy("select", this.narrow(dim, index, 1).squeeze(dim), this);
  }

  /** A copy of this tensor with `source` in a range along `dim` (0). */
  sliceScatter(
    this: Tensor,
    source: Tensor,
    options: SliceOptions & { readonly dim?: number } = {},
  ): Tensor {
    const { dim = 0, ...range } = checkOptions("sliceScatter", options, [
      "dim",
      "start",
      "end",
      "step",
    ]);
    const { shape, ...box } = boxOf("sliceScatter", this, dim, range);
    if (!sameShape(checkTensor("sliceScatter", "the source", source).shape, shape)) {
      throw badShape("sliceScatter", `a source of shape ${formatShape(shape)}`, source);
    }
    return apply(ops.sliceScatter, [this, source.to(this.dtype)], box);
  }

  /** A copy with memory of its own. Gradients flow through it. */
  clone(this: Tensor): Tensor {
    return apply(ops.clone, [this]);
  }

  /** Every tensor is contiguous already. This only allows writing to a slice or a transpose. */
  contiguous(this: Tensor): Tensor {
    return this.copiedBy ? apply(ops.reshape, [this], { shape: this.shape }) : this;
  }
}
