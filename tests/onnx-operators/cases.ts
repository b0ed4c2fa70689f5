// Runs one case of ONNX's test suite: a folder with a model and its inputs and outputs.

import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { compile, onnx, type Tensor, trace } from "gradsmith";
import { Reader } from "protobufjs/minimal";
import { fromValues } from "../../autograd";
import { isFloat } from "../../kernels/base/dtype";
import { GradsmithError, GraphError } from "../../kernels/base/errors";
import { formatSpec, sameSpec } from "../../kernels/base/shape";
import { decodeModel, decodeTensor } from "../../src/formats/onnx/proto/codec";
import { codeOf } from "../../src/formats/onnx/proto/data-types";
import type { TypeProto } from "../../src/formats/onnx/proto/messages";
import { toTensor } from "../../src/formats/onnx/proto/tensors";

type Data = Tensor | Tensor[] | null;

export interface Outcome {
  readonly verdict: "passed" | "refused" | "wrong";
  readonly reason?: string;
  /** Whether it also passed under `compile`. */
  readonly compiled?: boolean;
}

/** The fields of SequenceProto and OptionalProto that hold a tensor and a sequence. */
const [TENSOR_FIELD, SEQUENCE_FIELD] = [3, 5];

function fieldsOf(bytes: Uint8Array, field: number): Uint8Array[] {
  const found: Uint8Array[] = [];
  for (const reader = Reader.create(bytes); reader.pos < reader.len;) {
    const tag = reader.uint32();
    if (tag >>> 3 === field) found.push(reader.bytes());
    else reader.skipType(tag & 7);
  }
  return found;
}

const isBfloat16 = (type: TypeProto | null): boolean =>
  type?.tensorType?.elemType === codeOf("bfloat16");

function decode(bytes: Uint8Array, type: TypeProto | null): Data {
  if (type?.optionalType) {
    const { elemType } = type.optionalType;
    const [held] = fieldsOf(bytes, elemType?.sequenceType ? SEQUENCE_FIELD : TENSOR_FIELD);
    return held ? decode(held, elemType) : null;
  }
  if (type?.sequenceType)
    return fieldsOf(bytes, TENSOR_FIELD).map((x) => decode(x, null) as Tensor);
  const message = decodeTensor(bytes);
  // Old suites store the bits of bfloat16 as uint16.
  if (isBfloat16(type)) message.dataType = codeOf("bfloat16");
  return toTensor("test data", message);
}

/** How `actual` differs from `expected`, by the rule and the tolerances of ONNX's own runner. */
function difference(actual: Data, expected: Data, rtol: number, atol: number): string | undefined {
  if (!actual || !expected) return actual === expected ? undefined : "only one is empty";
  if (Array.isArray(actual) || Array.isArray(expected)) {
    if (!Array.isArray(actual) || !Array.isArray(expected)) return "only one is a sequence";
    if (actual.length !== expected.length) return `${actual.length} values, not ${expected.length}`;
    return actual.map((x, i) => difference(x, expected[i], rtol, atol)).find(Boolean);
  }
  if (!sameSpec(actual, expected)) return `${formatSpec(actual)}, not ${formatSpec(expected)}`;
  const [found, wanted] = [actual.data(), expected.data()];
  for (let i = 0; i < found.length; i++) {
    if (found[i] === wanted[i] || Object.is(found[i], wanted[i])) continue;
    const allowed = atol + rtol * Math.abs(Number(wanted[i]));
    const error = Math.abs(Number(found[i]) - Number(wanted[i]));
    if (isFloat(actual.dtype) && allowed < Infinity && error <= allowed) continue;
    return `element ${i} is ${found[i]}, not ${wanted[i]}`;
  }
  return undefined;
}

/** The suite passes even shapes and axes as inputs. If a trace needs them, they become constants. */
function runCompiled(model: onnx.Model, inputs: Data[]): Data | undefined {
  const constant = (x: Data): Data =>
    x && !Array.isArray(x) ? fromValues(x.storage.values, x.shape, x.dtype) : x;
  for (const count of new Set([inputs.length, Math.min(inputs.length, 1)])) {
    const forward = (...given: Data[]): Data =>
      model.forward<Data>(...given, ...inputs.slice(count).map(constant));
    try {
      trace(forward, inputs.slice(0, count));
      return compile(forward)(...inputs.slice(0, count));
    } catch (error) {
      if (!(error instanceof GraphError) || !error.message.includes("trace")) throw error;
    }
  }
  return undefined;
}

/** An error that is meant for the user, as opposed to a crash that was caught. */
function isRefusal(error: unknown): error is GradsmithError {
  return error instanceof GradsmithError && !error.message.includes("cannot run:");
}

export function readGraph(folder: string): NonNullable<ReturnType<typeof decodeModel>["graph"]> {
  const { graph } = decodeModel(readFileSync(join(folder, "model.onnx")));
  if (!graph) throw new Error(`${folder} has no graph.`);
  return graph;
}

export async function runCase(folder: string): Promise<Outcome> {
  const files = readdirSync(folder);
  const { rtol = 1e-3, atol = 1e-7 } = files.includes("data.json")
    ? JSON.parse(readFileSync(join(folder, "data.json"), "utf8"))
    : {};
  let [stage, compiled] = ["eagerly", true];
  try {
    const model = await onnx.load(readFileSync(join(folder, "model.onnx")));
    const { input, output } = readGraph(folder);
    const given = input.filter(({ name }) => model.inputNames.includes(name));
    for (const set of files.filter((name) => name.startsWith("test_data_set"))) {
      const read = (kind: string, values: typeof input): Data[] =>
        values.map(({ type }, i) =>
          decode(readFileSync(join(folder, set, `${kind}_${i}.pb`)), type),
        );
      const [inputs, outputs] = [read("input", given), read("output", output)];
      const tolerances = output.map(({ type }) =>
        isBfloat16(type) ? Math.max(rtol, 2 ** -6) : rtol,
      );
      const stages = {
        eagerly: () => model.forward<Data>(...inputs),
        compiled: () => runCompiled(model, inputs),
        "compiled in pieces where it must be": () => compile(model)(...inputs),
      };
      for (stage of Object.keys(stages)) {
        const actual: Data | undefined = stages[stage]();
        compiled &&= actual !== undefined;
        if (actual === undefined) continue;
        const results = outputs.length === 1 ? [actual] : (actual as Data[]);
        const fault = outputs
          .map((y, i) => difference(results[i], y, tolerances[i], atol))
          .find(Boolean);
        if (fault) return { verdict: "wrong", reason: `${stage}, ${fault}` };
      }
    }
    return { verdict: "passed", compiled };
  } catch (error) {
    if (stage === "eagerly" && isRefusal(error)) {
      return { verdict: "refused", reason: error.message };
    }
    return { verdict: "wrong", reason: `${stage}, ${error}` };
  }
}
