// Models that ONNX Runtime has quantized or optimized give its results, eagerly and compiled.

import { readdirSync } from "node:fs";
import { join } from "node:path";
import { onnx, randn } from "gradsmith";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { ROOT, succeed } from "../support/process";
import { runCase } from "./cases";

const FOLDER = join(ROOT, "tests/fixtures/onnx-runtime");

for (const name of readdirSync(FOLDER).filter((file) => !file.includes("."))) {
  test(name, async () => {
    assert.equal(await runCase(join(FOLDER, name)), { verdict: "passed", compiled: true });
  });
}

test("a gradient passes through a quantized model, whose scales are not parameters", async () => {
  for (const name of [
    "encoder-qdq16",
    "encoder-qoperator",
    "cnn-qdq",
    "cnn-qoperator",
    "cnn-dynamic",
  ]) {
    const model = await onnx.load(join(FOLDER, name, "model.onnx"));
    const x = randn(name.startsWith("cnn") ? [2, 3, 8, 8] : [2, 3, 16], { requiresGrad: true });
    [model.forward(x)].flat()[0].square().sum().backward();
    assert.ok(x.grad.abs().sum().item() > 0, name);
    const scales = Object.keys(model.stateDict()).filter((key) => key.endsWith("scale"));
    assert.equal(scales, [], name);
  }
});

test("the table of operators in the docs is current", async () => {
  await succeed(process.execPath, ["scripts/generate-onnx-operators.js", "--check"]);
});

test.run();
