// Holds every backend, instruction set and thread count to the reference, kernel by kernel.
//
// GRADSMITH_TEST_RUNS is the number of cases for each kernel, GRADSMITH_TEST_SEED picks other
// cases, and GRADSMITH_TEST_KERNELS is a list of names, separated by commas, to keep to.

import fc from "fast-check";
import { test } from "uvu";
import * as assert from "uvu/assert";
import type { Backend } from "../../kernels/backend";
import { isFloat } from "../../kernels/base/dtype";
import { nativeBackend, nativeInfo, setNativeIsa, setNativeThreads } from "../../kernels/native";
import { referenceBackend } from "../../kernels/reference";
import type { KernelName } from "../../kernels/signatures";
import { wasmBackend } from "../../kernels/wasm";
import type { Case } from "./case";
import { generators } from "./cases";
import { check, describe, expectationOf } from "./check";
import { Draw } from "./draw";

interface Target {
  readonly label: string;
  readonly backend: Backend;
  select?(): void;
  mustAccept(name: KernelName, call: Case): boolean;
}

const runs = Number(process.env.GRADSMITH_TEST_RUNS ?? 64);
const seed = Number(process.env.GRADSMITH_TEST_SEED ?? 1);
const allNames = Object.keys(referenceBackend.kernels) as KernelName[];
const names = (process.env.GRADSMITH_TEST_KERNELS?.split(",") as KernelName[]) ?? allNames;

const products = ["matmul", "linear", "conv", "convGradInput", "convGradWeight"];

const portableTargets: Target[] = [
  // The reference too has to cope with views, uninitialised outputs and aliases.
  { label: "reference", backend: referenceBackend, mustAccept: () => true },
  {
    label: "wasm",
    backend: wasmBackend,
    mustAccept: (name, { dtype, inputs }) =>
      products.includes(name) && dtype === "float32" && inputs.every((x) => x.values.length > 0),
  },
];

function nativeTarget(isa: string, threads: number): Target {
  return {
    label: `native (${isa}, ${threads} threads)`,
    backend: nativeBackend,
    select() {
      setNativeIsa(isa);
      if (nativeInfo().threads !== threads) setNativeThreads(threads);
    },
    // A collective is a call into JavaScript, so it has no native command.
    mustAccept: (name, { dtype }) => isFloat(dtype) && name !== "collective",
  };
}

async function withTargets(work: (targets: Target[]) => void): Promise<void> {
  await wasmBackend.init?.();
  nativeBackend.init?.();
  const { isa, isas, threads } = nativeInfo();
  try {
    work([
      ...portableTargets,
      ...[1, 3].flatMap((count) => isas.map((each) => nativeTarget(each, count))),
    ]);
  } finally {
    setNativeIsa(isa);
    setNativeThreads(threads);
  }
}

function checkEverywhere(targets: Target[], name: KernelName, draw: Draw): void {
  const call: Case = generators[name](draw);
  // Odd margins also put the arrays off any vector boundary.
  const margin = draw.pick([0, 67, 65]);
  const expectation = expectationOf(name, call);
  for (const { label, backend, select, mustAccept } of targets) {
    try {
      select?.();
      const isAccepted = check(backend, name, call, expectation, margin);
      // A backend may leave it to the reference to word an error.
      if (!isAccepted && "outputs" in expectation && mustAccept(name, call))
        throw new Error("declined");
    } catch (cause) {
      const reason = cause instanceof Error ? cause.message : cause;
      throw new Error(`${name} on ${label}: ${reason}\n${describe(call)}`, { cause });
    }
  }
}

/** Each kernel gets cases of its own, which stay the same when other kernels come and go. */
function seedFor(name: string): number {
  return [...name].reduce((hash, letter) => (Math.imul(hash, 31) + letter.charCodeAt(0)) | 0, seed);
}

for (const name of names) {
  test(`${name} agrees on every backend`, () =>
    withTargets((targets) => {
      assert.ok(generators[name], `${name} has no generator in tests/kernels/cases`);
      const property = fc.property(fc.gen(), (generate) =>
        checkEverywhere(targets, name, new Draw(generate)),
      );
      const result = fc.check(property, { numRuns: runs, seed: seedFor(name), unbiased: true });
      if (result.failed) throw result.errorInstance;
    }));
}

test.run();
