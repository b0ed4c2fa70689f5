// Seeds, and the distributions of random tensors.

import { F, manualSeed, nn, ones, rand, randint, randn, randperm, zeros } from "gradsmith";
import type { Tensor } from "gradsmith";
import { suite } from "uvu";
import * as assert from "uvu/assert";

const test = suite("random");

const COUNT = 40_000;
const float64 = { dtype: "float64" } as const;

/** A mean of `COUNT` independent terms lies within four standard errors of its expectation. */
function meanIs(terms: Tensor, expected: number, variance: number) {
  const mean = terms.to("float64").mean().item();
  assert.ok(Math.abs(mean - expected) < 4 * Math.sqrt(variance / COUNT), `${mean} for ${expected}`);
}

const shareIs = (hits: Tensor, share: number) => meanIs(hits, share, share * (1 - share));

test("a seed repeats every kind of draw, and another seed none", () => {
  const drawWith = (seed: number | string) => {
    manualSeed(seed);
    const draws = [rand([9]), rand([9]), randn([9]), randint(99, [9]), randperm(9)];
    return [...draws, F.dropout(ones([64])), new nn.Linear(3, 3).weight].map(String);
  };
  assert.equal(drawWith(0), drawWith(0));
  assert.is(new Set([0, 1, -1, 2 ** 32, "run"].flatMap(drawWith)).size, 5 * 7);
});

test("rand is uniform on [0, 1), and randn is normal into its tails", () => {
  manualSeed(0);
  for (const options of [{}, float64]) {
    const [uniform, normal] = [rand([COUNT], options), randn([COUNT], options)];
    assert.ok(uniform.min().item() >= 0 && uniform.max().item() < 1);
    for (const bound of [0.01, 0.25, 0.5, 0.9]) shareIs(uniform.lt(bound), bound);
    meanIs(normal, 0, 1);
    meanIs(normal.square(), 1, 2);
    shareIs(normal.abs().lt(1), 0.682689);
    shareIs(normal.abs().gt(3), 0.0027);
  }
});

test("neighbouring elements, draws and seeds are uncorrelated", () => {
  manualSeed(1);
  const [first, second] = [randn([COUNT + 1]), randn([COUNT])];
  manualSeed(2);
  for (const other of [first.slice(0, 1), second, randn([COUNT])]) {
    meanIs(first.slice(0, 0, -1).mul(other), 0, 1);
  }
});

test("randint, dropout and the in-place draws follow their arguments", () => {
  manualSeed(0);
  const integers = randint(-2, 3, [COUNT]);
  for (let value = -2; value < 3; value++) shareIs(integers.eq(value), 0.2);
  assert.equal([integers.min().item(), integers.max().item()], [-2, 2]);
  shareIs(F.dropout(ones([COUNT]), { p: 0.2 }).eq(1.25), 0.8);
  shareIs(zeros([COUNT]).uniform_({ from: -1, to: 3 }).lt(0), 0.25);
  meanIs(zeros([COUNT]).normal_({ mean: 5, std: 2 }).sub(5).square(), 4, 32);
});

test("randperm gives every order equally often", () => {
  manualSeed(0);
  const counts = new Map<string, number>();
  for (let i = 0; i < 1800; i++) {
    const order = randperm(3).data().join("");
    counts.set(order, (counts.get(order) ?? 0) + 1);
  }
  assert.equal([...counts.keys()].sort(), ["012", "021", "102", "120", "201", "210"]);
  for (const count of counts.values()) assert.ok(Math.abs(count - 300) < 4 * Math.sqrt(250));
});

test.run();
