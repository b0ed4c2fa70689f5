// A linear layer, which exporters write as a MatMul and an Add unless its input is a matrix.

import { activeTracer, apply, ops, type Tensor } from "../../../../autograd";
import { sameShape } from "../../../../kernels/base/shape";
import type { NodeCall, Operator } from "../operator";
import { areAlike } from "./formulas";

/**
 * Takes the two factors and the bias. A trace gets the two nodes as they are, the second under the
 * name `sum`, since the passes give each product its bias.
 */
export function biasedProduct(sum: string): Operator {
  const run = (node: NodeCall): Tensor => {
    const [x, weight, bias] = node.inputs;
    const tracer = activeTracer();
    const fits = areAlike(x, weight, bias) && sameShape(weight.shape, [x.size(-1), ...bias.shape]);
    if (tracer || !fits || bias.ndim > 1) {
      const product = x.matmul(weight);
      if (tracer) tracer.prefix = sum;
      return product.add(bias);
    }
    const attrs = { transposeA: false, transposeB: false, bias: true };
    const rows = apply(ops.matmul, [ops.asRows(x), weight, bias], attrs);
    return rows.reshape(x.shape.with(-1, bias.size(0)));
  };
  return { since: 1, run };
}
