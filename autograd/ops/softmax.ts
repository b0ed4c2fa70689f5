// Softmax and cross-entropy, with their fused gradients.

import { sameShape, type Spec } from "../../kernels/base/shape";
import type { DimAttrs, KernelAttrs } from "../../kernels/signatures";
import { badShape, commonFloat } from "../arguments/checks";
import { arange } from "../functions/create";
import { apply } from "../dispatch";
import { defineOp } from "../op";
import { pointwise } from "../pointwise";
import { checkIndexType } from "./indexing";
import { mixesDim } from "./common-axes";

function alongDim(inputs: readonly Spec[], { dim }: DimAttrs, name: string): Spec {
  const [{ shape }] = inputs;
  if (dim >= shape.length || !inputs.every((input) => sameShape(input.shape, shape))) {
    throw badShape(name, `one shape, with a dimension ${dim}`, ...inputs);
  }
  return { shape, dtype: commonFloat(name, inputs) };
}

export const softmaxGrad = defineOp<DimAttrs>("softmaxGrad", {
  infer: alongDim,
  axes: mixesDim,
  aliasing: "none",
  decompose: ([g, y], { dim }) => [y.mul(g.sub(g.mul(y).sum(dim, { keepDim: true })))],
});

interface SoftmaxAttrs extends DimAttrs {
  /**
   * Whether a row of NaN that no gradient reaches gives back zeros, and not NaN. A later operator can
   * then replace such a row, as attention does for a query that sees no key.
   */
  readonly mayDropRows?: boolean;
}

const withoutDropped = pointwise((g, y) => y.maskedFill(y.isnan().logicalAnd(g.eq(0)), 0));

export const softmax = defineOp<SoftmaxAttrs>("softmax", {
  infer: alongDim,
  axes: mixesDim,
  aliasing: "none",
  reads: "outputs",
  grad: (g, _inputs, [y], { dim, mayDropRows }) => [
    () => apply(softmaxGrad, [g, mayDropRows ? withoutDropped(g, y) : y], { dim }),
  ],
});

export const logSoftmaxGrad = defineOp<DimAttrs>("logSoftmaxGrad", {
  infer: alongDim,
  axes: mixesDim,
  aliasing: "none",
  decompose: ([g, y], { dim }) => [g.sub(y.exp().mul(g.sum(dim, { keepDim: true })))],
});

export const logSoftmax = defineOp<DimAttrs>("logSoftmax", {
  infer: alongDim,
  axes: mixesDim,
  aliasing: "none",
  reads: "outputs",
  grad: (g, _inputs, [y], attrs) => [() => apply(logSoftmaxGrad, [g, y], attrs)],
});

function lossPerRow(name: string, logits: Spec, labels: Spec): Spec {
  checkIndexType(name, "labels", labels);
  if (logits.shape.length !== 2 || !sameShape(labels.shape, [logits.shape[0]])) {
    throw badShape(name, "logits [batch, classes] and labels [batch]", logits, labels);
  }
  return { shape: labels.shape, dtype: commonFloat(name, [logits]) };
}

export const crossEntropyGrad = defineOp<KernelAttrs["crossEntropyGrad"]>("crossEntropyGrad", {
  infer: ([g, logits, labels], _attrs, name) => {
    if (!sameShape(g.shape, lossPerRow(name, logits, labels).shape)) {
      throw badShape(name, "a gradient for each label", g, labels);
    }
    return { shape: logits.shape, dtype: commonFloat(name, [g, logits]) };
  },
  axes: () => "n, n_, n -> n_",
  aliasing: [1],
  decompose: ([g, logits, labels], { ignoreIndex }) => {
    const column = labels.unsqueeze(1);
    const target = column.eq(arange(logits.shape[1])).to(logits.dtype);
    const gradient = logits.softmax(1).sub(target).mul(g.unsqueeze(1));
    return [gradient.maskedFill(column.eq(ignoreIndex), 0)];
  },
});

export const crossEntropy = defineOp<KernelAttrs["crossEntropy"]>("crossEntropy", {
  infer: ([logits, labels], _attrs, name) => lossPerRow(name, logits, labels),
  axes: () => "n_, n -> n",
  aliasing: "none",
  grad: (g, inputs, _outputs, attrs) => [() => apply(crossEntropyGrad, [g, ...inputs], attrs)],
});
