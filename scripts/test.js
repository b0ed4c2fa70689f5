// Runs *.test.ts files with uvu, a process per group, and closes with "N passed, N failed".
//
//   node scripts/test.js [--sanitize] [FOLDER...]
//
// With no folder it runs all of tests/ but tests/interop, which needs more than Node and a compiler.

const { spawn } = require("node:child_process");
const fs = require("node:fs");
const { availableParallelism } = require("node:os");
const path = require("node:path");
const { parseArgs, stripVTControlCharacters } = require("node:util");
const { sanitizerEnvironment } = require("./testing/sanitizer");

const UVU = path.join(__dirname, "../node_modules/uvu/bin.js");
const INTEROP = /^tests[/\\]interop\b/;
const SUMMARY = /\n {2}Total: +(\d+)\n {2}Passed: +(\d+)\n {2}Skipped: +(\d+)\n/g;
const TIME_LIMIT_MS = 12 * 60_000;

/** A group is a folder's own files or, since each takes long, one interop file. Largest first. */
function testGroups(root) {
  const files = fs.readdirSync(root, { recursive: true }).filter((f) => f.endsWith(".test.ts"));
  if (files.length === 0) throw new Error(`${root} holds no *.test.ts file.`);
  const sizes = new Map();
  for (const file of files.map((name) => path.join(root, name)).sort()) {
    const group = INTEROP.test(file) ? file : path.dirname(file);
    sizes.set(group, (sizes.get(group) ?? 0) + 1);
  }
  return [...sizes.keys()].sort((a, b) => sizes.get(b) - sizes.get(a));
}

/** Runs the tests of a group. Gives what they print, and how the process ended. */
function runUvu(group, env) {
  const selection = group.endsWith(".test.ts")
    ? [path.dirname(group), `^${path.basename(group)}$`]
    : [group, "^[^/\\\\]+\\.test\\.ts$"];
  const args = [UVU, "-r", "tsx/cjs", ...selection];
  const child = spawn(process.execPath, process.stdout.isTTY ? args : [...args, "--no-color"], {
    env,
    stdio: ["ignore", "pipe", "pipe"],
    timeout: TIME_LIMIT_MS,
    killSignal: "SIGKILL",
  });
  const chunks = [];
  for (const stream of [child.stdout, child.stderr]) stream.on("data", (data) => chunks.push(data));
  return new Promise((resolve) => {
    child.on("close", (code, signal) => {
      resolve({ output: Buffer.concat(chunks).toString(), ending: signal ?? code });
    });
  });
}

/** Counts a group's results. A `problem` is a failure that no single test is blamed for. */
function count(group, { output, ending }) {
  const summary = [...stripVTControlCharacters(output).matchAll(SUMMARY)].at(-1);
  if (!summary) {
    return { passed: 0, failed: 1, skipped: 0, problem: `ended (${ending}) without a summary` };
  }
  // uvu itself reports success when a `before` hook throws, although the tests never ran.
  const [total, passed, skipped] = summary.slice(1).map(Number);
  const counts = { passed, failed: total - passed, skipped };
  const failing = (problem) => ({ ...counts, failed: counts.failed || 1, problem });
  if (passed < total) return failing(`${total - passed} of ${total} tests failed or never ran`);
  if (ending !== 0) return failing(`ended (${ending}) after its tests`);
  if (total + skipped === 0) return failing("ran no test");
  if (skipped > 0 && process.env.CI && INTEROP.test(group)) return failing("skipped tests in CI");
  return counts;
}

async function main() {
  const { values, positionals } = parseArgs({
    options: { sanitize: { type: "boolean" } },
    allowPositionals: true,
  });
  const groups = positionals.length
    ? positionals.flatMap(testGroups)
    : testGroups("tests").filter((group) => !INTEROP.test(group));
  const env = values.sanitize ? sanitizerEnvironment() : process.env;

  const results = [];
  const queue = groups.values();
  const work = async () => {
    for (const group of queue) {
      const run = await runUvu(group, env);
      console.log(`--- ${group}\n${run.output}`);
      results.push({ group, ...count(group, run) });
    }
  };
  await Promise.all(Array.from({ length: availableParallelism() }, work));

  for (const { group, problem } of results) if (problem) console.log(`FAIL ${group}: ${problem}`);
  const sum = (key) => results.reduce((total, result) => total + result[key], 0);
  const skips = sum("skipped") > 0 ? `, ${sum("skipped")} skipped` : "";
  console.log(`${sum("passed")} passed, ${sum("failed")} failed${skips}`);
  process.exitCode = sum("failed") > 0 ? 1 : 0;
}

main().catch((error) => {
  console.error(error.message);
  process.exitCode = 1;
});
