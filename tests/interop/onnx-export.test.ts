// onnx.checker passes what we export, and ONNX Runtime gives our results. GRADSMITH_PYTHON names the interpreter.
// The sweep gives each function one dtype and one opset. With GRADSMITH_SWEEP=all, it tries every dtype.

import { spawnSync } from "node:child_process";
import { nn, onnx, rand, tensor } from "gradsmith";
import { suite } from "uvu";
import * as assert from "uvu/assert";
import { mapTensors } from "../../passes/trace/tree";
import { dtypeOf } from "../../src/formats/onnx/proto/data-types";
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
import { functions, rewritten } from "./onnx-sweep/functions";
import { halves, loadHalf, uses } from "./onnx-sweep/halves";
import { methods } from "./onnx-sweep/methods";
import { DTYPES, runWithOrt, sessionOf, sweep } from "./onnx-sweep/run";
import { hasPython, PYTHON } from "./peers";

const test = suite("ONNX export against onnx and ONNX Runtime");

const CHECKER = `
import json, sys, onnx

def problem(path):
    try:
        onnx.checker.check_model(path, full_check=True)
    except Exception as error:
        return str(error)

print(json.dumps([problem(path) for path in json.load(sys.stdin)]))
`;

/** The path of each file that was written, and the name of its case. */
const written = new Map<string, string>();

async function assertOrtAgrees(
  name: string,
  path: string,
  model,
  argumentLists: unknown[][],
  tolerance?: number,
) {
  written.set(path, name);
  const session = await sessionOf(path);
  for (const args of argumentLists) {
    const inputs = tensorsIn(args);
    assertAgree(
      await runWithOrt(session, inputs),
      expectedOf(model, args),
      `at [${inputs[0].shape}]`,
      tolerance,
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

const isFull = process.env.GRADSMITH_SWEEP === "all";
let turn = 0;

/** Each opset in turn. Sums at positions need 16. */
function nextOpset(text: string): number {
  const opset = 13 + (turn++ % 13);
  return /scatterAdd|indexAdd/.test(text) ? Math.max(opset, 16) : opset;
}

for (const group of [...methods, ...functions, ...rewritten]) {
  for (const [i, fn] of (isFull || !group.isRepeat ? group.functions : []).entries()) {
    test(`[${group.shape}] ${fn}`, async () => {
      const { dtypes = DTYPES } = group;
      // Every other function starts with the first dtype, which has the most rewrites.
      const first = i % 2 === 0 ? 0 : i % dtypes.length;
      const count = written.size;
      for (const dtype of [...dtypes.slice(first), ...dtypes.slice(0, first)]) {
        const path = await sweep(group, fn, dtype, nextOpset(String(fn)));
        if (path) written.set(path, `${fn} of ${dtype}`);
        if (path && !isFull) break;
      }
      assert.ok(written.size > count, "it takes no dtype");
    });
  }
}

for (const { name, model, inputs, options } of layerCases) {
  test(`${name} in float64`, async () => {
    const doubled = (n: number) =>
      mapTensors(inputs(n, 8), (x) => (x.dtype === "float32" ? x.to("float64") : x)) as unknown[];
    model.to("float64");
    try {
      const dynamicAxes = isFull ? options.dynamicAxes : undefined;
      const path = await saved(model, { inputs: doubled(1), dynamicAxes, opset: nextOpset(name) });
      await assertOrtAgrees(name, path, model, [doubled(4)], 1e-12);
    } finally {
      model.to("float32");
    }
  });
}

test("functions that ONNX Runtime lacks in float64 keep its digits", async () => {
  const names = "erf tan asin acos atan sinh cosh asinh acosh atanh".split(" ");
  const sizes = [0, 1e-300, 1e-9, 0.016, 0.3, 1 - 1e-9, 1, 1 + 1e-9, 2.4, 5.9, 30, 710, 1e200];
  const x = tensor(
    [...sizes, Infinity, NaN].flatMap((size) => [size, -size]),
    { dtype: "float64" },
  );
  const fn = (y) => names.map((name) => y[name]());
  const actual = await runWithOrt(await sessionOf(await saved(fn, { inputs: [x] })), [x]);
  fn(x).forEach((expected, i) => {
    const isClose = actual[i].isclose(expected, { rtol: 1e-14, atol: 0, equalNan: true });
    assert.equal(x.maskedSelect(isClose.logicalNot()).toArray(), [], names[i]);
  });
});

for (const [name, description] of Object.entries(halves)) {
  for (const [use, apply] of Object.entries(uses)) {
    test(`${name}, ${use}`, async () => {
      for (const [batch, opset] of [[1], ["n"], [1, 13], ["n", 21]] as const) {
        const { model: loaded, input } = await loadHalf(description, batch);
        const model = apply(loaded);
        const inputs = model === loaded ? undefined : [input(1)];
        const path = await saved(model, { inputs, opset });
        const widened = description.types.map((type) => dtypeOf(type));
        assert.equal(contentsOf(path).interface, inputs ? widened : description.types);
        // onnxruntime-node has no tensors of bfloat16.
        if (name === "bfloat16" && !inputs) written.set(path, name);
        else
          await assertOrtAgrees(name, path, model, [[input(5)]], name === "bfloat16" ? 0.03 : 0.01);
      }
    });
  }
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
  const input = JSON.stringify([...written.keys()]);
  const { status, stdout, stderr } = spawnSync(PYTHON, ["-c", CHECKER], {
    input,
    encoding: "utf8",
  });
  assert.is(status, 0, stderr);
  const names = [...written.values()];
  const problems = JSON.parse(stdout).flatMap((text, i) => (text ? `${names[i]}: ${text}` : []));
  assert.equal(problems, []);
});

test.run();
