// Tensor methods that read or write at positions held in a tensor of any integer dtype.

import {
  badArgument,
  badShape,
  checkDim,
  checkOptions,
  checkTensor,
  commonDType,
} from "../arguments/checks";
import { full, toElement } from "../functions/create";
import { apply } from "../dispatch";
import * as ops from "../ops";
import type { Operand } from "../arguments/promote";
import { Tensor } from "../tensor";
import { scaled, type AlphaOptions } from "./binary";

export interface ScatterOptions {
  /** Adds the source to the elements, rather than replacing them. */
  readonly reduce?: "add";
}

/** As in PyTorch, a tensor without dimensions indexes, and is indexed, like one of shape `[1]`. */
export const withDimension = (x: Tensor): Tensor => (x.ndim === 0 ? x.reshape([1]) : x);

function readIndex(owner: string, index: Tensor): Tensor {
  return withDimension(checkTensor(owner, "the index", index));
}

/** PyTorch lets an index be smaller than what it indexes, and then uses the leading corner. */
function cornerOf(owner: string, x: Tensor, index: Tensor, exceptDim?: number): Tensor {
  const fits = (size: number, dim: number): boolean => dim === exceptDim || size <= x.shape[dim];
  if (index.ndim !== x.ndim || !index.shape.every(fits)) {
    throw badShape(
      owner,
      "an index with as many dimensions as the tensor, and no larger",
      x,
      index,
    );
  }
  return index.shape.reduce((t, size, dim) => (dim === exceptDim ? t : t.slice(dim, 0, size)), x);
}

/** Changes the corner of `x` that `index` covers, given the matching part of `source`. */
function changeCorner(
  owner: string,
  [target, dim, positions, source]: [Tensor, number, Tensor, Operand],
  change: (corner: Tensor, index: Tensor, values: Tensor, axis: number) => Tensor,
): Tensor {
  const [x, index] = [withDimension(target), readIndex(owner, positions)];
  const axis = checkDim(owner, dim, x.ndim);
  const corner = cornerOf(owner, x, index, axis);
  const values =
    source instanceof Tensor
      ? cornerOf(owner, withDimension(source), index)
      : full(index.shape, toElement(owner, source, x.dtype), { dtype: x.dtype });
  commonDType(owner, [x, values]);
  const changed = change(corner, index, values, axis);
  if (corner.storage === x.storage) return changed.reshape(target.shape);
  const box = { starts: x.shape.map(() => 0), steps: x.shape.map(() => 1) };
  return apply(ops.sliceScatter, [x, changed], box);
}

export class Indexing {
  /** For `dim` 1, `result[i][j] = x[i][index[i][j]]`. The result has the shape of `index`. */
  gather(this: Tensor, dim: number, index: Tensor): Tensor {
    const axis = checkDim("gather", dim, this.ndim);
    const positions = readIndex("gather", index);
    const corner = cornerOf("gather", withDimension(this), positions, axis);
    return apply(ops.gather, [corner, positions], { dim: axis }).reshape(index.shape);
  }

  /** A copy in which, for `dim` 1, `result[i][index[i][j]] = source[i][j]`. */
  scatter(
    this: Tensor,
    dim: number,
    index: Tensor,
    source: Operand,
    options: ScatterOptions = {},
  ): Tensor {
    const { reduce } = checkOptions("scatter", options, ["reduce"]);
    if (reduce === "add") return this.scatterAdd(dim, index, source);
    if (reduce !== undefined) throw badArgument("scatter", 'reduce to be "add"', reduce);
    return changeCorner("scatter", [this, dim, index, source], (corner, at, values, axis) =>
      apply(ops.scatter, [corner, at, values], { dim: axis }),
    );
  }

  /** A copy in which, for `dim` 1, `result[i][index[i][j]] += source[i][j]`. */
  scatterAdd(this: Tensor, dim: number, index: Tensor, source: Operand): Tensor {
    return changeCorner("scatterAdd", [this, dim, index, source], (corner, at, values, axis) =>
      corner.add(apply(ops.scatterSum, [values, at], { dim: axis, size: corner.shape[axis] })),
    );
  }

  /** The slices along `dim` that `index`, of shape `[n]`, lists. That dimension gets size `n`. */
  indexSelect(this: Tensor, dim: number, index: Tensor): Tensor {
    const inputs = [withDimension(this), readIndex("indexSelect", index)];
    const slices = apply(ops.indexSelect, inputs, { dim: checkDim("indexSelect", dim, this.ndim) });
    if (this.ndim > 0) return slices;
    if (slices.numel() === 1) return slices.reshape([]);
    throw badShape("indexSelect", "one index for a tensor without dimensions", index);
  }

  /** A copy with slice `i` of `alpha * source` added to slice `index[i]`, along `dim`. */
  indexAdd(
    this: Tensor,
    dim: number,
    index: Tensor,
    source: Tensor,
    options?: AlphaOptions,
  ): Tensor {
    const axis = checkDim("indexAdd", dim, this.ndim);
    commonDType("indexAdd", [this, checkTensor("indexAdd", "the source", source)]);
    const [x, slices] = [this, scaled("indexAdd", this, source, options) as Tensor].map(
      withDimension,
    );
    if (!ops.sameExcept(x.shape, slices.shape, axis)) {
      throw badShape("indexAdd", `shapes that differ only in dimension ${axis}`, this, source);
    }
    const attrs = { dim: axis, size: x.shape[axis] };
    const sums = apply(ops.indexSum, [slices, readIndex("indexAdd", index)], attrs);
    return this.add(sums.reshape(this.shape));
  }
}
