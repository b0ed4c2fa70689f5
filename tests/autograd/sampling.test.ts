// Drawing at random with given chances.

import { compile, manualSeed, ones, tensor, zeros, type Tensor } from "gradsmith";
import { suite } from "uvu";
import * as assert from "uvu/assert";
import { fails, holds } from "./support";

const test = suite("sampling");

test.before.each(() => manualSeed(0));

const DRAWS = 10_000;

/** Each frequency is within four standard deviations of its chance. */
function follows(frequencies: Tensor, chances: number[]) {
  chances.forEach((chance, i) => {
    const found = frequencies.select(0, i).item();
    const allowed = 4 * Math.sqrt((chance * (1 - chance)) / DRAWS);
    assert.ok(Math.abs(found - chance) <= allowed, `${i} came ${found} of the time, not ${chance}`);
  });
}

const frequenciesOf = (draws: Tensor) => draws.bincount({ minlength: 5 }).div(DRAWS);
const weights = tensor([0, 2, 5, 3, 0]);

test("bernoulli follows its probabilities", () => {
  const chances = [0, 0.1, 0.5, 1];
  const draws = tensor(chances, { dtype: "float64" }).repeat([DRAWS, 1]).bernoulli();
  assert.is(draws.dtype, "float64");
  follows(draws.mean(0), chances);
});

test("multinomial with replacement follows its weights", () => {
  const draws = weights.multinomial(DRAWS, { replacement: true });
  assert.equal([draws.dtype, draws.shape], ["int64", [DRAWS]]);
  follows(frequenciesOf(draws), [0, 0.2, 0.5, 0.3, 0]);
});

test("multinomial without replacement draws from what is left", () => {
  const [first, second] = weights.repeat([DRAWS, 1]).multinomial(2).unbind(1);
  follows(frequenciesOf(first), [0, 0.2, 0.5, 0.3, 0]);
  const after = (p: number, ...others: number[]) => p * others.reduce((s, q) => s + q / (1 - q), 0);
  const chances = [after(0.2, 0.5, 0.3), after(0.5, 0.2, 0.3), after(0.3, 0.2, 0.5)];
  follows(frequenciesOf(second), [0, ...chances, 0]);
  holds(first.eq(second).any(), 0);
});

test("multinomial takes weights of any scale, row by row", () => {
  const rows = [
    [0, 5e-324, 0],
    [1e308, 0, 1e308],
  ];
  for (const replacement of [true, false]) {
    const draws = tensor(rows, { dtype: "float64" }).multinomial(1, { replacement });
    holds(draws.eq(1), [[1], [0]]);
    holds(draws.lt(3).all(), 1);
  }
});

test("a seed gives the same draws, compiled or not, and each call new ones", () => {
  const draw = (p: Tensor) => [
    p.multinomial(9),
    p.multinomial(9, { replacement: true }),
    p.bernoulli(),
  ];
  const [eager, compiled] = [draw, compile(draw)].map((fn) => {
    manualSeed(7);
    return [0, 1].map(() => JSON.stringify(fn(ones([20]).div(2))));
  });
  assert.equal(compiled, eager);
  assert.is.not(eager[0], eager[1]);
});

test("chances that make no sense are refused, compiled too", () => {
  const draws: [(x: Tensor) => Tensor, number[]][] = [
    [(x) => x.bernoulli(), [0.5, 1.5]],
    [(x) => x.bernoulli(), [NaN]],
    [(x) => x.multinomial(2), [1, 0]],
    ...[[1, -1], [1, NaN], [1, Infinity], [0]].flatMap((row): typeof draws => [
      [(x) => x.multinomial(1), row],
      [(x) => x.multinomial(1, { replacement: true }), row],
    ]),
  ];
  for (const [draw, row] of draws) {
    fails(() => draw(tensor(row)), /ArgumentError: (bernoulli|multinomial) expects/);
    fails(() => compile(draw)(tensor(row)), /ArgumentError: .* expects /);
  }
  fails(() => weights.multinomial(6), /ShapeError: multinomial .* at least 6, got .* \[5\]/);
  fails(() => weights.multinomial(0), /ArgumentError: multinomial .* at least 1, got 0/);
  fails(() => zeros([1, 1, 1]).multinomial(1), /ShapeError: multinomial/);
  fails(() => weights.to("int64").multinomial(1), /DTypeError: multinomial/);
});

test.run();
