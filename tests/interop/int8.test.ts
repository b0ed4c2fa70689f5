// Int8 models in ONNX Runtime and as generated C, and what they cost the Fashion-MNIST CNN.

import * as fs from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import {
  codegen,
  DataLoader,
  F,
  fit,
  loadMnist,
  manualSeed,
  nn,
  noGrad,
  onnx,
  optim,
  randn,
  tensor,
  TensorDataset,
} from "gradsmith";
import { quantize } from "gradsmith/quantize";
import * as ort from "onnxruntime-node";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { ROOT } from "../support/process";

const folder = fs.mkdtempSync(join(tmpdir(), "gradsmith-int8-"));
test.after(() => fs.rmSync(folder, { recursive: true }));

async function inRuntime(model, x) {
  await onnx.save(model, join(folder, "m.onnx"), { inputs: [x.slice(0, 0, 1)] });
  const session = await ort.InferenceSession.create(join(folder, "m.onnx"));
  const { output } = await session.run({ input: new ort.Tensor("float32", x.data(), x.shape) });
  return tensor(output.data as Float32Array, { shape: output.dims });
}

// A value on the edge between two levels may round either way, which moves a few outputs by a step.
function assertAgree(a, b) {
  const errors = a.sub(b).abs().div(b.abs().max());
  assert.ok(
    errors.max().item() < 0.02 && errors.mean().item() < 1e-3,
    `${errors.max().item()}, ${errors.mean().item()}`,
  );
}

for (const kind of ["calibrated", "dynamic"]) {
  test(`${kind}: ONNX Runtime and generated C agree`, async () => {
    manualSeed(0);
    const model = new nn.Sequential(
      ...[new nn.Conv2d(3, 9, 3, { stride: 2, padding: 1 }), new nn.BatchNorm2d(9), new nn.ReLU()],
      ...[
        new nn.Residual(new nn.Conv2d(9, 9, 1)),
        new nn.Conv2d(9, 9, 3, { padding: 2, dilation: 2 }),
        new nn.Flatten({ startDim: 2 }),
      ],
      ...[
        new nn.Conv1d(9, 4, 5),
        new nn.Linear(38, 20),
        new nn.ReLU(),
        new nn.Flatten(),
        new nn.Linear(80, 7),
      ],
    );
    const x = randn([8, 3, 11, 13]);
    const small = quantize(model, kind === "dynamic" ? {} : { calibration: x });
    assertAgree(await inRuntime(small, x), small.forward(x));
    const built = await codegen.build(small, { inputs: [x] });
    assertAgree(built.predict(x), small.forward(x));
  });
}

test("the Fashion-MNIST CNN loses under a point, in a binary under a third of the size", async () => {
  manualSeed(0);
  const { train, test: held } = await loadMnist(join(ROOT, "examples/data/fashion-mnist"));
  const model = new nn.Sequential(
    new nn.Conv2d(1, 32, 3),
    new nn.MaxPool2d(2),
    new nn.Flatten(),
    new nn.Linear(5408, 128),
    new nn.ReLU(),
    new nn.Linear(128, 10),
  );
  const batches = new DataLoader(new TensorDataset(train.images, train.labels), {
    batchSize: 64,
    shuffle: true,
  });
  await fit(model, batches, F.crossEntropy, new optim.Adam(model.parameters()), {
    epochs: 5,
    progress: false,
  });
  const small = quantize(model, { calibration: train.images.slice(0, 0, 256) });
  const outputs = [
    noGrad(() => model.forward(held.images)),
    small.forward(held.images),
    quantize(model).forward(held.images),
    await inRuntime(small, held.images),
  ];
  const [float, ...others] = outputs.map((y) => F.accuracy(y, held.labels).item());
  assert.ok(
    others.every((accuracy) => accuracy > float - 0.01),
    `${others} against ${float}`,
  );
  assertAgree(outputs[3], outputs[1]);
  assert.ok(fs.statSync(join(folder, "m.onnx")).size < 750_000);
  const sizes: number[] = [];
  for (const each of [model, small]) {
    await codegen.save(each, join(folder, "binary"), { inputs: [held.images.slice(0, 0, 1)] });
    sizes.push(fs.statSync(join(folder, "binary")).size);
  }
  assert.ok(3 * sizes[1] < sizes[0], String(sizes));
});

test.run();
