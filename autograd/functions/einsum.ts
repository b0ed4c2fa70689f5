// Sums of products in Einstein's notation, as a series of matrix products.

import { sizeOf, type Shape } from "../../kernels/base/shape";
import { checkTensors } from "../arguments/checks";
import { parseEquation, type Equation, type Label } from "./einsum-equation";
import * as ops from "../ops";
import { promoteTypes } from "../arguments/promote";
import type { Tensor } from "../tensor";
import { marked } from "../tracing";

/** A tensor with a label for each dimension. */
interface Term {
  readonly value: Tensor;
  readonly labels: readonly Label[];
}

const shapeOf = ({ value, labels }: Term, chosen: readonly Label[]): Shape =>
  chosen.map((label) => value.shape[labels.indexOf(label)]);

function arranged({ value, labels }: Term, order: readonly Label[]): Tensor {
  return value.permute(order.map((label) => labels.indexOf(label)));
}

/** Leaves each label once, and drops dimensions of size 1: broadcasting then needs no copies. */
function simplified({ value, labels }: Term): Term {
  const dim2 = labels.findIndex((label, dim) => labels.indexOf(label) !== dim);
  if (dim2 < 0) {
    return { value: value.squeeze(), labels: labels.filter((_, dim) => value.shape[dim] !== 1) };
  }
  const dim1 = labels.indexOf(labels[dim2]);
  const others = labels.filter((_, dim) => dim !== dim1 && dim !== dim2);
  return simplified({ value: value.diagonal({ dim1, dim2 }), labels: [...others, labels[dim1]] });
}

function summedTo(term: Term, needed: readonly Label[]): Term {
  const { value, labels } = term;
  const dims = [...labels.keys()].filter((dim) => !needed.includes(labels[dim]));
  if (dims.length === 0) return term;
  return {
    value: value.sum(dims).to(value.dtype),
    labels: labels.filter((label) => needed.includes(label)),
  };
}

/** The term as `[batch, rows, columns]`, or as its transpose if that is how it is stored. */
function asMatrices(
  term: Term,
  ...[batch, rows, columns]: (readonly Label[])[]
): [matrices: Tensor, transposed: boolean] {
  const transposed = [batch, columns, rows].flat().join() === term.labels.join();
  const groups = transposed ? [batch, columns, rows] : [batch, rows, columns];
  const sizes = groups.map((group) => sizeOf(shapeOf(term, group)));
  return [arranged(term, groups.flat()).reshape(sizes), transposed];
}

/** Multiplies two terms, and sums over the labels that they share and that are not `needed`. */
function contract(a: Term, b: Term, needed: readonly Label[]): Term {
  const shared = a.labels.filter((label) => b.labels.includes(label));
  const batch = shared.filter((label) => needed.includes(label));
  const inner = shared.filter((label) => !needed.includes(label));
  const [rows, columns] = [a, b].map(({ labels }) => labels.filter((l) => !shared.includes(l)));
  const [left, right] = [asMatrices(a, batch, rows, inner), asMatrices(b, batch, inner, columns)];
  const shape = [...shapeOf(a, [...batch, ...rows]), ...shapeOf(b, columns)];
  // With nothing to sum, the factors are columns and rows, whichever way they are stored.
  const value =
    inner.length > 0
      ? ops.product(...left, ...right)
      : left[0].flatten(1).unsqueeze(2).mul(right[0].flatten(1).unsqueeze(1));
  return { value: value.reshape(shape), labels: [...batch, ...rows, ...columns] };
}

/** The labels that the output or any of `terms` has. */
function labelsIn(terms: readonly Term[], { output }: Equation): Label[] {
  return [...output, ...terms.flatMap(({ labels }) => labels)];
}

/** The positions of the two terms whose product takes the fewest multiplications. */
function cheapestPair(terms: readonly Term[], { sizes }: Equation): [number, number] {
  let best = { pair: [0, 1] as [number, number], cost: Infinity };
  for (let i = 0; i < terms.length; i++) {
    for (let j = i + 1; j < terms.length; j++) {
      const labels = new Set([...terms[i].labels, ...terms[j].labels]);
      const cost = sizeOf([...labels].map((label) => sizes.get(label) ?? 1));
      if (cost < best.cost) best = { pair: [i, j], cost };
    }
  }
  return best.pair;
}

function evaluate(parsed: Equation, values: readonly Tensor[]): Tensor {
  let terms = values
    .map((value, i) => simplified({ value, labels: parsed.inputs[i] }))
    .map((term, i, all) => summedTo(term, labelsIn(all.toSpliced(i, 1), parsed)));
  while (terms.length > 1) {
    const pair = cheapestPair(terms, parsed);
    const others = terms.filter((_, i) => !pair.includes(i));
    terms = [contract(terms[pair[0]], terms[pair[1]], labelsIn(others, parsed)), ...others];
  }
  const order = parsed.output.filter((label) => terms[0].labels.includes(label));
  const shape = parsed.output.map((label) => parsed.sizes.get(label) ?? 1);
  return arranged(terms[0], order).reshape(shape).contiguous();
}

/**
 * Multiplies tensors and sums over the labels that the output lacks: `"bij,bjk->bik"` is a batch of
 * matrix products. `...` stands for any other dimensions, a label twice in one tensor takes a
 * diagonal, and sizes of 1 broadcast. Without `->`, the output has the labels that occur once.
 */
export function einsum(equation: string, operands: readonly Tensor[]): Tensor;
export function einsum(equation: string, ...operands: Tensor[]): Tensor;
export function einsum(equation: string, ...given: (Tensor | readonly Tensor[])[]): Tensor {
  const operands = checkTensors("einsum", given.flat());
  const parsed = parseEquation(
    equation,
    operands.map(({ shape }) => shape),
  );
  const dtype = operands.map((operand) => operand.dtype).reduce(promoteTypes);
  // Products of `bool` are counted, and the count turns back into `bool` at the end.
  const values = operands.map((operand) => operand.to(dtype === "bool" ? "float32" : dtype));
  const { inputs, output } = parsed;
  return marked("einsum", values, { inputs, output }, () => evaluate(parsed, values)).to(dtype);
}
