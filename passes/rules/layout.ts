// Cancelling reshapes and transposes.

import { apply, ops, type Tensor } from "../../autograd";
import { sameShape, sizeOf } from "../../kernels/base/shape";
import type { Graph } from "../graph/graph";
import type { OpNode } from "../graph/operators";
import type { Rewriter } from "../graph/rewrite";
import { rewrite, soleProducer } from "./match";
import { joinPieces, wholeOf } from "./pieces";

/** The input of `name`, if that value only swaps the last two dimensions of it. */
export function untransposed(name: string, context: Rewriter): string | undefined {
  const producer = context.producer(name);
  if (producer?.op !== "permute") return undefined;
  const rank = producer.attrs.dims.length;
  const swapped = (dim: number): number => (dim < rank - 2 ? dim : 2 * rank - 3 - dim);
  return rank >= 2 && producer.attrs.dims.every((dim, i) => dim === swapped(i))
    ? producer.inputs[0]
    : undefined;
}

/** Turns `(a @ b).t()` into `b.t() @ a.t()`, as in the gradient of a weight that is used transposed. */
function transposedProduct(node: OpNode<"permute">, context: Rewriter): Tensor | undefined {
  const product = node.attrs.dims.length === 2 && soleProducer(node.inputs[0], ["matmul"], context);
  // Without a transposed A, the other factor may be a weight, which is better packed as B.
  if (!product || !product.attrs.transposeA || product.inputs.length > 2) return undefined;
  const attrs = { ...product.attrs, transposeA: !product.attrs.transposeB, transposeB: false };
  return apply(ops.matmul, context.tensors(product.inputs.toReversed()), attrs);
}

function permuteRule(node: OpNode<"permute">, context: Rewriter): Tensor | undefined {
  const inner = context.producer(node.inputs[0]);
  const twice = inner?.op === "permute";
  const x = context.tensor(twice ? inner.inputs[0] : node.inputs[0]);
  const dims = twice ? node.attrs.dims.map((dim) => inner.attrs.dims[dim]) : node.attrs.dims;
  // Moving dimensions of size 1 moves no element.
  const moving = dims.filter((dim) => x.shape[dim] !== 1);
  if (moving.every((dim, i) => i === 0 || moving[i - 1] < dim))
    return x.reshape(node.outputs[0].shape);
  return twice ? x.permute(dims) : transposedProduct(node, context);
}

/** Turns `reshape(a @ b)` into `reshape(a) @ b`, so that what follows can fuse with the product. */
function reshapedProduct(node: OpNode, context: Rewriter): Tensor | undefined {
  const product = soleProducer(node.inputs[0], ["matmul"], context);
  if (!product || product.attrs.transposeA || product.attrs.residual) return undefined;
  const [a, b, ...rest] = context.tensors(product.inputs);
  const { shape } = node.outputs[0];
  if (b.ndim !== 2 || shape.length < 2 || shape.at(-1) !== product.outputs[0].shape.at(-1))
    return undefined;
  if (sizeOf(shape) === 0) return undefined;
  const inner = context.producer(product.inputs[0]);
  const rows = inner?.op === "reshape" ? context.tensor(inner.inputs[0]) : a;
  return apply(ops.matmul, [rows.reshape(shape.with(-1, a.size(-1))), b, ...rest], product.attrs);
}

function reshapeRule(node: OpNode, context: Rewriter): Tensor | string | undefined {
  const inner = context.producer(node.inputs[0]);
  const { shape } = node.outputs[0];
  if (inner?.op === "reshape") return context.tensor(inner.inputs[0]).reshape(shape);
  return sameShape(context.value(node.inputs[0]).shape, shape)
    ? node.inputs[0]
    : reshapedProduct(node, context);
}

/** A matrix product reads a transposed factor as it is stored. */
function productRule(node: OpNode<"matmul" | "linear">, context: Rewriter): Tensor | undefined {
  const [a, b, ...rest] = node.inputs;
  const isLinear = node.op === "linear";
  const storedA = isLinear ? undefined : untransposed(a, context);
  const storedB = untransposed(b, context);
  if ((!storedA && !storedB) || context.value(a).shape.length < 2) return undefined;
  const transposeA = (!isLinear && Boolean(node.attrs.transposeA)) !== Boolean(storedA);
  const transposeB = (isLinear || Boolean(node.attrs.transposeB)) !== Boolean(storedB);
  const inputs = context.tensors([storedA ?? a, storedB ?? b, ...rest]);
  return apply(ops.matmul, inputs, { ...node.attrs, transposeA, transposeB });
}

/** Merges runs of reshapes and of transposes, drops those that move nothing, and joins the gradients of slices. */
export function cancelLayoutChanges(graph: Graph): Graph {
  return rewrite(graph, (node, context) => {
    if (node.op === "reshape") return reshapeRule(node, context);
    if (node.op === "permute") return permuteRule(node, context);
    if (node.op === "matmul" || node.op === "linear") return productRule(node, context);
    if (node.op === "cat") return wholeOf(node.inputs, node.attrs.dim, context);
    return node.op === "add" ? joinPieces(node, context) : undefined;
  });
}
