// Compares results: their structure, and the shape, dtype and values of each tensor.

import { Tensor } from "gradsmith";
import * as assert from "uvu/assert";

/** A float may be off by `atol + rtol * |expected|`. */
export type Tolerance = Readonly<Record<"float32" | "float64", { atol: number; rtol: number }>>;

/** For float32, the defaults of `torch.testing.assert_close`. */
export const rounding: Tolerance = {
  float32: { atol: 1e-5, rtol: 1.3e-6 },
  float64: { atol: 1e-12, rtol: 1e-12 },
};

export const exactly: Tolerance = { float32: { atol: 0, rtol: 0 }, float64: { atol: 0, rtol: 0 } };

function assertTensor(actual: Tensor, expected: Tensor, path: string, tolerance: Tolerance) {
  const [found, wanted] = [actual, expected].map(({ dtype, shape }) => `${dtype} [${shape}]`);
  assert.ok(found === wanted, `${path} is ${found}, not ${wanted}`);
  const { atol, rtol } = tolerance[expected.dtype as keyof Tolerance] ?? {};
  const [a, b] = [actual.data(), expected.data()];
  for (let i = 0; i < b.length; i++) {
    if (a[i] === b[i] || Object.is(a[i], b[i])) continue;
    const error = Math.abs(Number(a[i]) - Number(b[i]));
    const near = Number.isFinite(error) && error <= atol + rtol * Math.abs(Number(b[i]));
    if (!near) assert.unreachable(`${path} has ${a[i]} at ${i}, not ${b[i]}`);
  }
}

/** Throws an error that names the `path` to the first difference. */
export function assertClose(actual, expected, path: string, tolerance = rounding): void {
  if (expected instanceof Tensor) {
    assert.instance(actual, Tensor, `${path} is not a tensor`);
    assertTensor(actual, expected, path, tolerance);
  } else if (typeof expected === "object" && expected !== null) {
    const [found, wanted] = [actual ?? {}, expected].map((tree) => Object.keys(tree).sort());
    assert.equal(found, wanted, `${path} has the keys [${found}], not [${wanted}]`);
    for (const key of wanted) assertClose(actual[key], expected[key], `${path}.${key}`, tolerance);
  } else {
    assert.ok(Object.is(actual, expected), `${path} is ${actual}, not ${expected}`);
  }
}
