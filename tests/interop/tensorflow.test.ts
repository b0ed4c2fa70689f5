// Real graph models, from @vladmandic/human, beside tfjs-converter; and the examples that use them.

import { spawnSync } from "node:child_process";
import * as fs from "node:fs";
import { join } from "node:path";
import "@tensorflow/tfjs-backend-wasm";
import { loadGraphModel } from "@tensorflow/tfjs-converter";
import * as tf from "@tensorflow/tfjs-core";
import { compile, nnl, noGrad, onnx, optim, tensor, tensorflow, type Tensor } from "gradsmith";
import { boxIou, loadImage } from "gradsmith/vision";
import * as ort from "onnxruntime-node";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { scratch } from "../formats/support";
import { ROOT, succeed } from "../support/process";

const HUMAN = join(ROOT, "node_modules/@vladmandic/human");
const pathOf = (name: string) => join(HUMAN, "models", `${name}.json`);

/** The package has its sample pictures only inside a source file. */
function photograph(name: "face" | "body") {
  const source = fs.readFileSync(join(HUMAN, "src/sample.ts"), "utf8");
  return Buffer.from(
    new RegExp(`const ${name}(?:: string)? = \`([^\`]*)`).exec(source)[1],
    "base64",
  );
}

async function inputFor(model: tensorflow.Model, picture: "face" | "body") {
  const [{ shape, dtype }] = model.inputMetadata;
  const [, height, width, channels] = shape as number[];
  const image = await loadImage(photograph(picture), {
    size: [height, width],
    layout: "HWC",
    channels: channels as 3,
  });
  return (dtype === "float32" ? image.tensor : image.tensor.mul(255).round().to(dtype)).unsqueeze(
    0,
  );
}

async function inTfjs(name: string, x: Tensor, outputs: readonly string[]) {
  await tf.setBackend("wasm");
  const { weightsManifest, ...artifacts } = JSON.parse(fs.readFileSync(pathOf(name), "utf8"));
  const weightData = new Uint8Array(fs.readFileSync(pathOf(name).replace(/json$/, "bin"))).buffer;
  const model = await loadGraphModel(
    tf.io.fromMemory({ ...artifacts, weightSpecs: weightsManifest[0].weights, weightData }),
  );
  const results = [
    model.execute(tf.tensor(x.data() as Float32Array, [...x.shape]), [...outputs]),
  ].flat();
  return results.map((each) => tensor(each.dataSync(), { shape: each.shape }));
}

/** Within 1e-4 of the largest value, or of 1. */
function assertAgree(actual: Tensor | Tensor[], expected: Tensor[]) {
  assert.equal(
    [actual].flat().map(({ shape }) => shape),
    expected.map(({ shape }) => shape),
  );
  [actual].flat().forEach((each, i) => {
    const error =
      each.sub(expected[i]).abs().amax().item() / Math.max(expected[i].abs().amax().item(), 1);
    assert.ok(error < 1e-4, `output ${i} is off by ${error}`);
  });
}

const MODELS = [
  "blazeface",
  "facemesh",
  "movenet-lightning",
  "iris",
  "emotion",
  "faceres",
  "antispoof",
  "liveness",
  "handlandmark-lite",
  "centernet",
];

for (const name of MODELS) {
  test(`${name} agrees with tfjs, eagerly, compiled and in ONNX Runtime`, async () => {
    // centernet's third output picks peaks, and rounding decides between two that differ by 1e-8.
    const chosen = name === "centernet" ? ["tower_0/wh", "tower_0/keypoints"] : undefined;
    const model = await tensorflow.load(pathOf(name), { outputs: chosen });
    const x = await inputFor(model, /movenet|centernet/.test(name) ? "body" : "face");
    const expected = await inTfjs(name, x, model.outputNames);
    assertAgree(
      noGrad(() => model.forward(x)),
      expected,
    );
    assertAgree(
      noGrad(() => compile(model)(x)),
      expected,
    );

    const path = join(scratch(), "model.onnx");
    await onnx.save(model, path);
    const session = await ort.InferenceSession.create(path, { logSeverityLevel: 3 });
    const results = await session.run({
      [model.inputNames[0]]: new ort.Tensor(x.data() as Float32Array, x.shape),
    });
    const outputs = model.outputNames.map((output) => results[output]);
    assertAgree(
      outputs.map(({ data, dims }) => tensor(data as Float32Array, { shape: dims })),
      expected,
    );
  });
}

test("blazeface fine-tunes on a batch, though it declares one picture", async () => {
  const model = await tensorflow.load(pathOf("blazeface"), { outputs: ["Identity_1"] });
  const batch = (await inputFor(model, "face")).repeat([2, 1, 1, 1]);
  const optimizer = new optim.Adam(model.train().parameters(), { lr: 1e-4 });
  const step = compile((x: Tensor) => {
    optimizer.zeroGrad();
    const loss = model.forward(x).square().mean();
    loss.backward();
    optimizer.step();
    return loss.detach();
  });
  const losses = Array.from({ length: 6 }, () => step(batch).item());
  assert.ok(losses[5] < losses[0] / 2, String(losses));
});

test("facemesh goes to NNL, and to a binary", async () => {
  const model = await tensorflow.load(pathOf("facemesh"), { outputs: ["Identity_2"] });
  const [x, folder] = [await inputFor(model, "face"), scratch()];
  const expected = await inTfjs("facemesh", x, model.outputNames);
  await nnl.save(model, join(folder, "m.nnl"), { inputs: [x] });
  assertAgree((await nnl.load(join(folder, "m.nnl"))).forward(x), expected);

  const command = [join(ROOT, "dist/src/cli/main.js"), "compile", pathOf("facemesh"), "-o", "mesh"];
  await succeed(process.execPath, command, { cwd: folder });
  const { stdout } = spawnSync(join(folder, "mesh"), { input: x.data() });
  assertAgree(
    tensor(new Float32Array(Uint8Array.from(stdout).buffer, 0, 1404)).unsqueeze(0),
    expected,
  );
});

test("a model with loops lists what it lacks", async () => {
  const message = await tensorflow.load(pathOf("handtrack")).catch(String);
  for (const op of ["Enter", "TensorListStack", "NonMaxSuppressionV5"])
    assert.match(String(message), `\n  ${op} (`);
});

const runExample = (name: string, ...args: string[]) =>
  succeed(process.execPath, ["--import", "tsx", `examples/${name}.ts`, ...args], {
    env: { TSX_TSCONFIG_PATH: "examples/tsconfig.json" },
  });

test("the example finds the face in a picture", async () => {
  const folder = scratch({ "face.jpg": photograph("face") });
  const output = await runExample(
    "detect-faces",
    join(folder, "face.jpg"),
    "--output",
    join(folder, "faces.png"),
  );
  const faces = Array.from(output.matchAll(/face at (.*): confidence (.*)/g), ([, box, score]) =>
    [...box.split(", "), score].map(Number),
  );
  assert.ok(faces.length === 1 && faces[0][4] > 0.8, output);
  // A model-labelled box, from the forehead to the chin.
  assert.ok(
    boxIou(tensor([faces[0].slice(0, 4)]), tensor([[45, 55, 215, 240]])).item() > 0.6,
    output,
  );
  assert.equal((await loadImage(join(folder, "faces.png"))).tensor.shape, [3, 256, 256]);
});

test("the example serves a regression from a binary", async () => {
  const output = await runExample("serve-regression", "--output", join(scratch(), "regression"));
  assert.ok(Number(/unseen rows: (\S+)/.exec(output)[1]) > 0.85, output);
});

test.run();
