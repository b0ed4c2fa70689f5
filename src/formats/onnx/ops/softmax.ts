// Softmax and its relatives.

import { apply, arange, isGradEnabled, ops, type Tensor } from "../../../../autograd";
import { sizeOf } from "../../../../kernels/base/shape";
import * as F from "../../../../layers/functional";
import type { Operator, OperatorTable } from "../operator";
import { unary } from "./elementwise";
import { readAxis } from "./reading";

/** Before opset 13, these work on all of the axes from `axis` on as if they were one. */
function alongAxis(compute: (x: Tensor, dim: number) => Tensor): Operator {
  return unary(1, (x, node) => {
    const axis = readAxis(node, x.ndim, node.version < 13 ? 1 : -1);
    if (node.version >= 13 || axis === x.ndim - 1) return compute(x, axis);
    const rows = x.reshape([...x.shape.slice(0, axis), sizeOf(x.shape, axis)]);
    return compute(rows, axis).reshape(x.shape);
  });
}

/** PyTorch writes attention as a Softmax, and nodes after it that zero the rows which are all masked. */
function softmax(x: Tensor, dim: number): Tensor {
  if (!isGradEnabled() || x.ndim === 0) return F.softmax(x, dim);
  return apply(ops.softmax, [x], { dim, mayDropRows: true });
}

function hardmax(x: Tensor, dim: number): Tensor {
  const positions = arange(x.shape[dim]).reshape(x.shape.map((size, i) => (i === dim ? size : 1)));
  return positions.eq(x.argmax(dim, { keepDim: true })).to(x.dtype);
}

export const softmaxOperators: OperatorTable = {
  Softmax: alongAxis(softmax),
  LogSoftmax: alongAxis((x, dim) => F.logSoftmax(x, dim)),
  Hardmax: alongAxis(hardmax),
};
