// What the tests of laws share: a way to state one, and the shapes to try it on.

import fc from "fast-check";
import { arange, manualSeed, randn, type Tensor } from "gradsmith";
import type { Test } from "uvu";
import { assertClose, exactly } from "./compare";

/** A function that adds a test to the suite `test`, which holds `check` to many `values`. */
export function lawsOf(test: Test) {
  return function law<Value>(
    name: string,
    values: fc.Arbitrary<Value>,
    check: (value: Value) => void,
  ) {
    const property = fc.property(values, (value) => {
      manualSeed(0);
      check(value);
    });
    test(name, () => fc.assert(property, { seed: 1, numRuns: 30 }));
  };
}

export const between = (min: number, max: number) => fc.integer({ min, max });
export const pair = (min: number, max: number) => fc.tuple(between(min, max), between(min, max));
const sizeOf = (shape: number[]) => shape.reduce((size, length) => size * length, 1);
export const counting = (shape: number[]) =>
  arange(sizeOf(shape), { dtype: "float32" }).reshape(shape);
export const leaf = (shape: number[]) => randn(shape, { dtype: "float64", requiresGrad: true });
export const assertSame = (a: Tensor, b: Tensor) => assertClose(a, b, "result", exactly);

export const shapes = fc.array(between(0, 4), { minLength: 1, maxLength: 4 });
export const withDim = shapes.chain((shape) =>
  fc.record({ shape: fc.constant(shape), dim: between(-shape.length, shape.length - 1) }),
);
