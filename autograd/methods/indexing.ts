// Tensor methods that read or write at positions held in a tensor of any integer dtype.

import { badShape, checkTensor } from "../checks";
import { full } from "../create";
import { apply } from "../dispatch";
import * as ops from "../ops";
import type { Operand } from "../promote";
import { Tensor } from "../tensor";
import { existingDim } from "./shaping";

/** PyTorch lets an index be smaller than what it indexes, and then uses the leading corner. */
function cornerOf(owner: string, x: Tensor, index: Tensor, exceptDim?: number): Tensor {
  checkTensor(owner, "the index", index);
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
  [x, dim, index, source]: [Tensor, number, Tensor, Operand],
  change: (corner: Tensor, values: Tensor, axis: number) => Tensor,
): Tensor {
  const axis = existingDim(owner, x, dim);
  const corner = cornerOf(owner, x, index, axis);
  const values =
    source instanceof Tensor
      ? cornerOf(owner, source, index)
      : full(index.shape, source, { dtype: x.dtype });
  const changed = change(corner, values, axis);
  if (corner === x) return changed;
  const box = { starts: x.shape.map(() => 0), steps: x.shape.map(() => 1) };
  return apply(ops.sliceScatter, [x, changed], box);
}

function asList(owner: string, index: Tensor): Tensor {
  return checkTensor(owner, "the index", index).ndim === 0 ? index.reshape([1]) : index;
}

export class Indexing {
  /** For `dim` 1, `result[i][j] = x[i][index[i][j]]`. The result has the shape of `index`. */
  gather(this: Tensor, dim: number, index: Tensor): Tensor {
    const axis = existingDim("gather", this, dim);
    return apply(ops.gather, [cornerOf("gather", this, index, axis), index], { dim: axis });
  }

  /** A copy in which, for `dim` 1, `result[i][index[i][j]] = source[i][j]`. */
  scatter(this: Tensor, dim: number, index: Tensor, source: Operand): Tensor {
    return changeCorner("scatter", [this, dim, index, source], (corner, values, axis) =>
      apply(ops.scatter, [corner, index, values], { dim: axis }),
    );
  }

  /** A copy in which, for `dim` 1, `result[i][index[i][j]] += source[i][j]`. */
  scatterAdd(this: Tensor, dim: number, index: Tensor, source: Operand): Tensor {
    return changeCorner("scatterAdd", [this, dim, index, source], (corner, values, axis) =>
      corner.add(apply(ops.scatterSum, [values, index], { dim: axis, size: this.shape[axis] })),
    );
  }

  /** The slices along `dim` that `index`, of shape `[n]`, lists. That dimension gets size `n`. */
  indexSelect(this: Tensor, dim: number, index: Tensor): Tensor {
    const axis = existingDim("indexSelect", this, dim);
    return apply(ops.indexSelect, [this, asList("indexSelect", index)], { dim: axis });
  }

  /** A copy with slice `i` of `source` added to slice `index[i]`, along `dim`. */
  indexAdd(this: Tensor, dim: number, index: Tensor, source: Tensor): Tensor {
    const axis = existingDim("indexAdd", this, dim);
    if (!ops.sameExcept(this.shape, checkTensor("indexAdd", "the source", source).shape, axis)) {
      throw badShape("indexAdd", `shapes that differ only in dimension ${axis}`, this, source);
    }
    const attrs = { dim: axis, size: this.shape[axis] };
    return this.add(apply(ops.indexSum, [source, asList("indexAdd", index)], attrs));
  }
}
