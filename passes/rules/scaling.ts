// Folding what scales and shifts each output of a layer, such as BatchNorm, into its weights.

import { apply, zeros, type Tensor } from "../../autograd";
import { sameShape, sizeOf } from "../../kernels/base/shape";
import type { Graph } from "../graph/graph";
import { opOf, type Node } from "../graph/ir";
import { isOp, type OpName, type OpNode } from "../graph/operators";
import type { Rewriter } from "../graph/rewrite";
import { fixedValues } from "./constants";
import { biasDim, isBiasShape, products, type Product } from "./epilogues";
import { rewrite, soleProducer } from "./match";

/** A factor for the weight, and the new bias. Each has one value, or one for each output. */
type Folding = (bias: Tensor | undefined) => { scale?: Tensor; bias: Tensor | undefined };

/** `product` with the weight and the bias that `fold` gives it. */
function folded(product: Product, fold: Folding, context: Rewriter): Tensor {
  const [x, weight, oldBias] = context.tensors(product.inputs);
  const { scale, bias } = fold(oldBias);
  const outputsLast = product.op === "matmul" && !product.attrs.transposeB;
  const perOutput = outputsLast
    ? scale
    : scale?.reshape(weight.shape.map((_, dim) => (dim === 0 ? -1 : 1)));
  const outputs = product.outputs[0].shape[biasDim(product)];
  const inputs = [x, perOutput ? weight.mul(perOutput) : weight];
  if (bias)
    inputs.push(
      bias.numel() === outputs ? bias : bias.add(zeros([outputs], { dtype: bias.dtype })),
    );
  context.absorb([product]);
  return apply(opOf(product), inputs, { ...product.attrs, bias: bias !== undefined });
}

/** Makes a pass that folds a node into the product before it, given the node's other inputs. */
function foldInto<Name extends OpName>(
  graph: Graph,
  ops: readonly Name[],
  folding: (
    node: OpNode<Name>,
    product: Product,
    others: Tensor[],
    context: Rewriter,
  ) => Folding | undefined,
): Graph {
  const fixed = fixedValues(graph);
  const alreadyFolded = new Set<string>();
  return rewrite(graph, (node: Node, context) => {
    if (!isOp(node, ...ops)) return undefined;
    for (const input of node.inputs) {
      const product = soleProducer(input, products, context);
      if (!product || !sameShape(product.outputs[0].shape, node.outputs[0].shape)) continue;
      const { residual, activation } = product.attrs;
      const isBatched =
        product.op === "matmul" && context.value(product.inputs[1]).shape.length > 2;
      const others = node.inputs.filter((name) => name !== input);
      const weights = alreadyFolded.has(input) ? others : [...product.inputs.slice(1), ...others];
      if (residual || activation || isBatched || !weights.every((name) => fixed.has(name)))
        continue;
      const fold = folding(node, product, context.tensors(others), context);
      if (!fold || sizeOf(node.outputs[0].shape) === 0) continue;
      alreadyFolded.add(node.name);
      return folded(product, fold, context);
    }
    return undefined;
  });
}

/**
 * Folds BatchNorm in evaluation mode into the weight and bias of the convolution or linear layer
 * before it. The new weights are nodes, for {@link foldConstants} to move to the prelude.
 */
export function foldBatchNorm(graph: Graph): Graph {
  return foldInto(graph, ["batchNorm"], ({ attrs, inputs }, product, others) => {
    if (attrs.residual || attrs.activation || inputs[0] !== product.name || biasDim(product) !== 1)
      return undefined;
    const [gamma, beta, mean, variance] = others;
    const scale = gamma.div(variance.add(attrs.eps).sqrt());
    return (bias) => ({ scale, bias: (bias ? bias.sub(mean) : mean.neg()).mul(scale).add(beta) });
  });
}

/** Likewise folds a fixed factor or term after a convolution, as imported models often have them. */
export function foldScales(graph: Graph): Graph {
  return foldInto(graph, ["mul", "add"], (node, product, [other], context) => {
    if (product.op !== "conv" || (other.numel() > 1 && !isBiasShape(other.shape, product)))
      return undefined;
    const values = other.flatten();
    if (node.op === "add") return (bias) => ({ bias: bias?.add(values) ?? values });
    // An infinite factor would turn every sum of both signs into NaN.
    const constant = node.inputs.map((name) => context.constant(name)).find(Boolean);
    if (constant?.storage.values.some((value) => !Number.isFinite(value))) return undefined;
    return (bias) => ({ scale: values, bias: bias?.mul(values) });
  });
}
