// Recognising attention written out in primitives.

import { apply, ops, type Tensor } from "../../autograd";
import { sameShape, sizeOf } from "../../kernels/shape";
import type { AttentionAttrs } from "../../kernels/signatures";
import type { Graph } from "../graph/graph";
import type { Node } from "../graph/ir";
import type { Rewriter } from "../graph/rewrite";
import { factorsOf } from "./factors";
import { absorbBetween, match, rewrite, uniformValue } from "./match";

/** One way to read the input of a softmax as scores and a mask. */
interface Reading {
  readonly scores: string;
  readonly mask?: string;
  /** For a `bool` mask: what replaces a score, and whether that happens where the mask is true. */
  readonly fill?: number;
  readonly hides?: boolean;
}

function readingsOf(name: string, context: Rewriter): Reading[] {
  const sum = match(["add", "a", "b"], name, context);
  if (sum)
    return [
      { scores: sum.a, mask: sum.b },
      { scores: sum.b, mask: sum.a },
    ];
  const choice = match(["where", "mask", "a", "b"], name, context);
  if (!choice) return [{ scores: name }];
  return [false, true].flatMap((hides) => {
    const fill = uniformValue(hides ? choice.a : choice.b, context);
    return fill === undefined
      ? []
      : [{ scores: hides ? choice.b : choice.a, mask: choice.mask, fill, hides }];
  });
}

/** A product of two matrices with nothing fused into it, and its left factor as it is stored. */
function isPlainProduct(node: Node | undefined): node is Node {
  return (
    node?.op === "matmul" &&
    node.inputs.length === 2 &&
    !node.attrs.activation &&
    !node.attrs.transposeA
  );
}

function recognise(node: Node, context: Rewriter): Tensor | undefined {
  const softmax =
    isPlainProduct(node) && !node.attrs.transposeB ? context.producer(node.inputs[0]) : undefined;
  const shape = softmax?.outputs[0].shape ?? [];
  if (softmax?.op !== "softmax" || softmax.attrs.dim !== shape.length - 1 || sizeOf(shape) === 0)
    return undefined;

  for (const { scores, mask, fill = 0, hides } of readingsOf(softmax.inputs[0], context)) {
    const { scale, above, below } = factorsOf(scores, context);
    const product =
      above.length === 1 && below.length === 0 ? context.producer(above[0]) : undefined;
    if (!isPlainProduct(product)) continue;
    const names = [...product.inputs, node.inputs[1]];
    const [q, keys, v] = names.map((name) => context.tensor(name));
    const sameBatch = [q, keys, v].every((factor) =>
      sameShape(factor.shape.slice(0, -2), shape.slice(0, -2)),
    );
    if (!sameBatch || !sameShape(product.outputs[0].shape, shape)) continue;
    if (!absorbBetween(mask ? [...names, mask] : names, node, context)) continue;

    const k = product.attrs.transposeB ? keys : keys.transpose(-1, -2);
    const masks = mask ? [hides ? context.tensor(mask).logicalNot() : context.tensor(mask)] : [];
    const attrs: AttentionAttrs = {
      scale,
      causal: false,
      mask: mask !== undefined,
      maskFill: fill,
      zeroMaskedRows: false,
      dropout: 0,
    };
    return apply(ops.attention, [q, k, v, ...masks], attrs);
  }
  return undefined;
}

/** Replaces `softmax(scale * q kᵀ) v`, with an added or a filled mask, with the fused operator. */
export function recognizeAttention(graph: Graph): Graph {
  return rewrite(graph, recognise);
}
