// The real nnc compiles what nnl.save writes, and agrees. GRADSMITH_NNC names the program.

import { join } from "node:path";
import { manualSeed, nnl, randn } from "gradsmith";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { layerTypes } from "../../src/formats/nnl/checks/layer-types";
import { scratch } from "../formats/support";
import { cases, randomCase } from "../nnl/models";
import { saved } from "../nnl/support";
import { run } from "../support/process";
import { probe } from "./peers";

const NNC = process.env.GRADSMITH_NNC || "nnc";
const SEEDS = Number(process.env.GRADSMITH_SEEDS ?? 30);

/** These came with nnc 0.9, and the newest on crates.io is 0.8. */
const NEWER_LAYERS = /= (LRN|FakeQuant)\(/;

const version = probe(NNC, ["--version"], "Run `cargo install nnlang`, or set GRADSMITH_NNC.");

/** nnc 0.8 looks for the weights from its working folder. */
const nncTest = (cwd: string) =>
  run(
    NNC,
    ["test", "model.nnl", "--input", "test_input.npy", "--expected", "expected_output.npy"],
    { cwd },
  );

async function assertAgrees({ folder, source }: { folder: string; source: string }) {
  const { ending, stderr } = await nncTest(folder);
  assert.ok(ending === 0 && /^PASS/m.test(stderr) && !/W00\d/.test(stderr), stderr + source);
}

if (version) {
  const written = new Set<string>();

  for (const [name, make] of Object.entries(cases)) {
    test(`nnc: ${name}`, async () => {
      manualSeed(2);
      const files = await saved(make());
      for (const [, type] of files.source.matchAll(/= (\w+)\(/g)) written.add(type);
      if (!/ 0\.8\./.test(version) || !NEWER_LAYERS.test(files.source)) return assertAgrees(files);
      const { ending, stderr } = await nncTest(files.folder);
      assert.ok(ending === 1 && stderr.includes("expected layer type"), stderr);
    });
  }

  test("those models have every layer type", () => {
    assert.equal([...written].sort(), Object.keys(layerTypes).sort());
  });

  test(`nnc: ${SEEDS} random architectures`, async () => {
    for (let seed = 1000; seed < 1000 + SEEDS; seed++)
      await assertAgrees(await saved(randomCase(seed)));
  });

  test("nnc: weights in an .npz, and an input of raw pixels", async () => {
    const folder = scratch();
    const inputs = [randn([1, 3, 7, 6]).abs().mul(100)];
    const options = { inputs, weights: join(folder, "w.npz"), testData: true };
    await nnl.save(cases["pixels from 0 to 255"]().model, join(folder, "model.nnl"), options);
    await assertAgrees({ folder, source: "" });
  });
}

test.run();
