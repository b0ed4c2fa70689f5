// Turns a table of cases into tests against PyTorch. tests/fixtures/pytorch/cases.py is the other
// half: it says which arguments each case gets.

import { join } from "node:path";
import { manualSeed, nn, setBackend, Tensor } from "gradsmith";
import { suite } from "uvu";
import * as assert from "uvu/assert";
import { checkSample, gradcheckSample, type Case } from "./check";
import { rounding } from "./compare";
import { loadFixture, mapLeaves, type Sample } from "./fixture";
import { backends, modes } from "./modes";

type Cases = Record<string, Case>;

const words = (names: string) => names.trim().split(/\s+/);

/** A case for each Tensor method in a list of names. The first argument is the tensor. */
export function methods(names: string): Cases {
  const call = (name: string) => [name, (x: Tensor, ...args: unknown[]) => x[name](...args)];
  return Object.fromEntries(words(names).map(call));
}

/** A case for each function of `namespace`, such as `F`, in a list of names. */
export function functions(namespace: object, names: string): Cases {
  return Object.fromEntries(words(names).map((name) => [name, namespace[name]]));
}

/** A case for each class of `nn` in a list of names. */
export function layers(names: string): Cases {
  const build = (name: string) => [name, { layer: (...args: unknown[]) => new nn[name](...args) }];
  return Object.fromEntries(words(names).map(build));
}

export function describeSample({ layer, args }: Sample): string {
  const brief = (leaf: unknown) =>
    leaf instanceof Tensor ? `${leaf.dtype}[${leaf.shape}]` : String(leaf);
  const call = layer ? { new: layer.args, training: layer.training, args } : args;
  return JSON.stringify(mapLeaves(call, brief)).replaceAll('"', "").slice(0, 300);
}

/** Checks every sample, and reports all that fail. */
async function checkAll(samples: Sample[], check: (sample: Sample) => unknown): Promise<void> {
  const failures: string[] = [];
  for (const sample of samples) {
    manualSeed(0);
    try {
      await check(sample);
    } catch (error) {
      failures.push(`${describeSample(sample)}: ${error.message}`);
    }
  }
  assert.ok(failures.length === 0, failures.join("\n    "));
}

/** Tests `cases` against tests/fixtures/pytorch/`topic`.safetensors. */
export function parity(topic: string, cases: Cases, { tolerance = rounding } = {}): void {
  const test = suite(`PyTorch: ${topic}`);
  let fixture: Record<string, Sample[]>;

  test.before(async () => {
    fixture = await loadFixture(join(__dirname, `../../fixtures/pytorch/${topic}.safetensors`));
  });
  test.after(() => setBackend(backends[0]));

  test("both sides have the same cases", () => {
    assert.equal(Object.keys(cases).sort(), Object.keys(fixture).sort());
  });

  for (const [name, subject] of Object.entries(cases)) {
    for (const [modeName, { mode, backends: chosen }] of Object.entries(modes)) {
      for (const backend of chosen) {
        test(`${name} (${modeName}, ${backend})`, async () => {
          await setBackend(backend);
          await checkAll(fixture[name], (sample) => checkSample(subject, sample, mode, tolerance));
          // Once is enough: this is about the formulas, which every backend shares.
          if (backend === backends[0] && modeName === "eager") {
            await checkAll(fixture[name], (sample) => gradcheckSample(subject, sample));
          }
        });
      }
    }
  }
  test.run();
}
