// Broken files get a quick, clear error, and never a crash.

import * as fs from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import { manualSeed, nn, noGrad, onnx, ones, randn } from "gradsmith";
import { Writer } from "protobufjs/minimal";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { GradsmithError } from "../../kernels/base/errors";
import { concat, mutationsOf, rejects, scratch, unlessRefused } from "../formats/support";
import { bytesOfModel, FIXTURES, graphOf, loadModel, node } from "./models";

const inputs = { x: [1] };

test("a file of another kind is called what it is", async () => {
  for (const [contents, found] of [
    ["version https://git-lfs.github.com/spec/v1\noid sha256:ab\nsize 9\n", "a Git LFS pointer"],
    ["\n<!DOCTYPE html><html></html>", "an HTML page"],
    ["", "an empty file"],
    ['{"a": 1}', "text"],
    [fs.readFileSync(join(FIXTURES, "lstm.safetensors")), "a safetensors file"],
  ] as const) {
    const path = join(scratch({ "m.onnx": contents }), "m.onnx");
    await rejects(onnx.load(path), [path, "expected an ONNX model", found]);
  }
});

test("a truncated file is refused wherever it ends", async () => {
  const bytes = fs.readFileSync(join(FIXTURES, "resnet-script.onnx"));
  await rejects(onnx.load(bytes.subarray(0, 5000)), ["truncated", "5000 bytes"]);
  for (let lost = 1; lost < bytes.length; lost += lost < 8 ? 1 : 97) {
    await rejects(onnx.load(bytes.subarray(0, -lost)), ["onnx.load"]);
  }
});

test("cycles, and values that are missing or defined twice", async () => {
  const cycle = ["a = Add x b", "b = Relu a"];
  await rejects(loadModel({ inputs, nodes: cycle }), ['a cycle through Add node "a node"']);
  await rejects(loadModel({ inputs, nodes: ["y = Add x w"] }), [
    'Add node "y node"',
    '"w", which is missing',
  ]);
  await rejects(loadModel({ inputs, outputs: ["y"] }), ["output", '"y"']);
  await rejects(loadModel({ inputs, nodes: ["y = Relu x", "y = Neg x"] }), [
    'one definition of the value "y"',
  ]);
});

test("absurd dimensions are refused before anything is allocated", async () => {
  const storing = (dims) => ({ nodes: ["y = Identity w"], stored: { w: { dims, dataType: 1 } } });
  await rejects(loadModel(storing([2 ** 20, 2 ** 20])), ['tensor "w"', "4398046511104 bytes"]);
  await rejects(loadModel(storing([2 ** 40, 2 ** 40])), ["2^53"]);
  await rejects(loadModel(storing([-1])), ["from 0 up"]);
  await rejects(loadModel(storing(Array(100).fill(1))), ["at most 64 dimensions"]);
  const sparseInitializer = [{ dims: [2 ** 20, 2 ** 20], values: { name: "w" }, indices: {} }];
  await rejects(loadModel({ nodes: ["y = Identity w"], sparseInitializer }), ["2^28"]);
});

test("deep nesting, and functions that never end", async () => {
  const field = (number: number, bytes: Uint8Array) =>
    Writer.create()
      .uint32(number * 8 + 2)
      .bytes(bytes)
      .finish();
  let graph: Uint8Array = new Uint8Array(0);
  for (let depth = 0; depth < 1000; depth++) graph = field(1, field(5, field(6, graph)));
  await rejects(onnx.load(concat([8, 10], field(7, graph))), ["nested too deeply"]);

  const define = (name, ...body) => ({
    name,
    domain: "my",
    input: ["a"],
    output: ["b"],
    node: body.map((text) => node(text)),
  });
  const calling = (functions) => loadModel({ inputs, nodes: ["y = my.F0 x"], functions });
  await rejects(calling([define("F0", "b = my.F0 a")]), ["calls itself"]);
  const doubling = Array.from({ length: 30 }, (_, i) =>
    define(`F${i}`, `t = my.F${i + 1} a`, `b = my.F${i + 1} t`),
  );
  await rejects(calling(doubling), ["expand to at most"]);
});

test("a long chain of nodes in reverse needs no deep stack", async () => {
  const nodes = Array.from({ length: 12_000 }, (_, i) => `v${i + 1} = Neg v${i}`).reverse();
  const model = await loadModel({ inputs: { v0: [1] }, nodes, outputs: ["v12000"] });
  assert.equal(model.forward(ones([1])).toArray(), [1]);
});

test("a subgraph that reads a missing value is named", async () => {
  const branch = { type: 5, g: graphOf({ nodes: ["r = Relu gone"] }) };
  const nodes = [node("y = If x", { then_branch: branch, else_branch: branch })];
  await rejects(onnx.load(bytesOfModel({ inputs, nodes })), ['Relu node "r node"', '"gone"']);
});

test("mutations of our own exports load and run, or are refused", async () => {
  manualSeed(0);
  const convolutional = new nn.Sequential(
    new nn.Conv2d(1, 2, 2, { padding: 1 }),
    new nn.BatchNorm2d(2),
    new nn.MaxPool2d(2),
    new nn.Upsample({ scaleFactor: 2 }),
    new nn.AvgPool2d(4),
    new nn.Flatten(),
    new nn.Linear(2, 2),
    new nn.Softmax(1),
  );
  for (const [model, x] of [
    [convolutional, randn([2, 1, 4, 4])],
    [new nn.TransformerEncoderLayer(2, 1, { dimFeedforward: 2 }), randn([2, 3, 2])],
    [new nn.LSTM(2, 1, { bidirectional: true }), randn([2, 3, 2])],
  ] as const) {
    const path = join(scratch(), "m.onnx");
    await onnx.save(model.eval(), path, { inputs: [x] });
    const mutations = mutationsOf(new Uint8Array(fs.readFileSync(path)));
    let ran = 0;
    for (const bytes of fc.sample(mutations, { seed: 5, numRuns: 400 })) {
      const loaded = await unlessRefused("onnx.load", onnx.load(bytes));
      try {
        if (loaded && noGrad(() => loaded.forward(x))) ran++;
      } catch (error) {
        assert.instance(error, GradsmithError, error.stack);
      }
    }
    assert.ok(ran > 0 && ran < 400, `${ran} mutations ran`);
  }
});

test.run();
