// Holds the C of every kernel to the reference, on every instruction set and compiler. Each call gets
// exactly the scratch that the compiler counts on for that set, so one that needs more fails.
//
// GRADSMITH_TEST_SEED picks other cases.

import * as fs from "node:fs";
import { join } from "node:path";
import { test } from "uvu";
import type { NdArray } from "../../kernels/backend";
import { bytesOf } from "../../kernels/base/dtype";
import { nativeBackend, nativeInfo, setNativeIsa } from "../../kernels/native";
import type { Spec } from "../../kernels/base/shape";
import type { KernelName } from "../../kernels/signatures";
import { isElementwise } from "../../passes/graph/ir";
import { widthsOf } from "../../src/codegen/builds";
import { stepFor, trainingKernels } from "../../src/codegen/calls";
import { chooseInstructionSets, type Choice } from "../../src/codegen/targets";
import { sourceOf } from "../../src/codegen/text";
import { answerOf, casesOf, STRICT } from "../codegen/support";
import { scratch } from "../formats/support";
import { generators } from "../kernels/cases";
import { check, describe, expectationOf } from "../kernels/check";
import { succeed } from "../support/process";
import { compilers, probe } from "./peers";

/** The kernels whose scratch depends most on their shapes. */
const hungry = ["conv", "convGradInput", "matmul", "attention"];

const calls = (Object.keys(generators) as KernelName[])
  .filter((name) => !trainingKernels.includes(name))
  .flatMap((name) =>
    casesOf(name, hungry.includes(name) ? 60 : isElementwise(name) ? 4 : 10).map((call) => ({
      name,
      call: { ...call, aliases: undefined },
      expectation: expectationOf(name, call),
    })),
  )
  .filter(({ expectation }) => "outputs" in expectation);

/** One program that makes every call, with an input or output of its own for each array. */
function programFor(chosen: typeof calls, choice: Choice) {
  const [inputs, outputs] = [[], []];
  const operand = (list: object[], macro: string) => (array: Spec) => {
    const { shape, dtype } = array;
    return { shape, dtype, pointer: `${macro}(${list.push({ ...array, name: "" }) - 1})` };
  };
  const steps = chosen.map(({ name, call }, i) => {
    const step = stepFor(
      { name, op: name, attrs: { ...call.attrs } },
      call.inputs.map(operand(inputs, "INPUT")),
      call.outputs.map(operand(outputs, "OUTPUT")),
    );
    const bytes = step.scratch?.(widthsOf(choice, step.real)[0]) ?? 0;
    return { ...step, identifier: `step${i}`, about: name, region: { offset: 0, bytes } };
  });
  const workspaceBytes = Math.max(...steps.map(({ region }) => region.bytes));
  const signature = { prefix: "model", inputs, outputs, workspaceBytes };
  return { ...signature, steps, choice, weights: [], align: 64, mayOverlap: true };
}

/** `isa` is the addon's instruction set that rounds as this one does. A CPU without it only compiles. */
function holdToReference(
  label: string,
  isa: string,
  choice: Choice,
  [compiler, ...leading]: string[],
  runner: string[] = [],
) {
  const verb = isas.includes(isa) ? "agrees" : "compiles";
  test(`every kernel ${verb} as ${label}, from ${compiler}`, async () => {
    // float64 is plain C on every set, so once is enough.
    const chosen = calls.filter(({ call }) => isa === "scalar" || call.dtype !== "float64");
    const program = programFor(chosen, choice);
    const folder = scratch();
    const source = sourceOf(program, { main: true, embedding: "text" });
    await fs.promises.writeFile(join(folder, "model.c"), source);
    const flags = [
      ...leading,
      "-std=c11",
      "-O1",
      "-ffp-contract=off",
      "-static",
      "-Wfatal-errors",
      ...STRICT.split(" "),
    ];
    await succeed(compiler, [...flags, "model.c", "-lm"], { cwd: folder, timeout: 600_000 });
    if (!isas.includes(isa)) return;
    const record = Buffer.concat(program.inputs.map(({ values }) => bytesOf(values)));
    const answer = answerOf([...runner, join(folder, "a.out")], record, program.outputs);

    const replay = (_: unknown, outputs: readonly NdArray[]) =>
      outputs.forEach(({ values }) => bytesOf(values).set(bytesOf(answer.shift().values)));
    const { isa: before } = nativeInfo();
    setNativeIsa(isa);
    try {
      for (const { name, call, expectation } of chosen) {
        const backend = { name: label, kernels: { ...nativeBackend.kernels, [name]: replay } };
        try {
          check(backend, name, call, expectation, 0);
        } catch (cause) {
          throw new Error(`${name}: ${cause.message}\n${describe(call)}`, { cause });
        }
      }
    } finally {
      setNativeIsa(before);
    }
  });
}

const [x86, arm] = ["x86_64-linux-gnu", "aarch64-linux-gnu"];
const { isas } = nativeInfo();
const hasQemu = probe("qemu-aarch64", ["--version"], "Install qemu-user.");

for (const { arch, compiler } of compilers()) {
  if (arch === "x64") {
    holdToReference("plain C", "scalar", { compiled: [] }, compiler);
    holdToReference("AVX2", "avx2", chooseInstructionSets("generic", x86), compiler);
    holdToReference("AVX-512", "avx512", chooseInstructionSets("avx512", x86), compiler);
  } else if (hasQemu) {
    const neon = chooseInstructionSets("arm_neon", arm);
    holdToReference("NEON", isas[1], neon, compiler, ["qemu-aarch64"]);
  }
}

if (compilers().some(({ compiler }) => compiler[0] === "clang") && process.arch === "x64") {
  test("the list of the kernels' names is what the compiler finds", async () => {
    await succeed(process.execPath, ["scripts/generate-kernel-names.js", "--check"]);
  });
}

test.run();
