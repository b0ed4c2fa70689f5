// Making tensors, reading them and printing them.

import { inspect } from "node:util";
import { runInNewContext } from "node:vm";
import { arange, ones, tensor, zeros } from "gradsmith";
import { suite } from "uvu";
import * as assert from "uvu/assert";
import { fails, holds, labels, leaf, wrong } from "./support";

const test = suite("tensor");

const inputs: [source: string, dtype: string, shape: number[], values: unknown][] = [
  ["1.5", "float32", [], 1.5],
  ["true", "bool", [], 1],
  ["[]", "float32", [0], []],
  ["[[], []]", "float32", [2, 0], [[], []]],
  ["[[1], [2]]", "float32", [2, 1], [[1], [2]]],
  ["[NaN, Infinity]", "float32", [2], [NaN, Infinity]],
  ["[1n, -2n]", "int64", [2], [1, -2]],
  ["[true, 0.5]", "float32", [2], [1, 0.5]],
  ["Float32Array.of(1, 2, 3).subarray(1)", "float32", [2], [2, 3]],
  ["Float64Array.of(0.1)", "float64", [1], [0.1]],
  ["Int8Array.of(-1)", "int8", [1], [-1]],
  ["Uint8Array.of(255)", "uint8", [1], [255]],
  ["Uint8ClampedArray.of(255)", "uint8", [1], [255]],
  ["Int16Array.of(-300)", "int32", [1], [-300]],
  ["Uint16Array.of(65535)", "int32", [1], [65535]],
  ["Int32Array.of(-7)", "int32", [1], [-7]],
  ["Uint32Array.of(2 ** 31)", "int64", [1], [2 ** 31]],
  ["BigInt64Array.of(-7n)", "int64", [1], [-7]],
  ["[Float64Array.of(1), Float64Array.of(2)]", "float64", [2, 1], [[1], [2]]],
  ["new Int32Array(new SharedArrayBuffer(4))", "int32", [1], [0]],
];

test("every kind of input, from this realm and from another", () => {
  for (const [source, ...expected] of inputs) {
    for (const evaluate of [(0, eval), runInNewContext]) {
      const made = tensor(evaluate(source));
      assert.equal([made.dtype, made.shape, made.toArray()], expected, source);
    }
  }
  const [shape, options] = runInNewContext(`[[2], { dtype: "int8" }]`);
  holds(ones(shape, options).reshape(runInNewContext("[-1, 1]")), [[1], [1]]);
});

test("tensor() copies its values and its shape, and converts them", () => {
  const [values, shape] = [Float32Array.of(1.9, -1.9), [2, 1]];
  const [same, cut] = [tensor(values), tensor(values, { shape, dtype: "int32" })];
  values.fill(0);
  shape.reverse();
  holds(same.round(), [2, -2]);
  holds(cut, [[1], [-1]]);
});

test("what cannot be a tensor is refused", () => {
  const cyclic: unknown[] = [];
  cyclic.push(cyclic);
  const misfits = [undefined, null, "1", {}, [1, null], [[1], [1, 2]], [1, [2]], new Array(2)];
  for (const values of [...misfits, cyclic, ones([1]), [ones([])], new ArrayBuffer(4)]) {
    fails(() => tensor(wrong(values)), /Error: tensor expects/);
  }
  fails(() => tensor([1, 2], { shape: [3] }), /tensor expects 3 values .* got 2/);
  fails(() => tensor([256], { dtype: "uint8" }), /256 does not fit in uint8/);
  fails(() => labels([NaN]), /NaN does not fit in int64/);
});

test("reshapes share memory, and data() is that memory", () => {
  const x = zeros([2, 3]);
  const views = [x.reshape([-1, 2]), x.flatten(), x.unsqueeze(0), x.unsqueeze(2).squeeze()];
  for (const view of [...views, x.detach()]) assert.is(view.data(), x.data());
  assert.is.not(x.clone().data(), x.data());
  x.data()[5] = 7;
  holds(views[1], [0, 0, 0, 0, 0, 7]);
});

test("a tensor whose memory was transferred is an error, not NaN", () => {
  const x = ones([4]);
  structuredClone(x.data(), { transfer: [x.data().buffer as ArrayBuffer] });
  for (const use of [() => x.sum(), () => x.toArray()]) fails(use, /memory .* was transferred/);
});

test("reading loses nothing silently", () => {
  assert.is(JSON.stringify({ x: labels([[1, 2]]) }), `{"x":[[1,2]]}`);
  fails(() => tensor(2n ** 60n).item(), /item: \d+ is too large/);
  fails(() => ones([2]).item(), /item expects one element/);
  fails(() => wrong(ones([])) * 2, /A tensor is not a number/);
});

test("whole numbers count as integers, and int8 with uint8 gives int32", () => {
  const bytes = tensor([1], { dtype: "uint8" });
  const results = [bytes.mul(2.0), bytes.mul(2.5), bytes.div(2), bytes.add(bytes.to("int8"))];
  assert.equal(
    results.map(({ dtype }) => dtype),
    ["uint8", "float32", "float32", "int32"],
  );
});

test("printing shows the values in columns, and what is not the default", () => {
  const texts = [
    [tensor(1.5), "tensor(1.5000)"],
    [zeros([0, 3]), "tensor([], shape=[0, 3])"],
    [tensor([true, false]), "tensor([ true, false], shape=[2], dtype=bool)"],
    [tensor([1e-6, 1]), "tensor([1.0000e-6, 1.0000e+0], shape=[2])"],
    [tensor([NaN, 1, -Infinity]), "tensor([      NaN,        1., -Infinity], shape=[3])"],
    [tensor(2n ** 62n + 1n), "tensor(4611686018427387905, dtype=int64)"],
    [leaf(1), "tensor(1., dtype=float64, requiresGrad=true)"],
    [leaf(1).neg(), "tensor(-1., dtype=float64, gradFn=neg)"],
    [tensor([[1], [-20]]), "tensor([[  1.],\n        [-20.]], shape=[2, 1])"],
    [arange(2000), "tensor([   0,    1,    2, ..., 1997, 1998, 1999], shape=[2000], dtype=int64)"],
  ] as const;
  for (const [x, text] of texts) assert.equal([`${x}`, inspect(x)], [text, text]);
  assert.ok(String(zeros([500, 500])).length < 400);
});

test("a Float16Array is widened, where the runtime has one", () => {
  const halves = globalThis["Float16Array"]?.of(0.1, -65504, Infinity);
  if (!halves) return;
  assert.equal(tensor(halves).data(), Float32Array.of(0.0999755859375, -65504, Infinity));
  assert.equal(tensor([halves, halves], { dtype: "float64" }).shape, [2, 3]);
  holds(tensor(halves.subarray(0, 2), { dtype: "int32" }), [0, -65504]);
});

test.run();
