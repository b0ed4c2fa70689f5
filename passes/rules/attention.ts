// Recognising attention written out in primitives.

import { apply, ops, type Tensor } from "../../autograd";
import { sameShape, sizeOf } from "../../kernels/base/shape";
import type { AttentionAttrs } from "../../kernels/signatures";
import type { Graph } from "../graph/graph";
import type { Node } from "../graph/ir";
import { isOp, type OpNode } from "../graph/operators";
import type { Rewriter } from "../graph/rewrite";
import { factorsOf } from "./factors";
import { absorbBetween, match, rewrite, termsOf, uniformValue } from "./match";

/** One way to read the input of a softmax as scores and a mask. */
interface Reading {
  readonly scores: string;
  readonly mask?: string;
  /** For a `bool` mask: what replaces a score, and whether that happens where the mask is true. */
  readonly fill?: number;
  readonly hides?: boolean;
}

function readingsOf(name: string, context: Rewriter): Reading[] {
  const terms = termsOf(name, context);
  if (terms) return terms.map(([scores, mask]) => ({ scores, mask }));
  const choice = match(["where", "mask", "a", "b"], name, context);
  if (!choice) return [{ scores: name }];
  return [false, true].flatMap((hides) => {
    const fill = uniformValue(hides ? choice.a : choice.b, context);
    return fill === undefined
      ? []
      : [{ scores: hides ? choice.b : choice.a, mask: choice.mask, fill, hides }];
  });
}

/** Whether `node` is a matmul with nothing fused into it, whose left factor is not transposed. */
function isPlainProduct(node: Node | undefined): node is OpNode<"matmul"> {
  if (!isOp(node, "matmul")) return false;
  return node.inputs.length === 2 && !node.attrs.activation && !node.attrs.transposeA;
}

/** Splits `name` into a constant factor and one value. Where that fails, it gives `[1, name]`. */
function scaled(name: string, context: Rewriter): [scale: number, of: string] {
  const { scale, above, below } = factorsOf(name, context);
  const fits =
    above.length === 1 &&
    below.length === 0 &&
    Number.isFinite(scale) &&
    sameShape(context.value(above[0]).shape, context.value(name).shape);
  return fits ? [scale, above[0]] : [1, name];
}

/** Like {@link scaled}, for the queries or the keys. It does not split a value with other readers. */
function scaledFactor(name: string, context: Rewriter): [scale: number, of: string] {
  const producer = context.producer(name);
  const direct = producer && context.uses(name) === 1;
  const [scale, of] = direct ? scaled(name, context) : [1, name];
  return producer?.inputs.includes(of) ? [scale, of] : [1, name];
}

/** Skips a reshape that changes only the batch dimensions, such as those that einsum makes. */
function ungrouped(name: string, context: Rewriter): string {
  const of = match(["reshape", "of"], name, context)?.of ?? name;
  const [before, after] = [of, name].map((each) => context.value(each).shape.slice(-2));
  return sameShape(before, after) ? of : name;
}

/** Whether a product has `count` matrices, and broadcasts neither factor to get them. */
function hasMatrices({ inputs, outputs }: Node, count: number, context: Rewriter): boolean {
  const values = [...inputs.map((name) => context.value(name)), ...outputs];
  return values.every(({ shape }) => sizeOf(shape.slice(0, -2)) === count);
}

function recognise(node: Node, context: Rewriter): Tensor | undefined {
  if (!isPlainProduct(node) || node.attrs.transposeB) return undefined;
  const weights = ungrouped(node.inputs[0], context);
  // PyTorch's exporters zero every NaN, for the sake of rows that are masked throughout.
  const guarded = match(["where", ["ne", "p", "p"], 0, "p"], weights, context)?.p;
  const softmax = context.producer(guarded ?? weights);
  const shape = softmax?.outputs[0].shape ?? [];
  if (softmax?.op !== "softmax" || softmax.attrs.dim !== shape.length - 1) return undefined;
  if (!sameShape(context.value(weights).shape, shape)) return undefined;
  const batch = shape.slice(0, -2);
  if (sizeOf(shape) === 0 || !hasMatrices(node, sizeOf(batch), context)) return undefined;

  // The scale may come after the mask, and then applies to it too.
  const [outer, logits] = scaled(softmax.inputs[0], context);
  for (const { scores, mask, fill = 0, hides } of readingsOf(logits, context)) {
    const [inner, unscaled] = scaled(scores, context);
    const product = context.producer(ungrouped(unscaled, context));
    if (!isPlainProduct(product) || !hasMatrices(product, sizeOf(batch), context)) continue;
    if (!sameShape(context.value(unscaled).shape, shape)) continue;
    const [[queryScale, queries], [keyScale, keys]] = product.inputs.map((name) =>
      scaledFactor(name, context),
    );
    const names = [queries, keys, node.inputs[1]];
    if (!absorbBetween(mask ? [...names, mask] : names, node, context)) continue;

    const [q, k, v] = names.map((name) => {
      const factor = context.tensor(name);
      return factor.reshape([...batch, ...factor.shape.slice(-2)]);
    });
    const masks = (mask ? [context.tensor(mask)] : []).map((given) => {
      if (given.dtype === "bool") return hides ? given.logicalNot() : given;
      return outer === 1 ? given : given.mul(outer);
    });
    const attrs: AttentionAttrs = {
      scale: outer * inner * queryScale * keyScale,
      causal: false,
      mask: mask !== undefined,
      maskFill: fill * outer,
      zeroMaskedRows: guarded !== undefined,
      zeroNanRows: guarded !== undefined,
      dropout: 0,
    };
    const stored = product.attrs.transposeB ? k : k.transpose(-1, -2);
    return apply(ops.attention, [q, stored, v, ...masks], attrs).reshape(node.outputs[0].shape);
  }
  return undefined;
}

/** Replaces `softmax(scale * q kᵀ) v`, with an added or a filled mask, with the fused operator. */
export function recognizeAttention(graph: Graph): Graph {
  return rewrite(graph, recognise);
}
