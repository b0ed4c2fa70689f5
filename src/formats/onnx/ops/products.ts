// Matrix products.

import { apply, badShape, ops, type Tensor } from "../../../../autograd";
import { sameShape } from "../../../../kernels/shape";
import type { NodeCall, OperatorTable } from "../operator";

function gemm(node: NodeCall): Tensor {
  const [a, b, c] = [node.input(0), node.input(1), node.optional(2)];
  if (a.ndim !== 2 || b.ndim !== 2) throw badShape("it", "two matrices", a, b);
  const [transposeA, transposeB] = [node.flag("transA"), node.flag("transB")];
  const [alpha, beta] = [node.float("alpha", 1), node.float("beta", 1)];
  const columns = b.shape[transposeB ? 0 : 1];
  const isRow = c && (sameShape(c.shape, [columns]) || sameShape(c.shape, [1, columns]));
  const bias = Boolean(isRow) && alpha === 1 && beta === 1;
  const inputs = c && bias ? [a, b, c.ndim === 1 ? c : c.squeeze(0)] : [a, b];
  const product =
    transposeB && !transposeA
      ? apply(ops.linear, inputs, { bias })
      : apply(ops.matmul, inputs, { transposeA, transposeB, bias });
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
