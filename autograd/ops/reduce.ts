// Operators that combine the elements along some dimensions.

import type { DType } from "../../kernels/base/dtype";
import { sizeOf, type Shape, type Spec } from "../../kernels/base/shape";
import type { DimAttrs, ReduceAttrs } from "../../kernels/signatures";
import { badShape, commonFloat } from "../arguments/checks";
import type { Axes } from "../axes";
import { apply } from "../dispatch";
import { defineOp, type Op } from "../op";
import type { Tensor } from "../tensor";

export interface ReduceOpAttrs extends ReduceAttrs {
  readonly keepDim: boolean;
}

function reduced(name: string, x: Spec, { dims, keepDim }: ReduceOpAttrs, dtype: DType): Spec {
  if (!dims.every((dim, i) => dim < x.shape.length && dim > (dims[i - 1] ?? -1))) {
    throw badShape(name, `each of the dimensions [${dims.join(", ")}] once`, x);
  }
  const shape = keepDim
    ? keptShape(x.shape, dims)
    : x.shape.filter((_, dim) => !dims.includes(dim));
  return { shape, dtype };
}

/** An extreme of nothing does not exist. */
function reducedExtreme(name: string, x: Spec, attrs: ReduceOpAttrs, dtype: DType): Spec {
  const empty = attrs.dims.find((dim) => x.shape[dim] === 0);
  if (empty !== undefined) throw badShape(name, `elements along dimension ${empty}`, x);
  return reduced(name, x, attrs, dtype);
}

function keptShape(shape: Shape, dims: readonly number[]): Shape {
  return shape.map((size, dim) => (dims.includes(dim) ? 1 : size));
}

function reduction([x]: readonly Shape[], { dims, keepDim }: ReduceOpAttrs): Axes<object> {
  const labels = ["...", ...x.map((_, dim) => (dims.includes(dim) ? "_" : dim))];
  return {
    inputs: [labels],
    outputs: [labels.filter((label) => keepDim || label !== "_")],
    renumbered: (order) => ({ dims: [...order.keys()].filter((i) => dims.includes(order[i])) }),
  };
}

/** A result, or its gradient, shaped to broadcast against the input `x`. */
function unreduce(result: Tensor, x: Spec, { dims }: ReduceAttrs): Tensor {
  return result.reshape(keptShape(x.shape, dims));
}

export const sum = defineOp<ReduceOpAttrs>("sum", {
  infer: ([x], attrs, name) => reduced(name, x, attrs, x.dtype),
  axes: reduction,
  aliasing: "none",
  reads: "shapes",
  grad: (g, [x], _outputs, attrs) => [() => unreduce(g, x, attrs).expand(x.shape)],
});

export const mean = defineOp<ReduceOpAttrs>("mean", {
  infer: ([x], attrs, name) => reduced(name, x, attrs, commonFloat(name, [x])),
  axes: reduction,
  aliasing: "none",
  reads: "shapes",
  grad: (g, [x], _outputs, attrs) => {
    const count = sizeOf(attrs.dims.map((dim) => x.shape[dim]));
    return [() => unreduce(g, x, attrs).div(count).expand(x.shape)];
  },
});

/** For each element, the product of the others. It never divides by zero. */
function productOfOthers(x: Tensor, { dims }: ReduceAttrs): Tensor {
  const ofOthers = (t: Tensor): Tensor => t.sum(dims, { keepDim: true }).sub(t);
  const isZero = x.eq(0);
  const nonzero = x.maskedFill(isZero, 1);
  const otherZeros = ofOthers(isZero.to(x.dtype));
  // A lone zero among the others stays in as a factor, which keeps second derivatives right.
  const zeroFactor = ofOthers(x.where(isZero, 0)).where(otherZeros.eq(1), otherZeros.eq(0));
  return nonzero.prod(dims, { keepDim: true }).div(nonzero).mul(zeroFactor);
}

export const prod = defineOp<ReduceOpAttrs>("prod", {
  infer: ([x], attrs, name) => reduced(name, x, attrs, x.dtype),
  axes: reduction,
  aliasing: "none",
  grad: (g, [x], _outputs, attrs) => [() => unreduce(g, x, attrs).mul(productOfOthers(x, attrs))],
});

function extreme(name: string): Op<ReduceOpAttrs> {
  const op: Op<ReduceOpAttrs> = defineOp<ReduceOpAttrs>(name, {
    infer: ([x], attrs) => reducedExtreme(name, x, attrs, x.dtype),
    axes: reduction,
    aliasing: "none",
    grad: (g, [x], _outputs, attrs) => [
      () => {
        // After a checkpoint, `x` may have been rounded otherwise than for the output.
        const y = apply(op, [x.detach()], attrs);
        const winners = x
          .eq(unreduce(y, x, attrs))
          .logicalOr(x.isnan())
          .to(g.dtype);
        const ties = winners.sum(attrs.dims, { keepDim: true });
        return unreduce(g, x, attrs).div(ties).mul(winners);
      },
    ],
  });
  return op;
}

export const amax = extreme("amax");
export const amin = extreme("amin");

function extremeIndex(name: string): Op<DimAttrs & { readonly keepDim: boolean }> {
  return defineOp(name, {
    infer: ([x], { dim, keepDim }) => reducedExtreme(name, x, { dims: [dim], keepDim }, "int64"),
    axes: ([x], { dim, keepDim }) => ({
      ...reduction([x], { dims: [dim], keepDim }),
      renumbered: (order) => ({ dim: order.indexOf(dim) }),
    }),
    aliasing: "none",
  });
}

export const argmax = extremeIndex("argmax");
export const argmin = extremeIndex("argmin");
