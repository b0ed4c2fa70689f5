// Scaled dot-product attention, which never holds the whole matrix of scores.

import { formatShape, sameShape, type Shape, type Spec } from "../../kernels/base/shape";
import type { AttentionAttrs } from "../../kernels/signatures";
import { badShape, commonFloat } from "../arguments/checks";
import { signature, type Axes } from "../axes";
import { gradientsOfFormula } from "../tape/composite";
import { arange } from "../functions/create";
import { apply, applyAll } from "../dispatch";
import { defineOp } from "../op";
import { broadcastsTo } from "../arguments/promote";
import type { Tensor } from "../tensor";
import { product } from "./matmul";
import { gradientsFrom } from "./norm";
import { uniform } from "./random";

function attended(inputs: readonly Spec[], attrs: AttentionAttrs, name: string): Spec {
  const [q, k, v, mask] = inputs;
  const rank = q.shape.length;
  const heads = Math.max(rank - 3, 0);
  const [queryHeads, kvHeads] = rank > 2 ? [q.shape[heads], k.shape[heads]] : [1, 1];
  const fits =
    rank >= 2 &&
    k.shape.length === rank &&
    sameShape(k.shape.slice(0, -1), v.shape.slice(0, -1)) &&
    sameShape(q.shape.slice(0, heads), k.shape.slice(0, heads)) &&
    (queryHeads === kvHeads || queryHeads % kvHeads === 0) &&
    q.shape[rank - 1] === k.shape[rank - 1];
  if (!fits) {
    throw badShape(
      name,
      "a query [..., heads, queries, d], a key [..., heads, keys, d] and a value [..., heads, keys, e]",
      q,
      k,
      v,
    );
  }
  const scores = q.shape.with(-1, k.shape[rank - 2]);
  if (attrs.mask && !broadcastsTo(mask.shape, scores)) {
    throw badShape(name, `a mask that broadcasts to ${formatShape(scores)}`, mask);
  }
  const floats = attrs.mask && mask.dtype !== "bool" ? [q, k, v, mask] : [q, k, v];
  return { shape: q.shape.with(-1, v.shape[rank - 1]), dtype: commonFloat(name, floats) };
}

/** Heads that share their keys are mixed. Dropout draws other numbers for each independent entry. */
function attentionAxes([q, k]: readonly Shape[], { causal, mask }: AttentionAttrs): Axes<object> {
  const own = `${q.at(-3) === k.at(-3) ? "" : "_"}${causal && !mask ? "t" : "_"}_`;
  const text = `...${own}, ...${own}, ...${own}, ${mask ? `~${own}` : "*"} -> ...${own}`;
  return signature(text, { t: { kind: "causal" } });
}

/** Gives each head of `q` its own copy of the keys or values that its group shares. */
function repeatHeads(x: Tensor, q: Tensor): Tensor {
  if (x.ndim === 2 || x.size(-3) === q.size(-3)) return x;
  const grouped = x.unsqueeze(-3);
  return grouped
    .expand(grouped.shape.with(-3, q.size(-3) / x.size(-3)))
    .reshape(x.shape.with(-3, q.size(-3)));
}

/** The attention weights `[..., heads, queries, keys]` from primitives, after dropout. */
export function attentionWeights(
  [q, k, , ...extras]: readonly Tensor[],
  attrs: AttentionAttrs,
): Tensor {
  let scores = product(q, false, repeatHeads(k, q), true).mul(attrs.scale);
  if (attrs.mask) {
    const [mask] = extras;
    scores = mask.dtype === "bool" ? scores.where(mask, attrs.maskFill) : scores.add(mask);
  }
  if (attrs.causal)
    scores = scores.maskedFill(arange(k.size(-2)).gt(arange(q.size(-2)).unsqueeze(1)), -Infinity);
  const masked = attrs.zeroMaskedRows && scores.eq(-Infinity).all(-1, { keepDim: true });
  let weights = masked
    ? scores.maskedFill(masked, 0).softmax(-1).maskedFill(masked, 0)
    : scores.softmax(-1);
  if (attrs.zeroNanRows) weights = weights.maskedFill(weights.isnan(), 0);
  if (attrs.dropout === 0) return weights;
  const draws = apply(uniform, extras.slice(-1), { shape: weights.shape, dtype: weights.dtype });
  return weights
    .maskedFill(draws.lt(attrs.dropout), 0)
    .mul(attrs.dropout < 1 ? 1 / (1 - attrs.dropout) : 0);
}

export function attentionFromPrimitives(inputs: readonly Tensor[], attrs: AttentionAttrs): Tensor {
  return product(attentionWeights(inputs, attrs), false, repeatHeads(inputs[2], inputs[0]), false);
}

export const attentionGrad = defineOp<AttentionAttrs>("attentionGrad", {
  infer: ([g, ...inputs], attrs, name) => {
    const { shape, dtype } = attended(inputs, attrs, name);
    if (!sameShape(g.shape, shape))
      throw badShape(name, `a gradient of shape ${formatShape(shape)}`, g);
    return inputs.slice(0, 3).map((input) => ({ shape: input.shape, dtype }));
  },
  axes: ([, ...inputs], attrs) => {
    const { inputs: given } = attentionAxes(inputs, { ...attrs, causal: false });
    return { inputs: [given[0], ...given], outputs: given.slice(0, 3) };
  },
  aliasing: "none",
  decompose: ([g, q, k, v, ...extras], attrs) =>
    gradientsOfFormula(
      (factors) => [attentionFromPrimitives([...factors, ...extras], attrs)],
      [q, k, v],
      [g],
    ),
});

export const attention = defineOp<AttentionAttrs>("attention", {
  infer: attended,
  axes: attentionAxes,
  aliasing: "none",
  grad: (g, inputs, _outputs, attrs) =>
    gradientsFrom(3, () => applyAll(attentionGrad, [g, ...inputs], attrs)),
  // The gradient of a learned mask is as large as the scores, so nothing is saved by fusing.
  decompose: (inputs, attrs) =>
    attrs.mask && inputs[3].requiresGrad ? [attentionFromPrimitives(inputs, attrs)] : undefined,
});
