// onnx.checker passes what we export, and ONNX Runtime gives our results. GRADSMITH_PYTHON names the interpreter.

import { spawnSync } from "node:child_process";
import { nn, onnx, rand, tensor, type Tensor } from "gradsmith";
import { InferenceSession, Tensor as OrtTensor } from "onnxruntime-node";
import { suite } from "uvu";
import * as assert from "uvu/assert";
import { functionCases } from "../onnx-export/functions";
import { Headed, importedCases } from "../onnx-export/imported";
import { layerCases } from "../onnx-export/layers";
import {
  assertAgree,
  contentsOf,
  expectedOf,
  saved,
  savedCase,
  sizesFor,
  tensorsIn,
} from "../onnx-export/support";
import { PADDLE } from "../onnx/models";
import { hasPython, PYTHON } from "./peers";

const test = suite("ONNX export against onnx and ONNX Runtime");

const CHECKER = `
import json, sys, onnx

def problem(path):
    try:
        onnx.checker.check_model(path, full_check=True)
    except Exception as error:
        return str(error)

print(json.dumps([problem(path) for path in sys.argv[1:]]))
`;

/** The path of each file that was written, and the name of its case. */
const written = new Map<string, string>();

async function runWithOrt(session: InferenceSession, inputs: Tensor[]): Promise<Tensor[]> {
  const feeds = inputs.map((x, i) => [
    session.inputNames[i],
    new OrtTensor(x.dtype, x.data(), x.shape),
  ]);
  const results = await session.run(Object.fromEntries(feeds));
  return session.outputNames.map((name) => {
    const { data, dims, type } = results[name];
    return tensor(data, { shape: dims, dtype: type });
  });
}

async function assertOrtAgrees(name: string, path: string, model, argumentLists: unknown[][]) {
  written.set(path, name);
  const session = await InferenceSession.create(path, {
    intraOpNumThreads: 1,
    logSeverityLevel: 3,
  });
  for (const args of argumentLists) {
    const inputs = tensorsIn(args);
    assertAgree(
      await runWithOrt(session, inputs),
      expectedOf(model, args),
      `at [${inputs[0].shape}]`,
    );
  }
  await session.release();
}

for (const each of [...layerCases, ...functionCases]) {
  test(each.name, async () => {
    const argumentLists = sizesFor(each).map((sizes) => each.inputs(...sizes));
    await assertOrtAgrees(each.name, await savedCase(each), each.model, argumentLists);
  });
}

for (const [name, { make, ...rest }] of Object.entries(importedCases)) {
  test(name, async () => {
    const each = { ...rest, name, model: await make() };
    await assertOrtAgrees(name, await savedCase(each), each.model, [
      each.inputs(1, 0),
      each.inputs(4, 0),
    ]);
  });
}

test("PaddleOCR keeps its names and axes, whole and under a new head", async () => {
  const sizes = {
    cls: [
      [1, 48, 192],
      [3, 40, 100],
    ],
    rec: [
      [1, 48, 64],
      [2, 48, 41],
    ],
    det: [
      [1, 64, 64],
      [2, 32, 96],
    ],
  };
  for (const [name, shapes] of Object.entries(sizes)) {
    const whole = await onnx.load(PADDLE[name]);
    const headed = new Headed(whole.cut(whole.valueNames.at(-2)), new nn.Sigmoid());
    const argumentLists = shapes.map(([n, ...size]) => [rand([n, 3, ...size])]);
    for (const model of [whole, headed]) {
      const path = await saved(model, { inputs: argumentLists[0] });
      assert.equal(contentsOf(path).inputs, contentsOf(PADDLE[name]).inputs);
      await assertOrtAgrees(name, path, model, argumentLists);
    }
  }
});

test("external data", async () => {
  const model = new nn.Sequential(new nn.Linear(30, 31), new nn.Linear(31, 32));
  const path = await saved(model, { inputs: [rand([1, 30])], maxInlineBytes: 0 });
  await assertOrtAgrees("external data", path, model, [[rand([3, 30])]]);
});

test("every layer has a case", () => {
  const models = layerCases.flatMap(({ model }) => model.modules());
  const missing = Object.entries({ ...nn, ...nn.lora }).filter(
    ([, value]) =>
      value.prototype instanceof nn.Module && !models.some((model) => model.constructor === value),
  );
  assert.equal(
    missing.map(([name]) => name),
    [],
  );
});

const canCheck = hasPython("onnx");

(canCheck ? test : test.skip)("every file passes onnx.checker with full_check", () => {
  const args = ["-c", CHECKER, ...written.keys()];
  const { status, stdout, stderr } = spawnSync(PYTHON, args, { encoding: "utf8" });
  assert.is(status, 0, stderr);
  const names = [...written.values()];
  const problems = JSON.parse(stdout).flatMap((text, i) => (text ? `${names[i]}: ${text}` : []));
  assert.equal(problems, []);
});

test.run();
