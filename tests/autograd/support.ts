// What the tests of the engine, the layers and the optimizers share.

import { tensor, type Tensor } from "gradsmith";
import * as assert from "uvu/assert";

/** A float64 leaf. */
export const leaf = (values: Parameters<typeof tensor>[0]) =>
  tensor(values, { dtype: "float64", requiresGrad: true });

export const labels = (values: Parameters<typeof tensor>[0]) => tensor(values, { dtype: "int64" });

export function holds(actual: Tensor | null, expected: unknown) {
  assert.equal(actual?.toArray(), expected);
}

/** Lets a test pass what the types forbid, as JavaScript may. */
export const wrong = (value: unknown) => value as never;

/** `fn` throws an error whose class and message, as `Class: message`, match. */
export function fails(fn: () => unknown, pattern: RegExp) {
  try {
    fn();
  } catch (error) {
    return assert.match(String(error), pattern, `${fn} threw ${error}`);
  }
  assert.unreachable(`${fn} did not throw`);
}
