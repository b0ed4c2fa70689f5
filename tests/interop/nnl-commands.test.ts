// nnc's own example models pass `gradsmith test`, and each project of `gradsmith new` runs.

import * as fs from "node:fs";
import { join } from "node:path";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { bin } from "../../package.json";
import { scratch } from "../formats/support";
import { ROOT, succeed } from "../support/process";
import { lacks, probe } from "./peers";

const MODELS = join(process.env.GRADSMITH_TEST_DATA ?? "", "nnl");

const gradsmith = (cwd: string, ...args: string[]) =>
  succeed(process.execPath, [join(ROOT, bin.gradsmith), ...args], { cwd });

if (process.env.GRADSMITH_TEST_DATA && fs.existsSync(MODELS)) {
  for (const name of ["model", "mnist", "resnet_block"]) {
    test(`${name}.nnl passes at 1e-5`, async () => {
      const [source, input, expected] = [
        `${name}.nnl`,
        "test_input.npy",
        "expected_output.npy",
      ].map((file) => join(MODELS, name, file));
      const output = await gradsmith(
        ROOT,
        "test",
        source,
        "--input",
        input,
        "--expected",
        expected,
      );
      assert.match(output, /^PASS: .* tolerance 1\.0e-5/);
    });
  }
} else {
  lacks("GRADSMITH_TEST_DATA does not name a folder that has nnc's examples in nnl/.");
}

const toolchains = {
  rust: ["cargo", "--version"],
  go: ["go", "version"],
  cpp: ["make", "--version"],
  python: ["python3", "--version"],
};

for (const [language, [program, ...args]] of Object.entries(toolchains)) {
  if (!probe(program, args, `The ${language} project needs it.`)) continue;
  test(`the ${language} project builds offline and runs, as its README says`, async () => {
    const folder = scratch();
    await gradsmith(folder, "new", "my demo", "--project", language);
    const cwd = join(folder, "my demo");
    const [, command] = /```sh\n(.*)/.exec(fs.readFileSync(join(cwd, "README.md"), "utf8")) ?? [];
    const env = { CARGO_NET_OFFLINE: "true", GOPROXY: "off", GOTOOLCHAIN: "local" };
    const output = await succeed("sh", ["-c", command], { cwd, env, timeout: 300_000 });
    // The softmax of the scores 0, 4 and 3.
    assert.match(output, /^output: 0\.0132 0\.7214 0\.2654$/m);
  });
}

test.run();
