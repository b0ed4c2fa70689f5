// Scaled dot-product attention, which never holds the whole matrix of scores.

import { formatShape, sameShape, type Shape, type Spec } from "../../kernels/base/shape";
import { factorShapes, swapHeads } from "../../kernels/geometry/attention";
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

/** Whether `q`, `k` and `v` of these shapes, with the heads first, fit together. */
export function fitsAttention([q, k, v]: readonly Shape[]): boolean {
  const [heads = 1, kvHeads = 1] = [q.at(-3), k.at(-3)];
  return (
    q.length >= 2 &&
    k.length === q.length &&
    sameShape(k.slice(0, -1), v.slice(0, -1)) &&
    sameShape(q.slice(0, -3), k.slice(0, -3)) &&
    (heads === kvHeads || heads % kvHeads === 0) &&
    q.at(-1) === k.at(-1)
  );
}

function fitsLayout([q, k, v]: readonly Spec[], attrs: AttentionAttrs): boolean {
  const { tokensFirst, joinedKvHeads } = attrs;
  if (!tokensFirst) return !joinedKvHeads;
  if (q.shape.length < 3) return false;
  if (!joinedKvHeads) return true;
  const isOne = sameShape(q.shape, k.shape) && sameShape(q.shape, v.shape);
  return isOne && q.shape[q.shape.length - 2] > 2 * joinedKvHeads;
}

function attended(inputs: readonly Spec[], attrs: AttentionAttrs, name: string): Spec {
  const [factors, mask] = [inputs.slice(0, 3), inputs[3]];
  const [q, k, v] = factorShapes(inputs, attrs);
  if (!fitsLayout(inputs, attrs) || !fitsAttention([q, k, v])) {
    throw badShape(
      name,
      "a query [..., heads, queries, d], a key [..., heads, keys, d] and a value [..., heads, keys, e]",
      ...factors,
    );
  }
  const scores = q.with(-1, k[k.length - 2]);
  if (attrs.mask && !broadcastsTo(mask.shape, scores)) {
    throw badShape(name, `a mask that broadcasts to ${formatShape(scores)}`, mask);
  }
  const floats = attrs.mask && mask.dtype !== "bool" ? [...factors, mask] : factors;
  const shape = q.with(-1, v[v.length - 1]);
  return { shape: attrs.tokensFirst ? swapHeads(shape) : shape, dtype: commonFloat(name, floats) };
}

/** Heads that share their keys are mixed. Dropout draws other numbers for each independent entry. */
function attentionAxes([q, k]: readonly Shape[], attrs: AttentionAttrs): Axes<object> {
  const { causal, mask, tokensFirst } = attrs;
  const tokens = causal && !mask ? "t" : "_";
  const own = tokensFirst ? `${tokens}__` : `${q.at(-3) === k.at(-3) ? "" : "_"}${tokens}_`;
  const text = `...${own}, ...${own}, ...${own}, ${mask ? `~${own}` : "*"} -> ...${own}`;
  return signature(text, { t: { kind: "causal" } });
}

/** The heads of `q`, `k` and `v`, from a tensor `[..., heads, width]` that holds them all. */
export function splitJoined(joined: Tensor, kvHeads: number): Tensor[] {
  return joined.split([joined.size(-2) - 2 * kvHeads, kvHeads, kvHeads], -2);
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
  const { tokensFirst, joinedKvHeads } = attrs;
  const swapped = (x: Tensor): Tensor => (tokensFirst ? x.transpose(-3, -2) : x);
  const factors = joinedKvHeads ? splitJoined(inputs[0], joinedKvHeads) : inputs.slice(0, 3);
  const [q, k, v] = factors.map(swapped);
  const weights = attentionWeights([q, k, v, ...inputs.slice(3)], attrs);
  return swapped(product(weights, false, repeatHeads(v, q), false));
}

/** Those of the inputs that have a gradient of their own. */
function differentiated<Input>(inputs: readonly Input[], attrs: AttentionAttrs): Input[] {
  return inputs.slice(0, attrs.joinedKvHeads ? 1 : 3);
}

export const attentionGrad = defineOp<AttentionAttrs>("attentionGrad", {
  infer: ([g, ...inputs], attrs, name) => {
    const { shape, dtype } = attended(inputs, attrs, name);
    if (!sameShape(g.shape, shape))
      throw badShape(name, `a gradient of shape ${formatShape(shape)}`, g);
    return differentiated(inputs, attrs).map((input) => ({ shape: input.shape, dtype }));
  },
  axes: ([, ...inputs], attrs) => {
    const { inputs: given } = attentionAxes(inputs, { ...attrs, causal: false });
    return { inputs: [given[0], ...given], outputs: differentiated(given, attrs) };
  },
  aliasing: "none",
  decompose: ([g, ...inputs], attrs) =>
    gradientsOfFormula(
      (factors) => [attentionFromPrimitives([...factors, ...inputs.slice(factors.length)], attrs)],
      differentiated(inputs, attrs),
      [g],
    ),
});

export const attention = defineOp<AttentionAttrs>("attention", {
  infer: attended,
  axes: attentionAxes,
  aliasing: "none",
  grad: (g, inputs, _outputs, attrs) =>
    gradientsFrom(differentiated(inputs, attrs).length, () =>
      applyAll(attentionGrad, [g, ...inputs], attrs),
    ),
  // The gradient of a learned mask is as large as the scores, so nothing is saved by fusing.
  decompose: (inputs, attrs) =>
    attrs.mask && inputs[3].requiresGrad ? [attentionFromPrimitives(inputs, attrs)] : undefined,
});
