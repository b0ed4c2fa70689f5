// Operators that go along each line of one dimension: running totals, and sorting.

import type { Spec } from "../../kernels/base/shape";
import type { DimAttrs, KernelAttrs } from "../../kernels/signatures";
import { badShape } from "../arguments/checks";
import { apply } from "../dispatch";
import { defineOp } from "../op";
import { pointwise } from "../pointwise";
import type { Tensor } from "../tensor";
import { pad } from "./layout";
import { along, mixesDim } from "./common-axes";

function withDim([x]: readonly Spec[], { dim }: DimAttrs, name: string): Spec {
  if (dim < x.shape.length) return { shape: x.shape, dtype: x.dtype };
  throw badShape(name, `a dimension ${dim}`, x);
}

/** `x` moved `by` places along `dim`, with `value` where nothing arrives. */
function shifted(x: Tensor, dim: number, by: number, value: number): Tensor {
  const { shape } = x;
  const kept = by > 0 ? x.slice(dim, 0, -by) : x.slice(dim, -by);
  const starts = shape.map((_, i) => (i === dim ? Math.max(by, 0) : 0));
  return apply(pad, [kept], { starts, steps: shape.map(() => 1), shape, value });
}

const unlessCancelled = (x: Tensor, by: Tensor): Tensor =>
  x.where(x.isfinite().logicalOr(by.ne(0)), 0);

/** `a * b`, where a zero also cancels a factor that has overflowed. */
const times = pointwise((a, b) => unlessCancelled(a, b).mul(unlessCancelled(b, a)));

/**
 * Solves `s[i] = g[i] + x[i + 1] * s[i + 1]` in steps that double their reach, and multiplies by
 * the product before `i`. Nothing is divided, so zeros need no special case.
 */
function cumprodGradient(g: Tensor, x: Tensor, y: Tensor, dim: number): Tensor {
  let sums = g;
  let factors = shifted(x, dim, -1, 0);
  for (let reach = 1; reach < x.shape[dim]; reach *= 2) {
    sums = sums.add(times(factors, shifted(sums, dim, -reach, 0)));
    factors = times(factors, shifted(factors, dim, -reach, 0));
  }
  return times(shifted(y, dim, 1, 1), sums);
}

export const cumsum = defineOp<DimAttrs>("cumsum", {
  infer: withDim,
  axes: (inputs, { dim }) => along(inputs, dim, { kind: "causal" }),
  aliasing: "none",
  reads: "shapes",
  grad: (g, _inputs, _outputs, { dim }) => [() => g.flip(dim).cumsum(dim).flip(dim)],
});

export const cumprod = defineOp<DimAttrs>("cumprod", {
  infer: withDim,
  axes: (inputs, { dim }) => along(inputs, dim, { kind: "causal" }),
  aliasing: "none",
  reads: "both",
  grad: (g, [x], [y], { dim }) => [() => cumprodGradient(g, x, y, dim)],
});

/** Only the first `count` positions of the order are computed. */
export const argsort = defineOp<KernelAttrs["argsort"] & { readonly count: number }>("argsort", {
  infer: ([x], { dim, count }, name) => {
    if (count <= x.shape[dim]) return { shape: x.shape.with(dim, count), dtype: "int64" };
    throw badShape(name, `at least ${count} elements along dimension ${dim}`, x);
  },
  axes: mixesDim,
  aliasing: "none",
});
