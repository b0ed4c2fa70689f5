// Fusing a bias, a residual and an activation into the kernel before them.

import { apply, type Tensor } from "../../autograd";
import { sameShape, sizeOf, type Shape } from "../../kernels/base/shape";
import { activations } from "../../kernels/signatures";
import type { Graph } from "../graph/graph";
import { opOf, type Node } from "../graph/ir";
import { isOp, type OpNode } from "../graph/operators";
import type { Rewriter } from "../graph/rewrite";
import { rewrite, soleProducer } from "./match";

export const products = ["matmul", "linear", "conv"] as const;
export type Product = OpNode<(typeof products)[number]>;
const rowNorms = ["layerNorm", "rmsNorm"] as const;

/** The dimension of a product's output that its bias runs along. */
export function biasDim({ op, outputs }: Node): number {
  return op === "conv" ? 1 : outputs[0].shape.length - 1;
}

/** Whether `shape` broadcasts to the output of `product` as its bias would. */
export function isBiasShape(shape: Shape, product: Node): boolean {
  const full = product.outputs[0].shape;
  const dim = biasDim(product);
  return sizeOf(shape) === full[dim] && shape.at(dim - full.length) === full[dim];
}

/** `node` again, with more inputs or other attributes. */
function extended(node: Node, context: Rewriter, inputs: readonly Tensor[], attrs: object): Tensor {
  context.absorb([node]);
  const all = [...context.tensors(node.inputs), ...inputs];
  return apply(opOf(node), all, { ...node.attrs, ...attrs });
}

function fuseAddition(node: Node, context: Rewriter): Tensor | undefined {
  for (const [first, second] of [node.inputs, node.inputs.toReversed()]) {
    const product = soleProducer(first, products, context);
    if (!product || !sameShape(product.outputs[0].shape, node.outputs[0].shape)) continue;
    const { bias, residual, activation } = product.attrs;
    if (residual || activation) continue;
    const other = context.tensor(second);
    if (!bias && isBiasShape(other.shape, product))
      return extended(product, context, [other.reshape([other.numel()])], { bias: true });
    if (sameShape(other.shape, node.outputs[0].shape))
      return extended(product, context, [other], { residual: true });
  }
  return undefined;
}

/** Fuses matmul, linear and convolution with the bias, residual and activation that follow. */
export function fuseEpilogues(graph: Graph): Graph {
  return rewrite(graph, (node, context) => {
    if (node.op === "add") return fuseAddition(node, context);
    const product = isOp(node, ...activations) && soleProducer(node.inputs[0], products, context);
    return product && !product.attrs.activation
      ? extended(product, context, [], { activation: node.op })
      : undefined;
  });
}

/** Fuses RMSNorm and LayerNorm with an activation, such as SiLU, before or after them. */
export function fuseNormActivations(graph: Graph): Graph {
  return rewrite(graph, (node, context) => {
    if (isOp(node, ...activations)) {
      const norm = soleProducer(node.inputs[0], rowNorms, context);
      return norm && !norm.attrs.after
        ? extended(norm, context, [], { after: node.op })
        : undefined;
    }
    if (!isOp(node, ...rowNorms) || node.attrs.before) return undefined;
    const activation = soleProducer(node.inputs[0], activations, context);
    if (!activation) return undefined;
    context.absorb([activation]);
    const inputs = context.tensors(node.inputs.with(0, activation.inputs[0]));
    return apply(opOf(node), inputs, { ...node.attrs, before: activation.op });
  });
}
