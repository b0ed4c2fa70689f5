// JavaScript numbers that meet an integer tensor never wrap around unseen.

import fc from "fast-check";
import {
  arange,
  bucketize,
  F,
  full,
  linspace,
  nn,
  randint,
  searchsorted,
  tensor,
  where,
} from "gradsmith";
import { suite } from "uvu";
import * as assert from "uvu/assert";
import { fails, holds } from "./support";

const test = suite("numbers and integer tensors");

const ranges = { uint8: [0, 255], int8: [-128, 127], int32: [-(2 ** 31), 2 ** 31 - 1] } as const;
const dtypes = Object.keys(ranges) as (keyof typeof ranges)[];

test("a number just outside the dtype is refused, and one just inside is not", () => {
  const [mask, index] = [tensor([true]), tensor([0n])];
  const operators = "add sub mul fmod remainder maximum minimum add_ sub_ mul_ fill_".split(" ");
  for (const dtype of dtypes) {
    const x = () => tensor([1], { dtype });
    const uses: ((n: number) => unknown)[] = [
      ...operators.map((name) => (n: number) => x()[name](n)),
      (n) => x().add(BigInt(n)),
      (n) => x().add(1, { alpha: n }),
      (n) => x().add(x(), { alpha: n }),
      (n) => x().div(n, { roundingMode: "floor" }),
      (n) => x().div_(n, { roundingMode: "trunc" }),
      (n) => x().clamp(n, n),
      (n) => x().maskedFill_(mask, n),
      (n) => x().scatter(0, index, n),
      (n) => x().indexAdd(0, index, x(), { alpha: n }),
      (n) => where(mask, n, x()),
      (n) => F.pad(x(), [1, 0], { value: n }),
      (n) => F.threshold(x(), 0, n),
      (n) => nn.init.constant_(x(), n),
      (n) => tensor([n], { dtype }),
      (n) => tensor(Float64Array.of(n), { dtype }),
      (n) => full([1], n, { dtype }),
      (n) => arange(n, n + 1, { dtype }),
      (n) => linspace(n, n, 1, { dtype }),
      (n) => randint(n, n + 1, [1], { dtype }),
    ];
    const [min, max] = ranges[dtype];
    for (const use of uses) {
      use(max);
      for (const n of [min - 1, max + 1])
        fails(() => use(n), RegExp(`${n} does not fit in ${dtype}`));
    }
  }
  fails(() => tensor([1n]).add(2n ** 63n), /DTypeError: add: \d+ does not fit in int64/);
});

test("a result that is a float takes any number", () => {
  const pixels = tensor([0, 150], { dtype: "uint8" });
  holds(pixels.div(300), [0, 0.5]);
  holds(pixels.sub(127.5), [-127.5, 22.5]);
  holds(pixels.logicalAnd(256), [0, 1]);
});

test("comparisons are exact for any whole number", () => {
  const number = fc.oneof(fc.integer({ min: -300, max: 300 }), fc.maxSafeInteger());
  const property = fc.property(fc.constantFrom(...dtypes), number, (dtype, n) => {
    const values = [ranges[dtype][0], 1, ranges[dtype][1]];
    const x = tensor(values, { dtype });
    const expected = (holds: (value: number) => boolean) => values.map((v) => Number(holds(v)));
    holds(
      x.lt(n),
      expected((value) => value < n),
    );
    holds(
      x.ge(n),
      expected((value) => value >= n),
    );
    holds(
      x.eq(n),
      expected((value) => value === n),
    );
    const below = values.filter((value) => value < n).length;
    assert.equal([searchsorted(x, n).item(), bucketize(n, x).item()], [below, below]);
  });
  fc.assert(property, { seed: 1 });
  holds(tensor([2n ** 60n, 2n ** 60n + 1n]).eq(2 ** 60), [1, 0]);
});

test.run();
