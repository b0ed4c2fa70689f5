// The built `gradsmith` command, as a shell would run it.

import { join } from "node:path";
import { suite } from "uvu";
import * as assert from "uvu/assert";
import { bin, version } from "../../package.json";
import { ROOT, run } from "../support/process";

const test = suite("gradsmith command");

const gradsmith = (args: string[], env = {}) =>
  run(process.execPath, [join(ROOT, bin.gradsmith), ...args], { env });

async function info(env = {}) {
  const { ending, stdout, stderr } = await gradsmith(["info"], env);
  assert.equal({ ending, stderr }, { ending: 0, stderr: "" });
  return stdout;
}

async function assertFails(args: string[], env: object, message: RegExp) {
  const { ending, stdout, stderr } = await gradsmith(args, env);
  assert.equal({ ending, stdout }, { ending: 1, stdout: "" });
  assert.match(stderr, message);
  assert.not.match(stderr, /^ +at /m);
}

test("--version prints the package's version", async () => {
  assert.equal(await gradsmith(["--version"]), { ending: 0, stdout: `${version}\n`, stderr: "" });
});

test("--help lists the commands, even under a bad setting", async () => {
  const { ending, stdout } = await gradsmith(["--help"], { GRADSMITH_BACKEND: "cuda" });
  assert.is(ending, 0);
  assert.match(stdout, /Usage: gradsmith[^]*\n {2}info /);
});

test("info shows the instruction set and threads in use", async () => {
  const text = await info({ GRADSMITH_ISA: "scalar", GRADSMITH_THREADS: "3" });
  assert.is(text, "backend: native\ninstruction set: scalar\nthreads: 3\n");
});

test("info says when another backend was asked for", async () => {
  const text = await info({ GRADSMITH_BACKEND: "reference" });
  assert.match(text, /^backend: reference\n[^]*addon not in use: .*GRADSMITH_BACKEND/);
});

test("info says why an addon does not load, and that wasm took over", async () => {
  const text = await info({ GRADSMITH_ADDON: "package.json" });
  assert.match(text, /^backend: wasm\n[^]*addon not in use: .*cannot load "package.json"/);
});

for (const [name, value] of [
  ["GRADSMITH_BACKEND", "cuda"],
  ["GRADSMITH_THREADS", "many"],
  ["GRADSMITH_THREADS", "-1"],
  ["GRADSMITH_ISA", "mmx"],
]) {
  test(`${name}=${value} fails with a message`, () =>
    assertFails(["info"], { [name]: value }, new RegExp(`^error: .*${name}.*${value}`)));
}

test("a wrong command line fails with a message", async () => {
  await assertFails([], {}, /Usage: gradsmith/);
  await assertFails(["inf"], {}, /unknown command 'inf'/);
  await assertFails(["info", "--json"], {}, /unknown option '--json'/);
});

test.run();
