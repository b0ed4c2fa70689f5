// Softmax and its relatives.

import { arange, checkDim, type Tensor } from "../../../../autograd";
import { sizeOf } from "../../../../kernels/shape";
import * as F from "../../../../layers/functional";
import type { Operator, OperatorTable } from "../operator";

/** Before opset 13, these work on all of the axes from `axis` on as if they were one. */
function alongAxis(apply: (x: Tensor, dim: number) => Tensor): Operator {
  return {
    since: 1,
    run(node) {
      const x = node.input(0);
      const axis = checkDim("axis", node.int("axis", node.version < 13 ? 1 : -1), x.ndim);
      if (node.version >= 13 || axis === x.ndim - 1) return apply(x, axis);
      const rows = x.reshape([...x.shape.slice(0, axis), sizeOf(x.shape, axis)]);
      return apply(rows, axis).reshape(x.shape);
    },
  };
}

function hardmax(x: Tensor, dim: number): Tensor {
  const positions = arange(x.shape[dim]).reshape(x.shape.map((size, i) => (i === dim ? size : 1)));
  return positions.eq(x.argmax(dim, { keepDim: true })).to(x.dtype);
}

export const softmaxOperators: OperatorTable = {
  Softmax: alongAxis((x, dim) => F.softmax(x, dim)),
  LogSoftmax: alongAxis((x, dim) => F.logSoftmax(x, dim)),
  Hardmax: alongAxis(hardmax),
};
