// ONNX's test suite in fixed point, in int8 and with trainable quantizers. A case is either refused
// or near what the suite expects.

import { existsSync, readdirSync, readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { noGrad, onnx, type Tensor } from "gradsmith";
import { FixedQuantizer, prepareQat, quantize, toFixed } from "gradsmith/quantize";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { isFloat } from "../../kernels/dtype";
import { GradsmithError } from "../../kernels/errors";
import { sizeOf } from "../../kernels/shape";
import { decodeModel, decodeTensor, encodeModel } from "../../src/formats/onnx/proto/codec";
import { toTensor } from "../../src/formats/onnx/proto/tensors";
import { valuesIn } from "../../src/quantize/fixed/design";
import { scratch } from "../formats/support";
import { succeed } from "../support/process";
import { hasPython, lacks, PYTHON } from "./peers";

const DEBIAN = "/usr/share/libonnx-testdata/data";

interface Case {
  readonly model: onnx.Model;
  readonly inputs: Tensor[];
  readonly expected: Tensor[];
}

/** `undefined` where `attempt` gives an error that is meant for the user. */
async function unlessRefused<Result>(attempt: () => Result) {
  try {
    return await attempt();
  } catch (error) {
    if (error instanceof GradsmithError) return undefined;
    throw error;
  }
}

/** How far the outputs are from the expected ones that are finite, against the largest of those. */
function errorOf(outputs: Tensor | Tensor[], expected: Tensor[]): number {
  const errors = [outputs].flat().map((y, i) => {
    if (sizeOf(y.shape) !== sizeOf(expected[i].shape)) return Infinity;
    const [found, wanted] = [y, expected[i]].map(valuesIn);
    let [error, size] = [0, 1];
    wanted.forEach((value, at) => {
      if (!Number.isFinite(value)) return;
      error = Math.max(error, Math.abs(found[at] - value));
      if (isFloat(expected[i].dtype)) size = Math.max(size, Math.abs(value));
    });
    return error / size;
  });
  return Math.max(...errors);
}

/** The case as it is, with its shapes and axes as initializers, and with its weights as those too. */
async function variantsOf(folder: string): Promise<[string, Case][]> {
  const proto = decodeModel(readFileSync(join(folder, "model.onnx")));
  const graph = proto.graph!;
  const given = graph.input.filter(({ name }) => graph.initializer.every((x) => x.name !== name));
  if (![...given, ...graph.output].every(({ type }) => type?.tensorType)) return [];
  const [messages, results] = Object.entries({ input: given, output: graph.output }).map(
    ([kind, values]) =>
      values.map(({ name }, i) =>
        Object.assign(decodeTensor(readFileSync(join(folder, `test_data_set_0/${kind}_${i}.pb`))), {
          name,
        }),
      ),
  );
  const [tensors, expected] = [messages, results].map((each) =>
    each.map((message) => toTensor("test data", message)),
  );
  const kinds = {
    inputs: tensors.map(() => true),
    "constant integers": tensors.map(({ dtype }, i) => i === 0 || isFloat(dtype)),
    initializers: tensors.map((_, i) => i === 0),
    "a constant first": tensors.map((_, i) => i === Math.min(1, tensors.length - 1)),
  };
  const variants: [string, Case][] = [];
  const seen = new Set<string>();
  for (const [kind, isInput] of Object.entries(kinds)) {
    if (tensors.length === 0 || seen.has(`${isInput}`)) continue;
    seen.add(`${isInput}`);
    const input = given.filter((_, i) => isInput[i]);
    const initializer = [...graph.initializer, ...messages.filter((_, i) => !isInput[i])];
    const model = await onnx.load(
      encodeModel({ ...proto, graph: { ...graph, input, initializer } }),
    );
    const inputs = tensors.filter((_, i) => isInput[i]);
    // Where even float differs from the suite is the subject of onnx-suite.test.ts.
    if (
      errorOf(
        noGrad(() => model.forward(...inputs)),
        expected,
      ) < 1e-3
    )
      variants.push([kind, { model, inputs, expected }]);
  }
  return variants;
}

const FINE = new FixedQuantizer("fixed<32,16,RND,SAT>");

/** Each gives the outputs of a case, and has the largest error that its rounding explains. */
const methods: Record<string, [(each: Case) => Tensor | Tensor[] | undefined, number]> = {
  fixed: [
    ({ model, inputs }) =>
      toFixed(model, inputs, { precision: "fixed<22,10,RND>" })
        .tuned(...inputs)
        .run(...inputs),
    2e-3,
  ],
  int8: [
    ({ model, inputs }) => quantize(model, { calibration: [inputs] }).forward(...inputs),
    0.03,
  ],
  qat: [({ model, inputs }) => prepareQat(model, inputs).forward(...inputs), 0.03],
  quantizers: [
    ({ model, inputs }) =>
      prepareQat(model, inputs, { weights: FINE, inputs: FINE }).forward(...inputs),
    2e-3,
  ],
};

async function check(title: string, folder: string, known: Record<string, number>): Promise<void> {
  const counts = Object.fromEntries(Object.keys(methods).map((method) => [method, 0]));
  const wrong: string[] = [];
  for (const name of readdirSync(folder)) {
    const t0 = process.cpuUsage().user;
    for (const [kind, each] of (await unlessRefused(() => variantsOf(join(folder, name)))) ?? []) {
      for (const [method, [run, tolerance]] of Object.entries(methods)) {
        if (method !== "fixed" && each.model.parameters().length === 0) continue;
        const outputs = await unlessRefused(() => noGrad(() => run(each))).catch((error) => {
          wrong.push(`${name}, with ${kind}, in ${method}: ${error.stack.slice(0, 400)}`);
        });
        if (!outputs) continue;
        const error = errorOf(outputs, each.expected);
        if (error <= tolerance) counts[method]++;
        else wrong.push(`${name}, with ${kind}, in ${method}: ${error}`);
      }
    }
    if (process.cpuUsage().user - t0 > 1e6) console.log("SLOW", name, process.cpuUsage().user - t0);
  }
  console.log(`\n${title}:`, counts, wrong.join("\n"), process.cpuUsage());
  assert.equal(wrong.length, 0, "answered wrongly");
  for (const [method, count] of Object.entries(known))
    assert.ok(counts[method] >= count, `${count} used to pass in ${method}`);
}

if (existsSync(DEBIAN)) {
  for (const name of ["node", "pytorch-converted", "pytorch-operator"])
    test(`the ${name} cases`, () => check(name, join(DEBIAN, name), {}));
} else {
  lacks(`${DEBIAN} does not exist. Install libonnx-testdata.`);
}
test("gen", () => check("gen", "/tmp/fixed-gen", {}));

test.run();
