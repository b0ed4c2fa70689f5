// A rough measure of how long a node takes, for choosing between nodes.

import { byteSizeOf, sizeOf, type Spec } from "../../kernels/base/shape";
import { factorShapes } from "../../kernels/geometry/attention";
import type { AttentionAttrs } from "../../kernels/signatures";
import type { Node } from "../graph/ir";
import type { OpNode } from "../graph/operators";

/** A core does about this many multiply-adds in the time that it takes to move a byte. */
const PRODUCTS_PER_BYTE = 4;

function scoreProducts(inputs: readonly Spec[], attrs: AttentionAttrs): number {
  const [q, k] = factorShapes(inputs, attrs);
  return sizeOf(q) * k[k.length - 2];
}

function multiplyAdds({ op, attrs, outputs }: OpNode, inputs: readonly Spec[]): number {
  const size = sizeOf(outputs[0].shape);
  const [first, second] = inputs.map(({ shape }) => shape);
  switch (op) {
    case "matmul":
      return size * first[first.length - (attrs.transposeA ? 2 : 1)];
    case "linear":
    case "packedLinear":
      return size * first[first.length - 1];
    case "conv":
      return size * sizeOf(second, 1);
    case "convGradInput":
      return sizeOf(first) * sizeOf(second, 1);
    case "convGradWeight":
      return size * (sizeOf(first) / first[1]);
    case "recurrent":
      return size * second[0];
    case "recurrentGrad":
      return size * first[2];
    case "attention":
      return 2 * scoreProducts(inputs, attrs);
    case "attentionGrad":
      return 5 * scoreProducts(inputs.slice(1), attrs);
    default:
      return 0;
  }
}

/** In bytes moved. */
export function workOf(node: Node, inputs: readonly Spec[]): number {
  const bytes = [...inputs, ...node.outputs].reduce((sum, spec) => sum + byteSizeOf(spec), 0);
  return bytes + multiplyAdds(node as OpNode, inputs) / PRODUCTS_PER_BYTE;
}
