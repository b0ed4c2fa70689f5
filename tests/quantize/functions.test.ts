// Functions in fixed point, against float64 over the whole range of each type.

import fc from "fast-check";
import { F, manualSeed, randn, tensor, type Tensor } from "gradsmith";
import { toFixed } from "gradsmith/quantize";
import { suite } from "uvu";
import * as assert from "uvu/assert";
import { boundsOf, parsePrecision } from "../../src/codegen/hls/precision";
import { across, functions } from "./models";

const test = suite("functions in fixed point");

/** The largest error where the function is defined, and the type `within` holds its value. */
function errorOf(fn: (x: Tensor) => Tensor, x: Tensor, precision: string, within = precision) {
  const { min, max } = boundsOf(parsePrecision("", within));
  const wanted = fn(x);
  const [found] = toFixed(fn, x, { precision }).run(x);
  const counts = wanted.ge(min).logicalAnd(wanted.le(max));
  return found.sub(wanted).abs().where(counts, 0).max().item();
}

for (const precision of ["fixed<8,4>", "fixed<16,6>", "fixed<32,16>", "fixed<32,8>"]) {
  test(`each is within a step and a half of float over all of ${precision}`, () => {
    const [x, { fraction }] = [across(precision), boundsOf(parsePrecision("", precision))];
    const wrong = Object.entries(functions)
      .map(([name, fn]) => [name, errorOf(fn, x, precision) * 2 ** fraction] as const)
      .filter(([, steps]) => !(steps <= 1.5));
    assert.equal(wrong, []);
  });
}

test("more integer or fraction bits never make the error worse", () => {
  const bits = (min: number, max: number) => fc.integer({ min, max });
  const property = fc.property(
    fc.constantFrom(...Object.keys(functions)),
    fc.tuple(bits(2, 8), bits(2, 12), bits(0, 8), bits(0, 4)),
    fc.constantFrom("TRN", "RND"),
    (name, [integer, fraction, moreInteger, moreFraction], rounding) => {
      const typeOf = (i: number, f: number) => `fixed<${i + f},${i},${rounding}>`;
      const narrow = typeOf(integer, fraction);
      const wide = typeOf(integer + moreInteger, fraction + moreFraction);
      const x = across(narrow);
      const [before, after] = [narrow, wide].map((each) =>
        errorOf(functions[name], x, each, narrow),
      );
      // A value that is very near a step may fall on either side of it.
      assert.ok(
        after <= before + 2 ** -fraction / 4,
        `${name}: ${before}, then ${after} in ${wide}`,
      );
    },
  );
  fc.assert(property, { seed: 1, numRuns: 60 });
});

test("asymptotes and values that the type holds are exact", () => {
  const at = (fn: (x: Tensor) => Tensor, values: number[]) => {
    const x = tensor(values);
    return toFixed(fn, x, { precision: "fixed<32,16>" }).run(x)[0].toArray();
  };
  const far = [-32768, -100, 100, 32767.5];
  for (const fn of [F.softplus, F.mish, F.gelu, F.silu])
    assert.equal(
      at((x) => fn(x), far),
      [0, 0, 100, 32767.5],
    );
  assert.equal(
    at((x) => F.elu(x, 2), far),
    [-2, -2, 100, 32767.5],
  );
  assert.equal(at(F.logSigmoid, far), [-32768, -100, 0, 0]);
  assert.equal(at(F.sigmoid, far), [0, 0, 1, 1]);
  assert.equal(at(F.tanh, far), [-1, -1, 1, 1]);
  assert.equal(
    at((x) => x.sqrt(), [0, 0.25, 9, 22500]),
    [0, 0.5, 3, 150],
  );
});

test("a function that outgrows its result stops at the limit, and the trace says so", () => {
  const x = tensor([0, 3, 4, 31]);
  const fixed = toFixed((each: Tensor) => each.exp(), x);
  const largest = 32 - 2 ** -10;
  assert.equal(fixed.run(x)[0].slice(0, 2).toArray(), [largest, largest]);
  assert.is(fixed.trace(x).rows.at(-1)!.overflow, 0.5);
});

test("a small table is coarser, and still has its asymptotes", () => {
  const x = across("fixed<24,12>");
  for (const [tableSize, tolerance] of [
    [4, 0.02],
    [16, 1e-3],
  ]) {
    const [y] = toFixed(F.silu, x, { precision: "fixed<24,12>", tableSize }).run(x);
    assert.ok(y.sub(F.silu(x)).abs().max().item() < tolerance, `${tableSize} entries`);
  }
});

test("a formula that float64 cannot compute far from 0 is still accurate near it", () => {
  const fn = (x: Tensor) => x.sigmoid().neg().add(1).log();
  assert.ok(errorOf(fn, across("fixed<12,4>"), "fixed<32,16>") <= 1.5 * 2 ** -16);
});

test("softmax keeps the small terms of long rows and the gaps of wide ones", () => {
  manualSeed(0);
  for (const [length, spread] of [
    [1, 1],
    [10, 3],
    [10, 1000],
    [2000, 3],
  ]) {
    const x = randn([2, length], { dtype: "float64" })
      .mul(64 * spread)
      .round()
      .div(64);
    for (const fn of [F.softmax, F.logSoftmax])
      for (const fraction of [6, 16]) {
        const error = errorOf((each) => fn(each, 1), x, `fixed<${16 + fraction},16>`);
        assert.ok(error <= 1.5 * 2 ** -fraction, `${fn.name} of ${length}: ${error}`);
      }
  }
});

test.run();
