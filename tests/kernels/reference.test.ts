// Known answers for the reference backend, where there is nothing above it to compare with.

import { test } from "uvu";
import * as assert from "uvu/assert";
import type { NdArray } from "../../kernels/backend";
import { arrayClasses, type DType } from "../../kernels/base/dtype";
import { threefry } from "../../kernels/reference/random";
import type { KernelName } from "../../kernels/signatures";
import { runReference } from "./case";

function array(dtype: DType, elements: (number | bigint)[], shape = [elements.length]): NdArray {
  const values = new arrayClasses[dtype](elements.length);
  elements.forEach((value, i) => (values[i] = value));
  return { shape, dtype, values };
}

function run(name: KernelName, inputs: NdArray[], attrs = {}, output: Partial<NdArray> = {}) {
  return [...runReference(name, inputs, [{ ...inputs[0], ...output }], attrs)[0].values];
}

test("Threefry gives the known answers of Random123", () => {
  assert.equal([...threefry(0, 0)(0, 0)], [0x9d1c5ec6, 0x8bd50731]);
  assert.equal([...threefry(-1, -1)(-1, -1)], [0xfd36d048, 0x2d17272c]);
  assert.equal(
    [...threefry(0x13198a2e, 0x03707344)(0x243f6a88, 0x85a308d3)],
    [0xba3e4725, 0xf27d669e],
  );
});

test("uniform takes its bits from the words for its position", () => {
  const key = [array("int32", [0, 0])];
  assert.is(run("uniform", key, {}, { dtype: "float32" })[0], 0x9d1c5e / 2 ** 24);
  const bits = (0x9d1c5ec6 >>> 5) * 2 ** 26 + (0x8bd50731 >>> 6);
  assert.is(run("uniform", key, {}, { dtype: "float64" })[0], bits / 2 ** 53);
});

test("erf and gelu have double precision, also in the tails", () => {
  // From mpmath, at 50 digits.
  const answers: [KernelName, number, number][] = [
    ["erf", 1e-10, 1.1283791670955126e-10],
    ["erf", 0.7, 0.6778011938374184],
    ["erf", 0.8, 0.7421009647076605],
    ["erf", -2.0, -0.9953222650189527],
    ["erf", 4.5, 0.9999999998033839],
    ["gelu", 0.3, 0.1853734266566858],
    ["gelu", 3.0, 2.99595030590511],
    ["gelu", -1.0, -0.15865525393145705],
    ["gelu", -1.1, -0.14923266704102092],
    ["gelu", -6.1, -3.235088190398793e-9],
    ["gelu", -30.3, -1.736712221504595e-200],
  ];
  for (const [name, x, expected] of answers) {
    const [actual] = run(name, [array("float64", [x])]);
    assert.ok(
      Math.abs(Number(actual) / expected - 1) <= 4 * 2 ** -52,
      `${name}(${x}) is ${actual}`,
    );
  }
});

test("pow, relu and round treat special values as C and PyTorch do", () => {
  const floats = (...elements: number[]) => array("float32", elements);
  assert.equal(run("pow", [floats(1, -1, NaN, -8), floats(NaN, Infinity, 0, 0.5)]), [1, 1, 1, NaN]);
  assert.equal(run("relu", [floats(NaN, -Infinity, 2)]), [NaN, 0, 2]);
  assert.equal(run("round", [floats(0.5, 1.5, 2.5, -1.5, -2.5)]), [0, 2, 2, -2, -2]);
});

test("integers are exact, and wrap around", () => {
  const largest = array("int32", [2 ** 31 - 1]);
  assert.equal(run("mul", [largest, largest]), [1]);
  assert.equal(
    run(
      "matmul",
      [largest, largest].map((x) => ({ ...x, shape: [1, 1] })),
    ),
    [1],
  );
  const bases = array("int64", [3n, -1n, 2n]);
  assert.equal(run("pow", [bases, array("int64", [39n, -3n, -1n])]), [3n ** 39n, -1n, 0n]);
  assert.equal(run("sum", [array("int64", [2n ** 60n, 1n])], { dims: [0] }, { shape: [] }), [
    2n ** 60n + 1n,
  ]);
  assert.throws(() => run("div", [largest, array("int32", [0])]), /div: integer division by zero/);
});

test("cast rounds once, and gives 0 for what no integer holds", () => {
  const justPastHalfway = array("int64", [2n ** 60n + 2n ** 36n + 1n]);
  assert.equal(run("cast", [justPastHalfway], {}, { dtype: "float32" }), [2 ** 60 + 2 ** 37]);
  const floats = array("float64", [NaN, 1e19, -1.9, 2 ** 32 + 5]);
  assert.equal(run("cast", [floats], {}, { dtype: "int32" }), [0, 0, -1, 5]);
});

test("the padding of a convolution is made of real zeros", () => {
  const [x, weight] = [
    array("float32", [1, 2], [1, 1, 2]),
    array("float32", [Infinity, 1], [1, 1, 2]),
  ];
  const attrs = { stride: [1], dilation: [1], padBefore: [1], padAfter: [0], groups: 1 };
  assert.equal(run("conv", [x, weight], attrs), [NaN, Infinity]);
});

test("an index out of range is named, with where it is", () => {
  const x = array("float32", new Array(10).fill(0), [2, 5]);
  assert.throws(
    () => run("gather", [x, array("int64", [0n, 7n], [2, 1])], { dim: 1 }, { shape: [2, 1] }),
    /^gather: index 7 is out of range for dimension 1 of size 5$/,
  );
  assert.throws(
    () => run("crossEntropy", [x, array("int32", [0, 5])], { ignoreIndex: -100 }, { shape: [2] }),
    /^crossEntropy: label 5 at row 1 is out of range for 5 classes$/,
  );
});

test.run();
