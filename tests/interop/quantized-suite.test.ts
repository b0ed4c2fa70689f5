// ONNX's test suite in fixed point, in int8 and with trainable quantizers. A case is either refused
// or near what the suite expects.

import { existsSync, readdirSync, readFileSync, rmSync } from "node:fs";
import { basename, join } from "node:path";
import { noGrad, onnx, type Tensor } from "gradsmith";
import { FixedQuantizer, prepareQat, quantize, toFixed } from "gradsmith/quantize";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { isFloat } from "../../kernels/base/dtype";
import { GradsmithError } from "../../kernels/base/errors";
import { sizeOf } from "../../kernels/base/shape";
import { decodeModel, decodeTensor, encodeModel } from "../../src/formats/onnx/proto/codec";
import { toTensor } from "../../src/formats/onnx/proto/tensors";
import { valuesIn } from "../../src/codegen/hls/design";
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

/** The case as it is, and with some of its inputs as initializers, which take other paths. */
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

/** Cases that rounding to any precision takes far from the suite. They never count as passed. */
const DIFFERENCES: readonly (readonly [names: RegExp, why: string])[] = [
  [/^test_dynamicquantizelinear/, "A value lies half way between two levels"],
  [/^test_log1p_near_negative_one/, "Its input is nearer to the pole than a step"],
  [
    /^test_attention_.*(fullymasked|softmax_precision|rank4_mask)/,
    "It looks for rows of -Infinity",
  ],
  [/^test_operator_add(constant|_.*broadcast)$/, "It has numbers far beyond 2^64"],
];

const FIXED_TOLERANCE = 2e-3;
const FINE = new FixedQuantizer("fixed<32,16,RND,SAT>");

function inFixedPoint({ model, inputs, expected }: Case): Tensor[] {
  const fixed = toFixed(model, inputs, { precision: "fixed<22,8,RND,SAT>" });
  const outputs = fixed.run(...inputs);
  if (errorOf(outputs, expected) <= FIXED_TOLERANCE) return outputs;
  // The values of some cases need more integer bits, or more fraction bits.
  return fixed.tuned(...inputs).run(...inputs);
}

/** Each gives the outputs of a case, and has the largest error that its rounding explains. */
const methods: Record<string, [run: (each: Case) => Tensor | Tensor[], tolerance: number]> = {
  fixed: [inFixedPoint, FIXED_TOLERANCE],
  int8: [
    ({ model, inputs }) => quantize(model, { calibration: [inputs] }).forward(...inputs),
    0.03,
  ],
  qat: [({ model, inputs }) => prepareQat(model, inputs).forward(...inputs), 0.03],
  quantizers: [
    ({ model, inputs }) =>
      prepareQat(model, inputs, { weights: FINE, inputs: FINE }).forward(...inputs),
    FIXED_TOLERANCE,
  ],
};

/** Runs every variant of the cases, and holds the counts of those that pass to the `known` ones. */
async function check(title: string, folders: string[], known: Record<string, number>) {
  const counts = Object.fromEntries(Object.keys(methods).map((method) => [method, 0]));
  const wrong: string[] = [];
  for (const folder of folders) {
    const name = basename(folder);
    for (const [kind, each] of (await unlessRefused(() => variantsOf(folder))) ?? []) {
      for (const [method, [run, tolerance]] of Object.entries(methods)) {
        if (method !== "fixed" && each.model.parameters().length === 0) continue;
        const outputs = await unlessRefused(() => noGrad(() => run(each)));
        if (!outputs) continue;
        const error = errorOf(outputs, each.expected);
        if (error <= tolerance) counts[method]++;
        else if (!DIFFERENCES.some(([names]) => names.test(name)))
          wrong.push(`${name}, with ${kind}, in ${method}: off by ${error}`);
      }
    }
  }
  console.log(`\n${title}: ${JSON.stringify(counts)} pass`);
  assert.equal(wrong, [], "answered wrongly");
  for (const [method, count] of Object.entries(known))
    assert.ok(counts[method] >= count, `${count} used to pass in ${method}`);
}

const casesIn = (folder: string): string[] => readdirSync(folder).map((name) => join(folder, name));

if (hasPython("onnx")) {
  test("the node cases that the onnx package generates", async () => {
    const folder = scratch();
    try {
      await succeed(PYTHON, [join(__dirname, "onnx-suite/generate.py"), folder]);
      // The others would take minutes: they repeat Debian's, or spell an operator out in others.
      const isNew = (path: string): boolean =>
        !path.includes("_expanded") && !existsSync(join(DEBIAN, "node", basename(path)));
      await check("generated", casesIn(folder).filter(isNew), {
        fixed: 701,
        int8: 32,
        qat: 32,
        quantizers: 53,
      });
    } finally {
      rmSync(folder, { recursive: true, force: true });
    }
  });
}

if (existsSync(DEBIAN)) {
  test("the cases of libonnx-testdata", () => {
    const groups = ["node", "pytorch-converted", "pytorch-operator"];
    return check(
      "Debian",
      groups.flatMap((group) => casesIn(join(DEBIAN, group))),
      { fixed: 1068, int8: 55, qat: 55, quantizers: 63 },
    );
  });
} else {
  lacks(`${DEBIAN} does not exist. Install libonnx-testdata.`);
}

test.run();
