// Folding batch normalisation into the layer before it.

import { apply } from "../../autograd";
import type { Epilogue, NormAttrs } from "../../kernels/signatures";
import type { Graph } from "../graph/graph";
import { opOf } from "../graph/ir";
import { fixedValues } from "./constants";
import { biasDim, products } from "./epilogues";
import { rewrite, soleProducer } from "./match";

/**
 * Folds BatchNorm in evaluation mode into the weight and bias of the convolution or linear layer
 * before it. The new weights are nodes, for {@link foldConstants} to move to the prelude.
 */
export function foldBatchNorm(graph: Graph): Graph {
  const fixed = fixedValues(graph);
  return rewrite(graph, (node, context) => {
    const product = node.op === "batchNorm" && soleProducer(node.inputs[0], products, context);
    const isPlain = !node.attrs.residual && !node.attrs.activation;
    if (!product || !isPlain || biasDim(product) !== 1) return undefined;
    const { residual, activation } = product.attrs as Epilogue;
    const weights = [...product.inputs.slice(1), ...node.inputs.slice(1)];
    if (residual || activation || !weights.every((name) => fixed.has(name))) return undefined;

    const [x, weight, bias] = product.inputs.map((name) => context.tensor(name));
    const [, gamma, beta, mean, variance] = node.inputs.map((name) => context.tensor(name));
    const scale = gamma.div(variance.add((node.attrs as object as NormAttrs).eps).sqrt());
    const outputsLast = product.op === "matmul" && !product.attrs.transposeB;
    const perOutput = outputsLast
      ? scale
      : scale.reshape(weight.shape.map((size, dim) => (dim === 0 ? size : 1)));
    const shift = (bias ? bias.sub(mean) : mean.neg()).mul(scale).add(beta);
    context.absorb([product]);
    return apply(opOf(product), [x, weight.mul(perOutput), shift], {
      ...product.attrs,
      bias: true,
    });
  });
}
