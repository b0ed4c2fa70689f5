// The examples of NNL run on dist/, and the files that they write give their expected outputs.

import { join } from "node:path";
import { loadNpy, nnl } from "gradsmith";
import { suite } from "uvu";
import * as assert from "uvu/assert";
import { scratch } from "../formats/support";
import { assertClose } from "../nnl/support";
import { ROOT, succeed } from "../support/process";

const test = suite("NNL examples");

async function runExample(name: string) {
  const cwd = scratch();
  const script = join(ROOT, `examples/nnl/${name}.ts`);
  const env = { TSX_TSCONFIG_PATH: join(ROOT, "examples/tsconfig.json"), GRADSMITH_THREADS: "1" };
  const loader = join(ROOT, "node_modules/tsx/dist/loader.mjs");
  const output = await succeed(process.execPath, ["--import", loader, script], { cwd, env });
  const file = (base: string) => join(cwd, "out", name, base);
  const model = await nnl.load(file(`${name}.nnl`));
  const actual = model.forward(await loadNpy(file("test_input.npy")));
  assertClose(actual, await loadNpy(file("expected_output.npy")));
  return output;
}

for (const [name, least] of Object.entries({ mlp: 0.95, cnn: 0.75 })) {
  test(`${name} learns`, async () => {
    const output = await runExample(name);
    assert.ok(Number(/accuracy: (\S+)/.exec(output)?.[1]) > least, output);
  });
}

test("residual-block has its shortcut", async () => {
  assert.match(await runExample("residual-block"), "[input, bn2] -> add_1;");
});

test("onnx-round-trip keeps its results", async () => {
  const differences = (await runExample("onnx-round-trip")).match(/(?<=differs by )\S+/g) ?? [];
  assert.equal(
    differences.map((text) => Number(text) < 1e-5),
    [true, true, true],
  );
});

test.run();
