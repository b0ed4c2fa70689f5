// Models that PyTorch exported at a fixed batch train as they do there, on any batch, padded or not.

import { readdirSync } from "node:fs";
import { join } from "node:path";
import { compile, fit, full, loadTensors, noGrad, onnx, optim, passes } from "gradsmith";
import { tensor, trace } from "gradsmith";
import type { Tensor } from "gradsmith";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { assertClose, loadModel, node, TRAINING } from "./models";

async function open(file: string) {
  const saved = await loadTensors(join(TRAINING, `${file.split("-")[0]}.safetensors`));
  const inputs = [saved["input.0"], saved["input.1"]].filter(Boolean);
  return { model: await onnx.load(join(TRAINING, file)), saved, inputs };
}

for (const file of readdirSync(TRAINING).filter((name) => name.endsWith(".onnx"))) {
  for (const mode of ["eager", "compiled"]) {
    test(`${file}, ${mode}`, async () => {
      const { model, saved, inputs } = await open(file);
      const first = (count: number) => inputs.map((x) => x.slice(0, 0, count));
      const backward = (...given: Tensor[]) =>
        void model
          .forward(...given)
          .sin()
          .sum()
          .backward();
      const [run, step] =
        mode === "eager" ? [model.forward, backward] : [compile(model), compile(backward)];
      assertClose(
        noGrad(() => run(...first(1))),
        saved.output.slice(0, 0, 1),
        "one sample",
      );

      step(...inputs);
      for (const [key, { grad }] of model.namedParameters()) {
        if (saved[`grad.${key}`]) assertClose(grad, saved[`grad.${key}`], key, 2e-4);
      }
      // This also holds the weights that the exporter renamed to PyTorch's gradients.
      const optimizer = new optim.SGD(model.parameters(), { lr: 0.05 });
      for (const count of [model.inputMetadata[0].shape[0] as number, 5]) {
        optimizer.zeroGrad();
        step(...first(count));
        optimizer.step();
      }
      assertClose(
        noGrad(() => run(...inputs)),
        saved.trained,
        "after training",
        2e-4,
      );
    });
  }
}

test("attention with masked rows is still fused for inference", async () => {
  for (const file of ["bool-script.onnx", "infinite-script.onnx", "infinite-dynamo.onnx"]) {
    const { model, inputs } = await open(file);
    const { nodes } = passes.optimize(trace(model.requiresGrad_(false), inputs));
    assert.ok(
      nodes.some(({ op }) => op === "attention"),
      file,
    );
  }
});

test("a NaN among the queries is not taken for a masked row", async () => {
  const { model, inputs } = await open("infinite-script.onnx");
  const bias = tensor([NaN, ...new Array<number>(11).fill(0)]);
  model.loadStateDict({ "qkv.bias": bias }, { strict: false });
  assert.is(
    model
      .forward(...inputs)
      .isnan()
      .any()
      .item(),
    1,
  );
});

test("a Softmax keeps the NaN gradient of a row that is used", async () => {
  const model = await loadModel({ inputs: { x: [2, 2] }, nodes: [node("y = Softmax x")] });
  const x = tensor(
    [
      [-Infinity, -Infinity],
      [-Infinity, -Infinity],
    ],
    { requiresGrad: true },
  );
  model.forward(x).backward(
    tensor([
      [0, 0],
      [0, 1],
    ]),
  );
  assert.equal(x.grad.toArray(), [
    [0, 0],
    [NaN, NaN],
  ]);
});

test("fit compiles each of these models, and trains it as eager steps do", async () => {
  for (const file of readdirSync(TRAINING).filter((name) => name.endsWith(".onnx"))) {
    const train = async (compile: boolean) => {
      const { model, inputs } = await open(file);
      const batch = [...inputs, tensor(0)];
      const optimizer = new optim.SGD(model.parameters(), { lr: 0.01 });
      const options = { epochs: 3, progress: false, compile };
      const history = await fit(model, [batch], (y) => y.sin().mean(), optimizer, options);
      assert.is(history.compiled, compile, file);
      return tensor(history.epochs.map(({ loss }) => loss));
    };
    assertClose(await train(true), await train(false));
  }
});

test("MeanVarianceNormalization gives zeros for equal values, however large", async () => {
  const model = await loadModel({
    inputs: { x: [3, 1, 7, 5] },
    nodes: [node("y = MeanVarianceNormalization x")],
  });
  const y = model.forward(full([3, 1, 7, 5], 123456.7));
  assert.is(y.abs().max().item(), 0);
});

test.run();
