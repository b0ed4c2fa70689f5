// Matrix products, einsum, attention and rotary embeddings.

import type { Equation, Label } from "../../../../../autograd/functions/einsum-equation";
import { attentionFromPrimitives } from "../../../../../autograd/ops/attention";
import { rotaryFromPrimitives } from "../../../../../autograd/ops/rotary";
import { isFloat } from "../../../../../kernels/base/dtype";
import { translation, type OnnxValue, type Translations } from "../call";
import { sameDims, zip, type Size } from "../sizes";
import type { Wire, Writer } from "../writer";
import { narrowed, widened } from "./shared";

const LETTERS = "abcdefghijklmnopqrstuvwxyz";

function product(
  graph: Writer,
  [a, b, bias]: readonly OnnxValue[],
  transposed: readonly boolean[],
): Wire {
  const isPlain = !bias && !transposed.includes(true);
  if (a.dims.length === 2 && b.dims.length === 2 && isFloat(a.dtype) && !isPlain) {
    const [transA, transB] = transposed.map((flag) => (flag ? 1 : undefined));
    return graph.add("Gemm", [a, b, bias], { transA, transB });
  }
  const factors = [a, b].map((x, i) => {
    const perm = [...x.dims.keys()];
    perm.push(...perm.splice(-2).reverse());
    const wide = widened(graph, x);
    return transposed[i] ? graph.add("Transpose", [wide], { perm }) : wide;
  });
  const y = graph.add("MatMul", factors);
  return narrowed(graph, bias ? graph.add("Add", [y, widened(graph, bias)]) : y, a);
}

export const products = {
  matmul: ({ inputs, attrs }, graph) =>
    product(graph, inputs, [attrs.transposeA, attrs.transposeB]),
  linear: ({ inputs }, graph) => product(graph, inputs, [false, true]),
  einsum: translation<Omit<Equation, "sizes">>({
    when: ({ attrs }) => new Set(attrs.inputs.flat()).size <= LETTERS.length,
    write: ({ inputs, attrs }, graph) => {
      const labels = [...new Set(attrs.inputs.flat())];
      const spell = (term: readonly Label[]): string =>
        term.map((label) => LETTERS[labels.indexOf(label)]).join("");
      const sizeOf = (label: Label): Size =>
        zip(
          inputs.flatMap(({ dims }, i) => dims.filter((_, dim) => attrs.inputs[i][dim] === label)),
          Math.max,
        );
      // Einsum broadcasts only under an ellipsis.
      const operands = inputs.map((x, i) => {
        const dims = attrs.inputs[i].map(sizeOf);
        const wide = widened(graph, x);
        return sameDims(dims, x.dims) ? wide : graph.add("Expand", [wide, graph.ints(dims)]);
      });
      const equation = `${attrs.inputs.map(spell).join()}->${spell(attrs.output)}`;
      return narrowed(graph, graph.add("Einsum", operands, { equation }), inputs[0]);
    },
  }),
  // Without a mask, every query sees a key.
  attention: {
    lower: (inputs, attrs) =>
      attentionFromPrimitives(inputs, {
        ...attrs,
        zeroMaskedRows: attrs.zeroMaskedRows && attrs.mask,
      }),
  },
  rotary: { lower: rotaryFromPrimitives },
} satisfies Translations;
