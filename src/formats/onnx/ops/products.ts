// Matrix products.

import { apply, badShape, ops, type Tensor } from "../../../../autograd";
import { sameShape } from "../../../../kernels/base/shape";
import type { NodeCall, OperatorTable } from "../operator";

function gemm(node: NodeCall): Tensor {
  const [left, b, c] = [node.input(0), node.input(1), node.optional(2)];
  if (b.ndim !== 2 || (left.ndim !== 2 && node.version < 29)) {
    throw badShape("it", "two matrices", left, b);
  }
  const [transposeA, transposeB] = [node.flag("transA") && left.ndim === 2, node.flag("transB")];
  const a = node.flag("transA") && left.ndim > 2 ? left.transpose(-1, -2) : left;
  const [alpha, beta] = [node.float("alpha", 1), node.float("beta", 1)];
  const columns = b.shape[transposeB ? 0 : 1];
  const isRow = c && (sameShape(c.shape, [columns]) || sameShape(c.shape, [1, columns]));
  const bias = Boolean(isRow) && alpha === 1 && beta === 1;
  const rows = ops.asRows(a);
  const inputs = c && bias ? [rows, b, c.ndim === 1 ? c : c.squeeze(0)] : [rows, b];
  const matrix =
    transposeB && !transposeA
      ? apply(ops.linear, inputs, { bias })
      : apply(ops.matmul, inputs, { transposeA, transposeB, bias });
  const product = a.ndim === 2 ? matrix : matrix.reshape(a.shape.with(-1, columns));
  const scaled = (x: Tensor, factor: number): Tensor => (factor === 1 ? x : x.mul(factor));
  if (!c || bias || beta === 0) return scaled(product, alpha).to(a.dtype);
  const sum = scaled(product, alpha).add(scaled(c, beta));
  if (sameShape(sum.shape, product.shape)) return sum.to(a.dtype);
  throw badShape("it", "a product, and a C that broadcasts to it", product, c);
}

export const productOperators: OperatorTable = {
  Gemm: { since: 1, run: gemm },
  MatMul: { since: 1, run: (node) => node.input(0).matmul(node.input(1)) },
};
