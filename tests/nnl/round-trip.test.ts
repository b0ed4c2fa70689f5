// What nnl.save writes, nnl.load reads back as the same function.

import { join } from "node:path";
import { loadNpy, manualSeed, nnl, noGrad, onnx, randn, tensor, type Tensor } from "gradsmith";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { scratch } from "../formats/support";
import { bytesOfModel, node } from "../onnx/models";
import { cases, randomCase, type Case } from "./models";
import { assertClose, saved } from "./support";

async function checkRoundTrip(given: Case) {
  const { folder, path, x, source } = await saved(given);
  for (const type of given.types?.split(" ") ?? []) {
    assert.is(
      source.includes(`= ${type.replace("!", "")}(`),
      !type.startsWith("!"),
      `${type} in\n${source}`,
    );
  }
  const inFile = (end: string, values: Tensor) =>
    source.includes(`// The ${end} `) ? values.movedim(1, -1) : values;
  const sample = x.slice(0, 0, 1);
  const expected = inFile("output", noGrad(() => given.model.eval().forward(sample)) as Tensor);
  const loaded = await nnl.load(path);
  const input = inFile("input", sample).reshape(loaded.inputShape);
  assert.equal(loaded.warnings, []);
  assertClose(loaded.forward(input), expected, source);
  assert.ok(input.equal(await loadNpy(join(folder, "test_input.npy"))));
  assertClose(await loadNpy(join(folder, "expected_output.npy")), expected, source);
  return loaded;
}

for (const [name, make] of Object.entries(cases)) {
  test(`${name}, and its file again`, async () => {
    manualSeed(1);
    const loaded = await checkRoundTrip(make());
    const again = await checkRoundTrip({ model: loaded, shape: [1, ...loaded.inputShape] });
    assert.equal(again.inputShape, loaded.inputShape);
  });
}

test("random architectures", async () => {
  for (let seed = 0; seed < 30; seed++) await checkRoundTrip(randomCase(seed));
});

test("models that were imported from ONNX", async () => {
  const own = [
    "a CNN",
    "a residual block",
    "PReLU and GLU",
    "nearest upsampling",
    "tokens",
    "squeeze and excitation",
    "a norm that is written out",
  ];
  for (const { model, shape } of [
    ...own.map((name) => cases[name]()),
    ...[1, 2, 3].map(randomCase),
  ]) {
    const path = join(scratch(), "model.onnx");
    await onnx.save(model, path, { inputs: [randn(shape)], opset: 13 });
    await checkRoundTrip({ model: await onnx.load(path), shape });
  }
});

test("an ONNX model with a fixed batch, LRN and quantization", async () => {
  const bytes = bytesOfModel({
    inputs: { x: [2, 3, 2, 2] },
    stored: { step: tensor(0.125), zero: tensor(-3, { dtype: "int8" }) },
    nodes: [
      node("n = LRN x", { size: 3 }),
      "q = QuantizeLinear n step zero",
      "y = DequantizeLinear q step zero",
    ],
  });
  const model = await onnx.load(bytes);
  const { path, x, source } = await saved({ model, shape: [2, 3, 2, 2] });
  assert.match(source, /= LRN\([^]*= FakeQuant\(/);
  assertClose((await nnl.load(path)).forward(x.movedim(1, -1)), model.forward(x).movedim(1, -1));
});

test.run();
