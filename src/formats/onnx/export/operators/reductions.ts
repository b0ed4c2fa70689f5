// Operators that combine the elements along some dimensions.

import type { ops } from "../../../../../autograd";
import { sameShape } from "../../../../../kernels/base/shape";
import type { DimAttrs } from "../../../../../kernels/signatures";
import { pad } from "../../../../../layers/functional/pad";
import type { Translations, Write } from "../call";
import { narrowed, reduce, widened } from "./shared";

/** @param pool The operator that it is over all the spatial dimensions of an image. */
function reduction(type: string, pool?: string): Write<ops.ReduceOpAttrs> {
  return ({ inputs: [x], attrs: { dims, keepDim } }, graph) => {
    if (dims.length === 0) return x;
    const isSpatial = sameShape(dims, [...x.dims.keys()].slice(2));
    if (pool && isSpatial && keepDim && x.dtype === "float32") return graph.add(pool, [x]);
    return narrowed(graph, reduce(graph, type, widened(graph, x), dims, keepDim), x);
  };
}

function extremeIndex(type: string): Write<DimAttrs & { keepDim: boolean }> {
  return ({ inputs: [x], attrs }, graph) =>
    graph.add(type, [widened(graph, x)], { axis: attrs.dim, keepdims: Number(attrs.keepDim) });
}

export const reductions = {
  sum: reduction("ReduceSum"),
  mean: reduction("ReduceMean", "GlobalAveragePool"),
  prod: reduction("ReduceProd"),
  amax: reduction("ReduceMax", "GlobalMaxPool"),
  amin: reduction("ReduceMin"),
  argmax: extremeIndex("ArgMax"),
  argmin: extremeIndex("ArgMin"),
  cumsum: ({ inputs: [x], attrs }, graph) =>
    narrowed(graph, graph.add("CumSum", [widened(graph, x), graph.scalar(attrs.dim)]), x),
  // Each step doubles how far back the products reach.
  cumprod: {
    lower: ([x], { dim }) => {
      const after = new Array<number>(2 * (x.ndim - 1 - dim)).fill(0);
      let y = x.clone();
      for (let reach = 1; reach < x.shape[dim]; reach *= 2) {
        y = y.mul(pad(y, [...after, reach, -reach], { value: 1 }));
      }
      return y;
    },
  },
} satisfies Translations;
