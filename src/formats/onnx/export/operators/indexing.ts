// Operators that read or write at positions held in a tensor.

import { apply, ops } from "../../../../../autograd";
import type { DimAttrs } from "../../../../../kernels/signatures";
import type { EmbeddingOptions } from "../../../../../layers/functional/embedding";
import { translation, type Translations, type Write } from "../call";
import { widened } from "./shared";
import { filled } from "./sources";

/** An operator whose second input holds positions along `dim`. */
function indexed(type: string): Write<Partial<DimAttrs>> {
  return ({ inputs: [x, index, source], attrs }, graph) =>
    graph.add(type, [x, widened(graph, index), source], { axis: attrs.dim });
}

export const indexing = {
  gather: indexed("GatherElements"),
  scatter: indexed("ScatterElements"),
  indexSelect: indexed("Gather"),
  embedding: translation<EmbeddingOptions & Partial<DimAttrs>>({
    write: indexed("Gather"),
    when: ({ attrs }) => attrs.maxNorm === undefined,
  }),
  scatterSum: {
    when: ({ opset }) => opset >= 16,
    write: ({ inputs: [source, index], outputs: [y], attrs }, graph) =>
      graph.add("ScatterElements", [filled(graph, y, 0), widened(graph, index), source], {
        axis: attrs.dim,
        reduction: "add",
      }),
  },
  indexSum: {
    lower: ([source, index], attrs) => {
      const line = index.reshape(source.shape.map((size, dim) => (dim === attrs.dim ? size : 1)));
      return apply(ops.scatterSum, [source, line.expand(source.shape)], attrs);
    },
  },
  argsort: ({ inputs: [x], outputs: [y], attrs: { dim, descending } }, graph) => {
    const inputs = [widened(graph, x), graph.ints([y.dims[dim]])];
    return graph.addAll("TopK", inputs, { axis: dim, largest: Number(descending) }, 2)[1];
  },
  crossEntropy: ({ inputs: [logits, labels], attrs }, graph) =>
    graph.add(
      "SoftmaxCrossEntropyLoss",
      [logits, labels.dtype === "int64" ? labels : graph.cast(labels, "int64")],
      { reduction: "none", ignore_index: attrs.ignoreIndex },
    ),
} satisfies Translations;
