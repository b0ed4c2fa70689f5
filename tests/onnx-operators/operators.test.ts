// What ONNX's test suite does not ask of the operators: gradients, exactness and bad input.

import { compile, gradcheck, manualSeed, randn, tensor, type Tensor } from "gradsmith";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { codeOf } from "../../src/formats/onnx/proto/data-types";
import { assertClose, float, loadModel, node } from "../onnx/models";

const int64 = (values): Tensor => tensor(values, { dtype: "int64" });

/** One node, as a function of `given`. The `stored` inputs follow those, as initializers. */
async function operator(type: string, given: Tensor[], stored: Tensor[] = [], attributes = {}) {
  const names = [...given, ...stored].map((_, i) => `x${i}`);
  const model = await loadModel({
    opset: 29,
    inputs: given.map((_, i) => ({ name: names[i] })),
    stored: Object.fromEntries(stored.map((value, i) => [names[given.length + i], value])),
    nodes: [node(`y = ${type} ${names.join(" ")}`, attributes)],
  });
  return (...inputs: Tensor[]) => model.forward(...inputs);
}

/** The elements that a node gives, which are the same eagerly and compiled. */
async function result(type: string, given: Tensor[], stored: Tensor[] = [], attributes = {}) {
  const run = await operator(type, given, stored, attributes);
  const [eager, compiled] = [run, compile(run)].map((each) => [...each(...given).data()]);
  assert.equal(compiled, eager, `${type} compiled`);
  return eager;
}

const duplicates = int64([[1, -2, 1, 0]]);

// prettier-ignore
const differentiable: [type: string, shapes: number[][], stored?: Tensor[], attributes?: object][] = [
  ["Clip", [[6], [], []]],
  ["Pow", [[4]], [int64(3)]],
  ["PRelu", [[2, 3], [3]]],
  ["HardSigmoid", [[6]]],
  ["ReduceL2", [[2, 3]], [int64([-1])]],
  ["CumProd", [[5]], [int64(0)], { exclusive: 1, reverse: 1 }],
  ["LogCumSumExp", [[5]]],
  ["Slice", [[6]], [[-1], [-(2n ** 63n)], [0], [-2]].map(int64)],
  ["Pad", [[3]], [int64([5, -1])], { mode: "reflect" }],
  ["Gather", [[3, 2]], [duplicates]],
  ["GatherND", [[2, 3]], [int64([[1, -1], [1, 2]])]],
  ["Det", [[2, 3, 3]]],
  ["DFT", [[1, 5, 2]]],
  ["GridSample", [[1, 1, 3, 3], [1, 2, 2, 2]], [], { mode: "cubic", padding_mode: "reflection" }],
  ["DeformConv", [[1, 1, 3, 2], [1, 1, 2, 1], [1, 4, 2, 2]]],
  ["Col2Im", [[1, 2, 4]], [int64([3]), int64([2])], { pads: [1, 1] }],
];

const leaf = (shape: number[]): Tensor => randn(shape, { dtype: "float64", requiresGrad: true });

for (const [type, shapes, stored, attributes] of differentiable) {
  test(`${type} has a gradient, and compiles`, async () => {
    manualSeed(1);
    const inputs = shapes.map(leaf);
    const run = await operator(type, inputs, stored, attributes);
    assert.ok(gradcheck(run, inputs));
    assertClose(compile(run)(...inputs), run(...inputs), type, 1e-9);
  });
}

// Vocoders take the phase of these bins, which a rounding error of either sign would flip by 2π.
test("STFT of a real signal is exactly real at zero and at half the rate, as in PyTorch", async () => {
  manualSeed(1);
  for (const length of [20, 400, 512]) {
    const [signal, window] = [randn([1, 3 * length]).sub(2), randn([length]).abs()];
    const run = await operator("STFT", [signal], [int64(length / 4), window, int64(length)]);
    const imaginary = run(signal).select(-1, 1).abs();
    assert.ok(imaginary.select(-1, 1).min().item() > 0);
    for (const bin of [0, length / 2])
      assert.is(imaginary.select(-1, bin).max().item(), 0, `bin ${bin} of ${length}`);
  }
});

test("a scatter that combines duplicates has a gradient", async () => {
  for (const reduction of ["add", "mul", "max", "min", "mean"]) {
    const inputs = [leaf([1, 3]), leaf([1, 4])];
    const given = [inputs[0], duplicates, inputs[1]];
    const run = await operator("ScatterElements", given, [], { axis: 1, reduction });
    assert.ok(
      gradcheck((x, updates) => run(x, duplicates, updates), inputs),
      reduction,
    );
  }
});

test("int64 is exact beyond 2^53", async () => {
  const big = 2n ** 62n + 1n;
  const x = int64([big, -big]);
  assert.equal(await result("Div", [x], [int64(3)]), [big / 3n, -big / 3n]);
  assert.equal(await result("Mod", [x], [int64(10)]), [big % 10n, 10n - (big % 10n)]);
  assert.equal(await result("Clip", [x], [int64(2n - big), int64(big - 2n)]), [big - 2n, 2n - big]);
  assert.equal(await result("Pad", [x], [int64([1, -1]), int64(big + 2n)]), [big + 2n, big]);
  assert.equal(await result("BitwiseXor", [x], [int64(-7)]), [big ^ -7n, -big ^ -7n]);
  assert.equal(await result("BitShift", [x], [int64(1)], { direction: "RIGHT" }), [
    big >> 1n,
    -big >> 1n,
  ]);
  const range = await operator("Range", [], [big, big + 4n, 2n].map(int64));
  assert.equal([...range().data()], [big, big + 2n]);
});

test("sums of integer products are exact beyond 2^24", async () => {
  const a = tensor(new Uint8Array(1001).fill(255), { shape: [1, 1001] });
  assert.equal(await result("MatMulInteger", [a], [a.reshape([1001, 1])]), [1001 * 255 * 255]);
});

test("Cast rounds and wraps as the narrow type does", async () => {
  const cast = (values, type) => result("Cast", [tensor(values)], [], { to: codeOf(type) });
  const halves = await cast([2049, 2051, 65519, 65520, 2 ** -25, 3 * 2 ** -25], "float16");
  assert.equal(halves, [2048, 2052, 65504, Infinity, 0, 2 ** -23]);
  assert.equal(await cast([257, 259, 2 ** 127], "bfloat16"), [256, 260, 2 ** 127]);
  assert.equal(await cast([40000n, -1n], "int16"), [40000 - 65536, -1]);
});

test("quantizing has a straight-through gradient, except where it saturates", async () => {
  const model = await loadModel({
    inputs: { x: [4] },
    stored: { scale: tensor(0.5), zero: tensor(3, { dtype: "int8" }), axes: int64([0]) },
    nodes: [
      "q = QuantizeLinear x scale zero",
      "r = Unsqueeze q axes",
      "y = DequantizeLinear r scale zero",
    ],
  });
  for (const run of [(x: Tensor) => model.forward(x), compile(model)]) {
    const x = tensor([-100, 0.3, 1.25, Infinity], { requiresGrad: true });
    const y = run(x);
    y.sum().backward();
    assert.equal(y.toArray(), [[-65.5, 0.5, 1, 62]]);
    assert.equal(x.grad.toArray(), [0, 1, 1, 0]);
  }
});

test("a coordinate beyond its axis is an error, and does not land in the next row", async () => {
  const inputs = [randn([2, 3]), int64([[0, 3]])];
  const run = await operator("GatherND", inputs);
  for (const each of [run, compile(run)]) assert.throws(() => each(...inputs), /out of range/);
});

test("bad settings get an error that names the node", async () => {
  const x = randn([2, 3]);
  const cases = [
    ["Slice", [[0], [1], [0], [0]].map(int64), {}, /steps expects no 0/],
    ["Squeeze", [int64([1])], {}, /a size of 1/],
    ["Tile", [int64([2])], {}, /repeats expects 2 values/],
    ["Expand", [int64([2 ** 40, 2, 3])], {}, /cannot allocate/],
    ["Transpose", [], { perm: [0] }, /each of 2 axes/],
    ["Celu", [], { alpha: float(0) }, /other than 0/],
  ] as const;
  for (const [type, stored, attributes, message] of cases) {
    const run = await operator(type, [x], [...stored], attributes);
    assert.throws(
      () => run(x),
      (error) => message.test(error.message) && error.message.includes('"y node"'),
      type,
    );
  }
});

test("random operators draw again on every call, compiled too", async () => {
  const x = randn([8]);
  const run = await operator("RandomNormalLike", [], [x]);
  for (const each of [run, compile(run)]) assert.not(each().equal(each()));
});

test.run();
