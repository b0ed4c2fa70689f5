// onnx.save: names, dynamic axes, the state of the model, files and errors.

import * as fs from "node:fs";
import { join } from "node:path";
import {
  nn,
  noGrad,
  onnx,
  passes,
  rand,
  randint,
  randn,
  randperm,
  stack,
  tensor,
  trace,
  zeros,
} from "gradsmith";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { apply, ops } from "../../autograd";
import { storedBytes } from "../../src/formats/onnx/export/narrow";
import { fromRaw } from "../../src/formats/onnx/proto/tensors";
import { scratch } from "../formats/support";
import { fixture, Headed } from "./imported";
import {
  assertAgree,
  assertNodes,
  assertRefused,
  assertRoundTrip,
  contentsOf,
  expectedOf,
  saved,
} from "./support";

const cnn = () =>
  new nn.Sequential({
    conv: new nn.Conv2d(1, 4, 3),
    norm: new nn.BatchNorm2d(4),
    act: new nn.ReLU(),
    drop: new nn.Dropout(),
    flat: new nn.Flatten(),
    fc: new nn.Linear(144, 3),
  });
const images = (n: number) => [randn([n, 1, 8, 8])];

test("a file has the usual nodes, state-dict names and a dynamic batch", async () => {
  const model = cnn();
  const path = await saved(model, { inputs: images(1) });
  const { opsets, inputs, outputs, names, nodes } = contentsOf(path);
  assert.equal(
    [opsets, inputs, outputs],
    [["17"], { input: ["batch", 1, 8, 8] }, { output: ["batch", 3] }],
  );
  assertNodes(path, "=Conv BatchNormalization Relu Flatten Gemm");
  assert.equal(
    names,
    Object.keys(model.stateDict()).filter((key) => !key.includes("batches")),
  );
  assert.is(nodes[0].name, "conv.conv/Conv");
});

test("the model keeps its mode, its statistics and its fields", async () => {
  const model = cnn();
  model.at(1).eval();
  model.registerForwardHook((module, _, output) => void Object.assign(module, { last: output }));
  const before = Object.values(model.stateDict()).map((each) => each.clone());
  const path = await saved((x) => model.forward(x), { inputs: images(2) });
  await assertRefused(saved(model, { inputs: [randn([2, 1, 9, 9])] }), /Linear "fc"/);
  assert.equal(
    model.modules().map(({ training }) => training),
    [true, true, false, true, true, true, true],
  );
  assert.not.ok("last" in model);
  assertAgree(Object.values(model.stateDict()), before);
  await assertRoundTrip(path, model, images(3));
});

test("tied weights are stored once", async () => {
  const model = new nn.Sequential(new nn.Embedding(50, 8), new nn.Linear(8, 50, { bias: false }));
  model.at(1).weight = model.at(0).weight;
  const tokens = (n: number) => [randint(0, 50, [n, 3])];
  const path = await saved(model, { inputs: tokens(3) });
  assert.equal(contentsOf(path).names, ["0.weight"]);
  await assertRoundTrip(path, model, tokens(2));
});

test("a bidirectional layer is one node, and without batchFirst the batch is second", async () => {
  const model = new nn.LSTM(3, 4, { bidirectional: true });
  const path = await saved(model, { inputs: [randn([5, 1, 3])] });
  const { types, inputs, names } = contentsOf(path);
  assert.is(types.filter((type) => type === "LSTM").length, 1);
  assert.equal(inputs, { input: ["sequence", "batch", 3] });
  assert.ok(Object.keys(model.stateDict()).every((key) => names.includes(key)));
});

test("names come from the options, or from the keys of objects", async () => {
  const fn = ({ a, b }) => ({ sum: a.add(b), top: a.amax(1) });
  const inputs = [{ a: randn([2, 5]), b: randn([5]) }];
  const keyed = contentsOf(await saved(fn, { inputs }));
  assert.equal(
    [keyed.inputs, keyed.outputs],
    [
      { a: ["batch", 5], b: [5] },
      { sum: ["batch", 5], top: ["batch"] },
    ],
  );
  const dynamicAxes = { x: { 0: "n", [-1]: "d" }, y: { 0: "d" } };
  const named = contentsOf(
    await saved(fn, { inputs, inputNames: ["x", "y"], outputNames: ["p", "q"], dynamicAxes }),
  );
  assert.equal(
    [named.inputs, named.outputs],
    [
      { x: ["n", "d"], y: ["d"] },
      { p: ["n", "d"], q: ["n"] },
    ],
  );
});

test("a size that equals the batch by chance stays fixed", async () => {
  const fn = (x, weight) =>
    x
      .matmul(weight)
      .reshape([x.size(0), 2, 2])
      .div(4);
  const path = await saved(fn, { inputs: [randn([4, 4]), randn([4, 4])] });
  assert.equal(contentsOf(path).inputs, { input: ["batch", 4], input_1: [4, 4] });
  await assertRoundTrip(path, fn, [randn([7, 4]), randn([4, 4])]);
});

test("a length may be dynamic where the example has the longest", async () => {
  const table = randn([6, 2]);
  const fn = (x) => x.add(table.slice(0, 0, x.size(1)));
  const path = await saved(fn, { inputs: [randn([1, 6, 2])], dynamicAxes: { input: [1] } });
  await assertRoundTrip(path, fn, [randn([2, 4, 2])], [randn([1, 6, 2])]);
});

const fixedBatch = {
  "a batch that is written in": [
    (x) => x.relu().reshape([2, 2, 2]),
    /After node "relu": reshape expects 8 elements/,
  ],
  "a loop": [(x) => stack(x.unbind().map((row) => row.relu())), /At node "cat", .*loop or branch/],
  "a branch at one sample": [
    (x) => (x.size(0) === 1 ? x.relu() : x.tanh()),
    /At node "tanh", .*tanh .* relu/,
  ],
  "a branch at many samples": [(x) => x.mul(x.size(0) > 700 ? 2 : 3), /At node "mul", no formula/],
  "a branch at very many samples": [
    (x) => (x.size(0) > 50_000 ? x.relu() : x.tanh()),
    /At node "tanh", .*tanh .* relu.* at size \d{6}\./,
  ],
  "a jump that a cap would explain": [
    (x) => x.mul(x.size(0) > 2048 ? 1500 : x.size(0)),
    /At node "mul", no formula/,
  ],
  "a setting that changes": [
    (x) => x.softmax(x.size(0) > 2 ? 0 : 1),
    /At node "softmax", .*"dim" changes/,
  ],
  "an array from JavaScript": [
    (x) => x.t().add(tensor(Array.from({ length: x.size(0) }, (_, i) => Math.sin(i)))),
    /At node "add", .*arange/,
  ],
  "squeeze()": [(x) => x.squeeze().softmax(0), /At node "reshape_1", .*squeeze\(\)/],
} as const;

for (const [name, [fn, message]] of Object.entries(fixedBatch)) {
  test(`${name} is refused, and exports at a fixed batch`, async () => {
    const inputs = [randn([2, 4])];
    await assertRefused(saved(fn, { inputs }), message);
    await assertRefused(saved(fn, { inputs }), /axis "batch" dynamic.*dynamicBatch: false/);
    await assertRoundTrip(await saved(fn, { inputs, dynamicBatch: false }), fn, inputs);
  });
}

test("an axis that the weights fix is refused by name", () =>
  assertRefused(
    saved(cnn(), { inputs: images(1), dynamicAxes: { input: { 2: "height" } } }),
    /axis "height" dynamic.*At size 9: Linear "fc".*dynamicAxes/,
  ));

test("a graph exports at its own shapes, fused or not", async () => {
  const block = new nn.Residual(new nn.Sequential(new nn.Conv2d(1, 1, 1), new nn.BatchNorm2d(1)));
  const [body, lstm] = [
    new nn.Sequential(block, new nn.ReLU6(), cnn(), new nn.LayerNorm(3), new nn.GELU()),
    new nn.LSTM(3, 2, { bidirectional: true }),
  ];
  const fn = (x) => lstm.forward(body.forward(x).mul(2).exp())[0];
  body.eval();
  const graph = noGrad(() => trace(fn, images(2), { inputNames: ["image"] }));
  for (const each of [graph, passes.optimize(graph)]) {
    const path = await saved(each);
    assert.equal(contentsOf(path).inputs, { image: [2, 1, 8, 8] });
    assert.ok(contentsOf(path).names.includes("2.conv.weight"));
    await assertRoundTrip(path, fn, images(2));
  }
  await assertRefused(saved(graph, { dynamicBatch: true }), /its shapes are fixed/);
});

test("random numbers are drawn by the runtime", async () => {
  const model = await onnx.load(
    await saved((x) => x.add(rand(x.shape)), { inputs: [zeros([1, 50])] }),
  );
  const [first, second] = [0, 1].map(() => model.forward(zeros([3, 50])));
  assert.ok(!first.equal(second) && first.min().item() >= 0 && first.max().item() < 1);
  await assertRefused(
    saved((x) => x.indexSelect(1, randperm(4)), { inputs: [zeros([1, 4])] }),
    /"permutation"/,
  );
});

test("an imported model keeps its names and axes, as far as a new head allows", async () => {
  const whole = await fixture("resnet-script");
  const alone = contentsOf(await saved(whole));
  assert.equal([alone.opsets, alone.inputs], [["20"], { input0: ["axis0", 3, "axis2", "axis3"] }]);

  const backbone = whole.cut(whole.valueNames[0]);
  const inputs = [randn([1, 3, 16, 16])];
  const pooled = new Headed(
    backbone,
    new nn.Sequential(new nn.GlobalAvgPool2d(), new nn.LazyLinear(2)),
  );
  const path = await saved(pooled, { inputs });
  assert.equal(contentsOf(path).inputs, alone.inputs);
  assert.equal(contentsOf(path).names.toSorted(), Object.keys(pooled.stateDict()).sort());
  await assertRoundTrip(path, pooled, [randn([2, 3, 9, 21])]);

  const flat = new Headed(backbone, new nn.Sequential(new nn.Flatten(), new nn.LazyLinear(2)));
  assert.equal(contentsOf(await saved(flat, { inputs })).inputs, { input0: ["axis0", 3, 16, 16] });
});

test("widened types go back to the bits that they came from", () => {
  const halves = new Uint8Array(
    Uint16Array.from({ length: 0x7c01 }, (_, i) => i | (i << 15)).buffer,
  );
  const sizes = {
    float16: 16,
    bfloat16: 16,
    int16: 16,
    uint16: 16,
    uint32: 32,
    int4: 4,
    uint2: 2,
  } as const;
  const bytes = halves.subarray(0, -2);
  for (const [type, bits] of Object.entries(sizes)) {
    const header = { type, shape: [(8 * bytes.length) / bits], length: bytes.length };
    const widened = fromRaw(type, header, (raw) => raw.set(bytes));
    assert.ok(Buffer.from(storedBytes(widened, type)).equals(bytes), type);
  }
  const rounded = storedBytes(tensor([1 + 2 ** -11, 1 + 3 * 2 ** -11, 65520, NaN]), "float16");
  assert.equal([...new Uint16Array(rounded.buffer)], [0x3c00, 0x3c02, 0x7c00, 0x7e00]);
});

test("large weights go to a second file, and a failure leaves both files", async () => {
  const [folder, model] = [scratch(), cnn()];
  const path = join(folder, "cnn.onnx");
  const options = { inputs: images(1), maxInlineBytes: 1000 };
  await onnx.save(model, path, options);
  assert.equal(fs.readdirSync(folder), ["cnn.onnx", "cnn.onnx.data"]);
  const outside = contentsOf(path).initializers.filter(({ dataLocation }) => dataLocation === 1);
  assert.equal(
    outside.map(({ name }) => name),
    ["fc.weight"],
  );
  await assertRefused(onnx.save(cnn(), path, { ...options, inputs: [randn([1])] }), /Conv2d/);
  const x = images(2);
  assertAgree(expectedOf(await onnx.load(path), x), expectedOf(model, x));

  const blocked = scratch({ "cnn.onnx": "earlier", "cnn.onnx.data/file": "" });
  await assertRefused(
    onnx.save(model, join(blocked, "cnn.onnx"), options),
    /cnn.onnx.data: expected a file/,
  );
  assert.equal(fs.readdirSync(blocked), ["cnn.onnx", "cnn.onnx.data"]);
  assert.is(fs.readFileSync(join(blocked, "cnn.onnx"), "utf8"), "earlier");
});

test("bad arguments are refused", async () => {
  const inputs = [randn([2, 3])];
  const refusals = [
    [{ inputs: undefined }, /example arguments/],
    [{ inputs: { x: inputs[0] } }, /inputs to be an array/],
    [{ opsetVersion: 17 }, /opsetVersion/],
    [{ opset: 11 }, /opset from 13 to 25/],
    [{ inputNames: ["a", "b"] }, /1 inputNames/],
    [{ inputNames: ["a"], outputNames: ["a"] }, /outputNames that no input has/],
    [{ dynamicAxes: { image: [0] } }, /dynamicAxes for any of "input", "output", got "image"/],
    [{ dynamicAxes: { input: [2] } }, /axes below 2/],
    [{ dynamicAxes: { input: { 0: "n", 1: "n" } } }, /"n" to have one size/],
    [{ maxInlineBytes: 2 ** 32 }, /at most 2e9/],
  ] as const;
  for (const [options, message] of refusals) {
    await assertRefused(saved(new nn.ReLU(), { inputs, ...options }), message);
  }
  await assertRefused(saved({}, { inputs }), /a function or a module/);
  await assertRefused(
    saved(() => 1, { inputs }),
    /returns a tensor/,
  );
  await assertRefused(
    saved(async (x) => x, { inputs }),
    /synchronous/,
  );
  await assertRefused(
    saved((x) => x.mul(x.sum().item()), { inputs }),
    /item|values/,
  );
});

test("an operator without a translation is refused, with the reason", () => {
  const attrs = { outputSize: [4], shape: [1, 1, 8] };
  return assertRefused(
    saved((dy) => apply(ops.avgPoolGrad, [dy], attrs), {
      inputs: [randn([1, 1, 4])],
      dynamicBatch: false,
    }),
    /nothing for avgPoolGrad .* part of a training step/,
  );
});

test.run();
