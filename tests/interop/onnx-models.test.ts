// Real models give ONNX Runtime's results, eagerly and compiled, at several sizes.

import { spawnSync } from "node:child_process";
import { rmSync } from "node:fs";
import { join } from "node:path";
import { cat, compile, manualSeed, noGrad, onnx, rand, randint, randn, tensor } from "gradsmith";
import type { Tensor } from "gradsmith";
import { InferenceSession, Tensor as PeerTensor } from "onnxruntime-node";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { scratch } from "../formats/support";
import { assertClose, FIXTURES, PADDLE } from "../onnx/models";
import { succeed } from "../support/process";
import { hasPython, PYTHON } from "./peers";

async function runPeer(session: InferenceSession, inputs: Tensor[]): Promise<Tensor[]> {
  const feeds = session.inputNames.map((name, i) => {
    const { dtype, shape } = inputs[i];
    return [name, new PeerTensor(dtype as "float32", inputs[i].data() as Float32Array, shape)];
  });
  const outputs = await session.run(Object.fromEntries(feeds));
  return session.outputNames.map((name) =>
    tensor(outputs[name].data as Float32Array, { shape: outputs[name].dims }),
  );
}

/** With `singly`, the peer gets one sample at a time, since it holds to the declared batch of 1. */
async function compare(path: string, calls: Tensor[][], singly = false): Promise<void> {
  const session = await InferenceSession.create(path, {
    intraOpNumThreads: 1,
    logSeverityLevel: 3,
  });
  const model = await onnx.load(path);
  const compiled = compile(model);
  for (const inputs of calls) {
    const samples = singly ? inputs[0].split(1).map((sample) => [sample]) : [inputs];
    const results: Tensor[][] = [];
    for (const sample of samples) results.push(await runPeer(session, sample));
    const expected = results[0].map((_, i) => cat(results.map((each) => each[i])));
    for (const [mode, run] of Object.entries({ eager: model.forward, compiled })) {
      const outputs = [noGrad(() => run(...inputs))].flat() as Tensor[];
      assert.is(outputs.length, expected.length);
      outputs.forEach((y, i) => assertClose(y, expected[i], `${mode} at ${inputs[0].shape}`, 3e-4));
    }
  }
  await session.release();
}

test.before.each(() => manualSeed(0));

/** Dark bars on white, in which the text detector finds something. */
function bars([batch, channels, height, width]: number[]): Tensor[] {
  const rows = rand([batch, 1, height / 16, 1, 1, 1]).lt(0.4);
  const ink = rand([batch, 1, height / 16, 4, 1, width / 2]).lt(0.5);
  const image = ink.logicalAnd(rows).to("float32").mul(-2).add(1).unsqueeze(-1);
  const stretched = image.expand([batch, channels, height / 16, 4, 4, width / 2, 2]);
  return [stretched.reshape([batch, channels, height, width])];
}

// prettier-ignore
const paddleSizes = {
  cls: [[1, 3, 48, 192], [3, 3, 48, 100], [2, 3, 32, 64]],
  rec: [[1, 3, 48, 320], [2, 3, 48, 104], [1, 3, 48, 38]],
  det: [[1, 3, 160, 224], [2, 3, 64, 96], [1, 3, 320, 320]],
};

for (const [name, shapes] of Object.entries(paddleSizes)) {
  test(`PaddleOCR ${name}`, () => compare(PADDLE[name], shapes.map(bars)));
}

const images = (batch: number, size: number): Tensor[] => [randn([batch, 3, size, size + 3])];
const tokens = (batch: number, length: number): Tensor[] => {
  const mask = rand([batch, length]).gt(0.3).to("int64");
  return [
    randint(0, 30, [batch, length]),
    mask.maximum(tensor([1n, ...Array(length - 1).fill(0n)])),
  ];
};
const sequences = (batch: number, length: number): Tensor[] => [randn([batch, length, 6])];

const makers = { resnet: images, mobilenet: images, bert: tokens, lstm: sequences };
for (const [name, make] of Object.entries(makers)) {
  for (const exporter of ["script", "dynamo"]) {
    test(`${name} from PyTorch's ${exporter} exporter`, () =>
      compare(join(FIXTURES, `${name}-${exporter}.onnx`), [make(1, 16), make(3, 9), make(2, 21)]));
  }
}

const LARGE = ["bvlc_alexnet", "densenet121", "vgg19", "zfnet512"];
const SMALL = ["inception_v1", "inception_v2", "resnet50", "shufflenet", "squeezenet"];

const canRun = hasPython("onnx");

for (const name of [...SMALL, ...LARGE]) {
  (canRun ? test : test.skip)(`light_${name} with random weights`, async () => {
    const path = join(scratch(), `${name}.onnx`);
    const { status, stderr } = spawnSync(PYTHON, [join(FIXTURES, "light.py"), name, path]);
    assert.is(status, 0, String(stderr));
    const calls = (SMALL.includes(name) ? [1, 2] : [1]).map((batch) => [
      randn([batch, 3, 224, 224]),
    ]);
    await compare(path, calls, true).finally(() => rmSync(path));
  });
}

test("the fine-tuning example learns, and ONNX Runtime runs what it exports", async () => {
  const path = join(scratch(), "tuned.onnx");
  const script = ["examples/fine-tune-onnx.ts", "--epochs", "1", "--output", path];
  const output = await succeed(process.execPath, ["--import", "tsx", ...script], {
    env: { TSX_TSCONFIG_PATH: "examples/tsconfig.json", GRADSMITH_THREADS: "1" },
  });
  const [, before, after] = /before: (\S+)\s[^]*after: (\S+)/.exec(output).map(Number);
  assert.ok(before < 0.2 && after > 0.7, output);
  await compare(path, [[randn([1, 3, 48, 24])], [randn([4, 3, 48, 24])]]);
});

test.run();
