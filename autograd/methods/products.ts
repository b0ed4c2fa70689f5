// Tensor methods that multiply matrices and vectors.

import { badShape, checkTensor } from "../arguments/checks";
import * as ops from "../ops";
import type { Tensor } from "../tensor";
import { marked } from "../tracing";

export class Products {
  /**
   * The matrix product: `[..., m, k]` and `[..., k, n]` give `[..., m, n]`, and the leading
   * dimensions broadcast. A vector counts as a row on the left and as a column on the right, and
   * that dimension is dropped from the result.
   */
  matmul(this: Tensor, other: Tensor): Tensor {
    checkTensor("matmul", "its argument", other);
    if (this.ndim === 0 || this.shape.at(-1) !== other.shape.at(other.ndim === 1 ? -1 : -2)) {
      throw badShape("matmul", "shapes [..., m, k] and [..., k, n]", this, other);
    }
    if (other.ndim === 1) return this.matmul(other.unsqueeze(1)).squeeze(-1);
    if (this.ndim === 1) return this.unsqueeze(0).matmul(other).squeeze(-2);
    if (other.ndim > 2) return ops.product(this, false, other, false);
    // One large product is faster than a batch of small ones, and so is its gradient.
    return marked("matmul", [this, other], {}, () => {
      const rows = ops.product(ops.asRows(this), false, other, false);
      return rows.reshape(this.shape.with(-1, other.shape[1]));
    });
  }

  /** The sum of the products of two vectors of shape `[n]`, without dimensions. */
  dot(this: Tensor, other: Tensor): Tensor {
    const { ndim, shape } = checkTensor("dot", "its argument", other);
    if (this.ndim === 1 && ndim === 1 && this.shape[0] === shape[0]) return this.matmul(other);
    throw badShape("dot", "two vectors of one length", this, other);
  }

  /** The product of each pair of elements: `[m]` and `[n]` give `[m, n]`. */
  outer(this: Tensor, other: Tensor): Tensor {
    const { ndim } = checkTensor("outer", "its argument", other);
    if (this.ndim === 1 && ndim === 1) return this.unsqueeze(1).mul(other);
    throw badShape("outer", "two vectors", this, other);
  }
}
