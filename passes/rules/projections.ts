// Joining the packed products that give attention its queries, keys and values. With few tokens,
// the threads otherwise spend much of three short products on waiting for each other.

import { apply, cat, ops, zeros, type Tensor } from "../../autograd";
import { sameShape } from "../../kernels/base/shape";
import { fillsPanels } from "../../kernels/geometry/panels";
import type { OpNode } from "../graph/operators";
import type { Rewriter } from "../graph/rewrite";
import { soleProducer } from "./match";

interface Projection {
  readonly product: OpNode<"packedLinear">;
  readonly packing: OpNode<"packWeight">;
}

/** The product that has only a bias, and whose features are the heads `name` of each token. */
function projectionOf(name: string, context: Rewriter): Projection | undefined {
  const view = soleProducer(name, ["reshape"], context);
  const product = view && soleProducer(view.inputs[0], ["packedLinear"], context);
  const packing = product && soleProducer(product.inputs[1], ["packWeight"], context);
  if (!product || !packing) return undefined;
  const { features, residual, activation } = product.attrs;
  const [heads, width] = context.value(name).shape.slice(-2);
  const fits = !residual && !activation && features === heads * width && fillsPanels(features);
  return fits ? { product, packing } : undefined;
}

/** The three weights are packed straight into one, so that no further copy of them exists. */
export function joinProjections(node: OpNode<"attention">, context: Rewriter): Tensor | undefined {
  if (!node.attrs.tokensFirst || node.attrs.joinedKvHeads) return undefined;
  const [q, k, v, ...extras] = context.tensors(node.inputs);
  const parts = node.inputs.slice(0, 3).map((name) => projectionOf(name, context));
  if (!parts.every((part) => part !== undefined)) return undefined;
  const [x, { transposed }] = [parts[0].product.inputs[0], parts[0].packing.attrs];
  const isAlike = ({ product, packing }: Projection): boolean =>
    product.inputs[0] === x && packing.attrs.transposed === transposed;
  const kvHeads = k.size(-2);
  const kvShape = q.shape.with(-2, kvHeads);
  if (!parts.every(isAlike) || ![k, v].every(({ shape }) => sameShape(shape, kvShape)))
    return undefined;

  const weights = parts.map(({ packing }) => context.tensor(packing.inputs[0]));
  const inputs = [context.tensor(x), apply(ops.packWeight, weights, { transposed })];
  const biasOf = ({ product: { attrs, inputs: names } }: Projection): Tensor =>
    attrs.bias ? context.tensor(names[2]) : zeros([attrs.features], { dtype: q.dtype });
  const bias = parts.some(({ product }) => product.attrs.bias);
  if (bias) inputs.push(cat(parts.map(biasOf)));
  const heads = q.size(-2) + 2 * kvHeads;
  const product = apply(ops.packedLinear, inputs, { bias, features: heads * q.size(-1) });
  const joined = product.reshape(q.shape.with(-2, heads));
  const attrs = { ...node.attrs, joinedKvHeads: kvHeads };
  return apply(ops.attention, [joined, joined, joined, ...extras], attrs);
}
