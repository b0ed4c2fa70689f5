// Loading: every way of storing a tensor, functions, dynamic axes, and operators of one's own.

import * as fs from "node:fs";
import { join } from "node:path";
import { arange, compile, onnx, ones, randn, tensor, trace } from "gradsmith";
import { Writer } from "protobufjs/minimal";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { toInt64 } from "../../src/formats/onnx/proto/messages";
import { fromTensor } from "../../src/formats/onnx/proto/tensors";
import { rejects, scratch } from "../formats/support";
import { assertClose, bytesOfModel, declare, float, graphOf, loadModel, node } from "./models";

const raw = (values: ArrayBufferView) => new Uint8Array(values.buffer);
const ints = (...values: number[]) => tensor(values, { dtype: "int64" });
const holding = (w) => ({ nodes: ["y = Identity w"], stored: { w } });

function varints(...values: bigint[]): Uint8Array[] {
  const writer = Writer.create();
  for (const value of values) writer.int64(toInt64(value) as never);
  return [writer.finish()];
}

const unpacked = (...values: number[]) =>
  values.map((x) => Writer.create().uint32(37).float(x).finish());

for (const [what, dataType, fields, dtype, values] of [
  ["raw float32", 1, { rawData: raw(Float32Array.of(1.5, -2)) }, "float32", [1.5, -2]],
  [
    "listed float32",
    1,
    { floatData: [1.5, -2].map((x) => raw(Float32Array.of(x))) },
    "float32",
    [1.5, -2],
  ],
  ["unpacked float32", 1, { $unknowns: unpacked(1.5, -2) }, "float32", [1.5, -2]],
  ["listed float64", 11, { doubleData: [raw(Float64Array.of(0.1, 3))] }, "float64", [0.1, 3]],
  ["raw float16", 10, { rawData: raw(Uint16Array.of(0x3e00, 0xc000)) }, "float32", [1.5, -2]],
  ["listed float16", 10, { int32Data: varints(0x3e00n, 0xc000n) }, "float32", [1.5, -2]],
  ["listed bfloat16", 16, { int32Data: varints(0x3fc0n, 0xc000n) }, "float32", [1.5, -2]],
  ["listed int8", 3, { int32Data: varints(-128n, 127n) }, "int8", [-128, 127]],
  ["listed int16", 5, { int32Data: varints(-300n, 300n) }, "int32", [-300, 300]],
  ["listed int32", 6, { int32Data: varints(-70000n, 5n) }, "int32", [-70000, 5]],
  ["listed bool", 9, { int32Data: varints(1n, 0n) }, "bool", [1, 0]],
  ["listed int64", 7, { int64Data: varints(2n ** 63n - 1n, -2n) }, "int64", [2n ** 63n - 1n, -2n]],
  ["listed uint32", 12, { uint64Data: varints(2n ** 32n - 1n, 2n) }, "int64", [2n ** 32n - 1n, 2n]],
  ["raw int4", 22, { rawData: Uint8Array.of(0x78) }, "int8", [-8, 7]],
  ["listed uint4", 21, { int32Data: varints(0xf8n) }, "uint8", [8, 15]],
] as const) {
  test(`a tensor of ${what}`, async () => {
    const y = (await loadModel(holding({ dims: [2], dataType, ...fields }))).forward();
    assert.equal([y.dtype, [...y.data()]], [dtype, values]);
  });
}

test("large tensors come straight from the file, as initializers and as constants", async () => {
  const [a, b] = [randn([100, 90]), randn([100, 90])];
  const halves = {
    dims: [100, 90],
    dataType: 10,
    rawData: raw(new Uint16Array(9000).fill(0x4000)),
  };
  const nodes = [node("b = Constant", { value: b }), "y = Sum a b c"];
  const folder = scratch({ "m.onnx": bytesOfModel({ nodes, stored: { a, c: halves } }) });
  assertClose((await onnx.load(join(folder, "m.onnx"))).forward(), a.add(b).add(2));
});

test("a large list of floats may come in one run or in several, and must fit its shape", async () => {
  const w = randn([3, 5000]);
  const list = (...parts: number[]) => ({
    dims: w.shape,
    dataType: 1,
    floatData: w
      .flatten()
      .split(parts)
      .map((part) => raw(part.clone().data())),
  });
  for (const message of [list(15_000), list(5000, 10, 9990)]) {
    assert.ok((await loadModel(holding(message))).forward().equal(w));
  }
  await rejects(loadModel(holding({ ...list(15_000), dims: [3, 5001] })), ["60012 bytes"]);
});

test("sparse tensors, with flat indices and with coordinates", async () => {
  for (const indices of [ints(1, 5), ints(0, 1, 1, 2).reshape([2, 2])]) {
    const values = fromTensor("w", tensor([7, 8]));
    const sparseInitializer = [{ dims: [2, 3], values, indices: fromTensor("", indices) }];
    const model = await loadModel({ nodes: ["y = Identity w"], sparseInitializer });
    assert.equal(model.forward().flatten().toArray(), [0, 7, 0, 0, 0, 8]);
  }
});

const external = (location: string, more = {}) => {
  const externalData = Object.entries({ location, ...more }).map(([key, value]) => ({
    key,
    value,
  }));
  return bytesOfModel(holding({ dims: [2], dataType: 1, dataLocation: 1, externalData }));
};

test("external data is read from inside the model's folder, and from nowhere else", async () => {
  const data = raw(Float32Array.of(1, 2, 3));
  const folder = scratch({ "model/data/w.bin": data, "other.bin": data });
  fs.symlinkSync("../other.bin", join(folder, "model/link.bin"));
  fs.symlinkSync("..", join(folder, "model/up"));
  fs.symlinkSync("data/w.bin", join(folder, "model/inner.bin"));
  const load = (location: string, more?: object) => {
    fs.writeFileSync(join(folder, "model/m.onnx"), external(location, more));
    return onnx.load(join(folder, "model/m.onnx"));
  };
  assert.equal(
    (await load("data/w.bin", { offset: "4", length: "8" })).forward().toArray(),
    [2, 3],
  );
  assert.equal((await load("inner.bin")).forward().toArray(), [1, 2]);
  for (const location of [
    "../other.bin",
    join(folder, "other.bin"),
    "link.bin",
    "up/other.bin",
    "",
  ]) {
    await rejects(load(location), ['tensor "w"', "inside the model's folder"]);
  }
  await rejects(load("gone.bin"), ['"gone.bin"', "no such file"]);
  await rejects(load("data"), ["a folder"]);
  await rejects(load("data/w.bin", { offset: "8" }), ["16 bytes", "truncated"]);
  await rejects(load("data/w.bin", { offset: "-4" }), ["offset"]);
  await rejects(load("data/w.bin", { length: "12" }), ["8 bytes"]);
  await rejects(onnx.load(external("data/w.bin")), ["from its path"]);
});

test("a download cache may link both the model and its data into one folder", async () => {
  const folder = scratch({
    "blobs/a": external("w.bin"),
    "blobs/b": raw(Float32Array.of(1, 2)),
    "v1/x": "",
  });
  fs.symlinkSync("../blobs/a", join(folder, "v1/m.onnx"));
  fs.symlinkSync("../blobs/b", join(folder, "v1/w.bin"));
  assert.equal((await onnx.load(join(folder, "v1/m.onnx"))).forward().toArray(), [1, 2]);
});

test("a float16 model takes and gives float32", async () => {
  const w = { dims: [2], dataType: 10, rawData: raw(Uint16Array.of(0x3e00, 0xc000)) };
  const inputs = [declare("x", ["n", 2], "float16")];
  const model = await loadModel({ inputs, nodes: ["y = Mul x w"], stored: { w } });
  assert.equal(model.forward(ones([1, 2])).toArray(), [[1.5, -2]]);
  assert.is(model.parameters()[0].dtype, "float32");
});

test("inputs are checked by name, number, shape and dtype", async () => {
  const inputs = [declare("x", ["n", 2]), declare("i", [], "int64"), declare("w", [2])];
  const model = await loadModel({
    inputs,
    nodes: ["s = Add x w", "y = Gather s i"],
    stored: { w: ones([2]) },
  });
  const [x, i] = [ones([3, 2]), tensor(1, { dtype: "int32" })];
  assert.equal([model.inputNames, model.outputNames, model.training], [["x", "i"], ["y"], false]);
  assert.equal(model.run({ x, i }).y.toArray(), [2, 2]);
  assert.throws(() => model.run({ x }), /inputs "x", "i", got no "i"/);
  assert.throws(() => model.run({ x, i, z: x }), /the unknown "z"/);
  assert.throws(() => model.forward(x), /inputs "x", "i", got 1/);
  assert.throws(
    () => model.forward(ones([3, 4]), i),
    /"x" expects the shape \[n, 2\], got \[3, 4\]/,
  );
  assert.throws(() => model.forward(x, tensor(1)), /"i" expects int64, got float32/);
  assert.throws(() => model.forward(x, tensor(7n)), /Gather node "y node"/);
});

test("nodes may come in any order, and shape arithmetic leaves no trace", async () => {
  const nodes = [
    "z = Relu y",
    "y = Reshape x target",
    node("target = Concat n rest", { axis: 0 }),
    "n = Gather shape first",
    "shape = Shape x",
  ];
  const stored = { first: ints(0), rest: ints(-1) };
  const model = await loadModel({ inputs: { x: ["n", "h", 2] }, nodes, stored, outputs: ["z"] });
  const compiled = compile(model);
  for (const x of [randn([1, 2, 2]), randn([3, 5, 2])])
    assertClose(compiled(x), x.flatten(1).relu());
  const names = trace(model, [ones([3, 2, 2])]).nodes.map(({ name }) => name);
  assert.equal(names, ["y node.reshape", "z node.relu"]);
});

test("changing a constant output does not change the next one", async () => {
  const model = await loadModel(holding(ints(1, 2)));
  model.forward().add_(5);
  assert.equal(model.forward().toArray(), [1, 2]);
});

test("local functions nest, and have attributes and opsets of their own", async () => {
  const base = {
    domain: "my",
    input: ["a"],
    output: ["b"],
    opsetImport: [{ domain: "", version: 11 }],
  };
  const passed = { type: 1, refAttrName: "slope" };
  const functions = [
    {
      ...base,
      name: "Leak",
      attributeProto: [{ name: "slope", ...float(0.5) }],
      node: [node("t = LeakyRelu a", { alpha: passed }), node("b = Unsqueeze t", { axes: [0] })],
    },
    {
      ...base,
      name: "Twice",
      node: [node("t = my.Leak a"), node("b = my.Leak t", { slope: passed })],
    },
  ];
  const nodes = [node("t = my.Twice x", { slope: float(0.25) }), "y = my.Twice t"];
  const model = await loadModel({ inputs: { x: [2] }, nodes, functions });
  assertClose(model.forward(tensor([-64, 1])), tensor([-2, 1]).reshape([1, 1, 1, 1, 2]));
});

test("all unsupported operators come in one error, and can be registered", async () => {
  const branch = { type: 5, g: graphOf({ nodes: ["r = Hidden x"] }) };
  const choice = node("c = If x", { then_branch: branch, else_branch: branch });
  const nodes = [
    "a = acme.Scale x",
    "b = acme.Scale a",
    choice,
    "d = toString c",
    "y = RMSNormalization d x",
  ];
  await rejects(loadModel({ inputs: { x: [] }, nodes }), [
    'acme.Scale (node "a node" and 1 more)',
    "Hidden",
    "toString",
    "RMSNormalization of opset 21",
  ]);

  onnx.registerOperator("Scale", (call) => call.input(0).mul(call.float("by", 2)), {
    domain: "acme",
  });
  const scaling = [node("a = acme.Scale x", { by: float(3) }), "y = acme.Scale a"];
  const model = await loadModel({ inputs: { x: [3] }, nodes: scaling });
  const x = arange(3, { dtype: "float32", requiresGrad: true });
  compile(model)(x).sum().backward();
  assert.equal(x.grad.toArray(), [6, 6, 6]);
});

test("inputMetadata gives what the file declares", async () => {
  const path = join(scratch(), "model.onnx");
  await onnx.save((x) => x.relu(), path, { inputs: [ones([1, 3])], inputNames: ["x"] });
  const { inputMetadata } = await onnx.load(path);
  assert.equal(inputMetadata, [{ name: "x", dtype: "float32", shape: ["batch", 3] }]);
});

test.run();
