// scripts/test.js must count every way in which a test process goes wrong.

import * as fs from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { suite } from "uvu";
import * as assert from "uvu/assert";
import { run } from "../support/process";

const test = suite("test runner");

const FOLDERS = {
  passes: `test("a", () => {}); test("b", () => {}); test.skip("c");`,
  fails: `test("a", () => {}); test("b", () => { throw new Error("no"); });`,
  exits: `test("a", () => process.exit(0));`,
  dies: `test("a", () => process.kill(process.pid, "SIGKILL"));`,
  hook: `test.before(() => { throw new Error("no"); }); test("a", () => {});`,
  late: `test("a", () => void setTimeout(() => process.exit(3), 50));`,
  empty: ``,
};

test("a folder that fails, dies, exits early or runs nothing is a failure", async () => {
  const root = fs.mkdtempSync(join(tmpdir(), "gradsmith-runner-"));
  try {
    const header = `const { test } = require(${JSON.stringify(require.resolve("uvu"))});`;
    for (const [name, body] of Object.entries(FOLDERS)) {
      fs.mkdirSync(join(root, name));
      fs.writeFileSync(join(root, name, "case.test.ts"), `${header} ${body} test.run();`);
    }
    const { ending, stdout } = await run(process.execPath, ["scripts/test.js", root]);
    const blamed = [...stdout.matchAll(/^FAIL .*[/\\](\w+): /gm)].map((match) => match[1]).sort();
    assert.equal(blamed, ["dies", "empty", "exits", "fails", "hook", "late"]);
    assert.is(stdout.trimEnd().split("\n").at(-1), "4 passed, 6 failed, 1 skipped");
    assert.is(ending, 1);
  } finally {
    fs.rmSync(root, { recursive: true });
  }
});

test.run();
