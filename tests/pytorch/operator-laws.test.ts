// Laws of sorting, searching, rearranging and einsum, on shapes that no fixture lists.

import fc from "fast-check";
import { cat, einsum, grad, randint, randn, searchsorted, stack, tensor, zeros } from "gradsmith";
import { suite } from "uvu";
import * as assert from "uvu/assert";
import { assertClose } from "./harness/compare";
import { assertSame, between, counting, lawsOf, leaf, withDim } from "./harness/laws";

const test = suite("PyTorch: laws of operators");
const law = lawsOf(test);

law(
  "sorting is stable, and topk is its start",
  fc.tuple(between(1, 200), between(0, 20)),
  ([n, k]) => {
    const x = randint(9, [n], { dtype: "float32" });
    const values = x.toArray() as number[];
    const order = [...values.keys()].sort((i, j) => values[j] - values[i]);
    assert.equal(x.argsort({ descending: true }).toArray(), order);
    assert.equal(x.topk(Math.min(k, n)).indices.toArray(), order.slice(0, k));
  },
);

law("searchsorted counts the entries before a value", between(0, 40), (n) => {
  const [sorted, x] = [randint(12, [n]).sort().values, randint(-1, 13, [9, 1])];
  assertSame(searchsorted(sorted, x), x.gt(sorted).sum(1, { keepDim: true }));
  assertSame(searchsorted(sorted, x, { right: true }), x.ge(sorted).sum(1, { keepDim: true }));
});

law(
  "joining undoes cutting, for gradients too",
  fc.tuple(between(1, 90), between(1, 7)),
  ([n, size]) => {
    const [x, gradOutputs] = [leaf([2, n]), leaf([2, n]).detach()];
    for (const y of [cat(x.split(size, 1), 1), cat(x.chunk(size, 1), 1), stack(x.unbind(1), 1)]) {
      assertSame(y, x);
      if (y !== x) assertSame(grad(y, x, { gradOutputs })[0], gradOutputs);
    }
  },
);

law("a flip turns a roll around", fc.tuple(withDim, between(-9, 9)), ([{ shape, dim }, shift]) => {
  const x = counting(shape);
  assertSame(x.roll(shift, dim).flip(dim), x.flip(dim).roll(-shift, dim));
});

law(
  "cumprod has the gradient of its products",
  fc.array(between(-2, 2), { minLength: 1 }),
  (factors) => {
    const x = tensor(factors, { dtype: "float64", requiresGrad: true });
    const products = stack(factors.map((_, i) => x.slice(0, 0, i + 1).prod()));
    assertClose(grad(x.cumprod(0).sum(), x), grad(products.sum(), x), "gradient");
  },
);

const letters = ["a", "b", "c", "d"];
const terms = fc.array(fc.array(fc.constantFrom(...letters), { maxLength: 3 }), {
  minLength: 1,
  maxLength: 4,
});
const contractions = terms.chain((inputs) =>
  fc.record({
    inputs: fc.constant(inputs),
    output: fc.shuffledSubarray([...new Set(inputs.flat())]),
    sizes: fc.tuple(...letters.map(() => between(1, 3))),
  }),
);

law("einsum is the loop that it stands for", contractions, ({ inputs, output, sizes }) => {
  const sizeOf = (label: string) => sizes[letters.indexOf(label)];
  const operands = inputs.map((term) => randn(term.map(sizeOf), { dtype: "float64" }));
  const expected = zeros(output.map(sizeOf), { dtype: "float64" });
  const used = [...new Set(inputs.flat())];
  const visit = (at: Record<string, number>, [label, ...rest]: string[]): void => {
    if (label) {
      for (let i = 0; i < sizeOf(label); i++) visit({ ...at, [label]: i }, rest);
      return;
    }
    const offset = (term: string[]) => term.reduce((sum, l) => sum * sizeOf(l) + at[l], 0);
    const factors = operands.map((x, i) => Number(x.data()[offset(inputs[i])]));
    (expected.data() as Float64Array)[offset(output)] += factors.reduce((a, b) => a * b);
  };
  visit({}, used);
  const equation = `${inputs.map((term) => term.join("")).join()}->${output.join("")}`;
  assertClose(einsum(equation, operands), expected, equation);
});

test.run();
