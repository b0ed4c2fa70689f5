// Tensor methods that put elements in order. Ties keep their order, and NaN is the largest.

import {
  badArgument,
  badShape,
  checkBoolean,
  checkDim,
  checkInteger,
  readDimOptions,
  type DimOr,
} from "../arguments/checks";
import { full } from "../functions/create";
import { apply } from "../dispatch";
import * as ops from "../ops";
import type { Tensor } from "../tensor";
import { withDimension } from "./indexing";
import {
  readReduction,
  valuesAndIndices,
  type Dims,
  type KeepDimOptions,
  type ValuesAndIndices,
} from "./reducing";

export interface SortOptions {
  readonly descending?: boolean;
  /** Changes nothing: every sort is stable. */
  readonly stable?: boolean;
}

export interface TopkOptions {
  /** `false` picks the smallest elements. */
  readonly largest?: boolean;
  /** Changes nothing: the result is always sorted. */
  readonly sorted?: boolean;
}

/** The first `count` positions, by default all, of the order along `dim`. */
function order(x: Tensor, dim: number, descending: boolean, count?: number): Tensor {
  const lines = withDimension(x.detach());
  const indices = apply(ops.argsort, [lines], {
    dim,
    descending,
    count: count ?? lines.shape[dim],
  });
  return x.ndim === 0 && count !== 0 ? indices.reshape([]) : indices;
}

function readOrder(
  owner: string,
  x: Tensor,
  dim?: DimOr<SortOptions>,
  options?: SortOptions,
): [dim: number, indices: Tensor] {
  const given = readDimOptions(owner, dim, options, ["descending", "stable"]);
  const { dim: along = -1, descending = false, stable = true } = given;
  checkBoolean(owner, "stable", stable);
  const axis = checkDim(owner, along, x.ndim);
  return [axis, order(x, axis, checkBoolean(owner, "descending", descending))];
}

function checkEnough(owner: string, x: Tensor, dim: number, count: number): void {
  if (count <= (x.shape[dim] ?? 1)) return;
  throw badShape(owner, `${count} or more elements along dimension ${dim}`, x);
}

function ranked(x: Tensor, dim: number, rank: number): Tensor {
  return order(withDimension(x), dim, false, rank + 1).slice(dim, rank);
}

/** The elements at `indices`, which has size 1 along `dim`. */
function picked(x: Tensor, dim: number, indices: Tensor, keepDim: boolean): ValuesAndIndices {
  const shape = keepDim && x.ndim > 0 ? indices.shape : indices.shape.toSpliced(dim, 1);
  const values = x.gather(dim, indices);
  return valuesAndIndices(values.reshape(shape), indices.contiguous().reshape(shape));
}

function middle(x: Tensor, dim: number, keepDim: boolean): ValuesAndIndices {
  checkEnough("median", x, dim, 1);
  const missing = withDimension(x).isnan();
  const lower = ranked(x, dim, Math.floor((missing.shape[dim] - 1) / 2));
  const firstMissing = missing.argmax(dim, { keepDim: true });
  return picked(x, dim, firstMissing.where(missing.any(dim, { keepDim: true }), lower), keepDim);
}

export class Sorting {
  /** The elements in ascending order along `dim` (-1), and the `int64` positions they came from. */
  sort(this: Tensor, dim?: DimOr<SortOptions>, options?: SortOptions): ValuesAndIndices {
    const [axis, indices] = readOrder("sort", this, dim, options);
    return valuesAndIndices(this.gather(axis, indices), indices);
  }

  /** The `int64` positions that would sort the tensor along `dim` (-1). */
  argsort(this: Tensor, dim?: DimOr<SortOptions>, options?: SortOptions): Tensor {
    return readOrder("argsort", this, dim, options)[1];
  }

  /** The `k` largest elements along `dim` (-1), largest first, and their `int64` positions. */
  topk(this: Tensor, k: number, dim?: DimOr<TopkOptions>, options?: TopkOptions): ValuesAndIndices {
    const given = readDimOptions("topk", dim, options, ["largest", "sorted"]);
    const { dim: along = -1, largest = true, sorted = true } = given;
    checkBoolean("topk", "sorted", sorted);
    const axis = checkDim("topk", along, this.ndim);
    checkEnough("topk", this, axis, checkInteger("topk", "k", k, 0));
    const indices = order(this, axis, checkBoolean("topk", "largest", largest), k);
    return valuesAndIndices(this.gather(axis, indices), indices);
  }

  /** The `k`th smallest element along `dim` (-1), counted from 1, and its `int64` position. */
  kthvalue(
    this: Tensor,
    k: number,
    dim?: DimOr<KeepDimOptions>,
    options?: KeepDimOptions,
  ): ValuesAndIndices {
    const given = readDimOptions("kthvalue", dim, options, ["keepDim"]);
    const axis = checkDim("kthvalue", given.dim ?? -1, this.ndim);
    checkEnough("kthvalue", this, axis, checkInteger("kthvalue", "k", k, 1));
    const keepDim = checkBoolean("kthvalue", "keepDim", given.keepDim ?? false);
    return picked(this, axis, ranked(this, axis, k - 1), keepDim);
  }

  /**
   * The middle element, or the lower of the two; or, along `dim`, those values and their indices.
   * NaN wins.
   */
  median(this: Tensor): Tensor;
  median(this: Tensor, dim: Dims, options?: KeepDimOptions): ValuesAndIndices;
  median(this: Tensor, dim?: Dims, options?: KeepDimOptions): Tensor | ValuesAndIndices {
    if (dim !== undefined || options !== undefined) {
      const { dims, keepDim, everything } = readReduction("median", this, dim, options);
      if (everything || dims.length > 1) throw badArgument("median", "one dim, or none", dim);
      return middle(this, dims[0] ?? 0, keepDim);
    }
    if (this.numel() === 0) return full([], NaN).add(this.sum());
    const value = middle(this.detach().flatten(), 0, false).values;
    if (!this.requiresGrad) return value;
    // As an extreme of the elements that equal it, it shares its gradient among them.
    const ties = this.eq(value).logicalOr(this.isnan());
    return this.where(ties, Infinity).amin().where(value.lt(0), this.where(ties, -Infinity).amax());
  }
}
