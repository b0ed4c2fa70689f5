// Products and determinants beyond the plain matrix product.

import { arange, badShape, einsum, ones, type Tensor } from "../../../../autograd";
import { sizeOf } from "../../../../kernels/base/shape";
import type { OperatorTable } from "../operator";
import { unary } from "./elementwise";

/** Gaussian elimination with row pivoting, of all the matrices at once. */
function determinant(x: Tensor): Tensor {
  const [batch, size] = [x.shape.slice(0, -2), x.shape[x.ndim - 1]];
  if (x.ndim < 2 || x.size(-2) !== size) throw badShape("it", "square matrices", x);
  let rest = x.to("float64").reshape([sizeOf(batch), size, size]);
  let product = ones([sizeOf(batch), 1, 1], { dtype: "float64" });
  for (let left = size; left > 1; left--) {
    const best = rest.detach().slice(2, 0, 1).abs().argmax(1, { keepDim: true });
    const rows = arange(left).unsqueeze(1);
    const swapped = best.where(rows.eq(0), rows.maskedFill(rows.eq(best), 0));
    const [top, below] = rest.gather(1, swapped.expand(rest.shape)).split([1, left - 1], 1);
    const pivot = top.slice(2, 0, 1);
    product = product.mul(pivot.where(best.eq(0), pivot.neg()));
    const factors = below.slice(2, 0, 1).div(pivot.maskedFill(pivot.eq(0), 1));
    rest = below.slice(2, 1).sub(factors.mul(top.slice(2, 1)));
  }
  return (size > 0 ? product.mul(rest) : product).reshape(batch);
}

export const algebraOperators: OperatorTable = {
  Det: unary(11, determinant),
  Einsum: unary(12, (_, node) => einsum(node.string("equation"), node.inputs)),
};
