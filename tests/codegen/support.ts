// What the tests of the compiler share.

import { spawnSync } from "node:child_process";
import fc from "fast-check";
import { noGrad, tensor, type Tensor } from "gradsmith";
import * as assert from "uvu/assert";
import type { NdArray } from "../../kernels/backend";
import { arrayClasses, bytesOf } from "../../kernels/base/dtype";
import { byteSizeOf, sizeOf, type Spec } from "../../kernels/base/shape";
import type { KernelName } from "../../kernels/signatures";
import type { Case } from "../kernels/case";
import { generators } from "../kernels/cases";
import { Draw } from "../kernels/draw";
import { assertClose } from "../onnx/models";

export const STRICT = "-Wall -Wextra -Werror";

/** Runs `work` with other environment variables. */
export async function withSettings<Result>(settings: object, work: () => Promise<Result>) {
  const before = Object.keys(settings).map((name) => [name, process.env[name]]);
  Object.assign(process.env, settings);
  try {
    return await work();
  } finally {
    for (const [name, value] of before) {
      if (value === undefined) delete process.env[name];
      else process.env[name] = value;
    }
  }
}

/** Calls of a kernel that have something to compute. */
export function casesOf(name: KernelName, count: number): Case[] {
  const seed = Number(process.env.GRADSMITH_TEST_SEED ?? 1) * 1000 + name.length;
  return fc
    .sample(fc.gen(), { numRuns: count, seed, unbiased: true })
    .map((generate): Case => generators[name](new Draw(generate)))
    .filter(({ outputs }) => outputs.some(({ shape }) => sizeOf(shape) > 0));
}

export function feedTo([program, ...args]: string[], input: Uint8Array) {
  const { status, signal, stdout, stderr } = spawnSync(program, args, {
    input,
    maxBuffer: Infinity,
    timeout: 300_000,
  });
  return { ending: signal ?? status, stdout, stderr: String(stderr) };
}

export const recordOf = (inputs: Tensor[]) => Buffer.concat(inputs.map((x) => bytesOf(x.data())));

/** The arrays that an executable answers a record with. */
export function answerOf(command: string[], record: Uint8Array, specs: readonly Spec[]): NdArray[] {
  const { ending, stdout, stderr } = feedTo(command, record);
  assert.is(ending, 0, stderr);
  let end = 0;
  const arrays = specs.map((spec) => {
    const { buffer } = new Uint8Array(stdout.subarray(end, (end += byteSizeOf(spec))));
    const values = new arrayClasses[spec.dtype](buffer, 0, sizeOf(spec.shape));
    return { shape: spec.shape, dtype: spec.dtype, values };
  });
  assert.is(stdout.length, end);
  return arrays;
}

export interface Sample {
  readonly forward: (...inputs: Tensor[]) => Tensor | Tensor[];
  readonly inputs: Tensor[];
}

export const eagerly = ({ forward, inputs }: Sample) => [noGrad(() => forward(...inputs))].flat();

export function assertAgree(actual: Tensor[], expected: Tensor[]) {
  assert.is(actual.length, expected.length);
  expected.forEach((y, i) => {
    assert.is(actual[i].dtype, y.dtype);
    assertClose(actual[i], y, `output ${i}`, y.dtype === "float32" ? 2e-5 : 0);
    if (y.dtype === "float64") assert.ok(actual[i].sub(y).abs().le(1e-11).all().item());
  });
}

export function assertServes(command: string[], sample: Sample) {
  const expected = eagerly(sample);
  const answer = answerOf(command, recordOf(sample.inputs), expected);
  assertAgree(
    answer.map(({ values, shape, dtype }) => tensor(values, { shape, dtype })),
    expected,
  );
}

/** Several models as one, which takes one run of the compiler. */
export function together(samples: Sample[]): Sample {
  return {
    inputs: samples.flatMap(({ inputs }) => inputs),
    forward: (...all) =>
      samples.flatMap(({ forward, inputs }) => forward(...all.splice(0, inputs.length))),
  };
}
