// Real ranks under Open MPI, held against one process.

import * as fs from "node:fs";
import { availableParallelism, tmpdir } from "node:os";
import { join } from "node:path";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { run } from "../support/process";
import { hasMpi, MPI_ENV, mpiArguments } from "./ranks/launch";

const scratch = fs.mkdtempSync(join(tmpdir(), "gradsmith ranks "));
test.after(() => fs.rmSync(scratch, { recursive: true, force: true }));
const newFolder = () => fs.mkdtempSync(join(scratch, "job-"));

/** One rank runs without a launcher. */
async function launch(ranks, scenario, { folder = newFolder(), transport, env, ...options } = {}) {
  const script = [join(__dirname, "ranks/rank.mjs"), scenario, folder, JSON.stringify(options)];
  const [program, ...args] = [
    ...(ranks > 1 ? ["mpirun", ...mpiArguments(ranks, transport)] : []),
    ...[process.execPath, ...script],
  ];
  const outcome = await run(program, args, {
    env: { ...MPI_ENV, XDG_CACHE_HOME: join(scratch, "cache"), ...env },
    timeout: 60_000,
  });
  const results = () => {
    assert.is(outcome.ending, 0, outcome.stderr);
    return Array.from({ length: ranks }, (_, rank) =>
      JSON.parse(fs.readFileSync(join(folder, `${rank}.json`), "utf8")),
    );
  };
  return { ...outcome, results };
}

function assertFollows(actual: number[], expected: number[], what: string) {
  assert.is(actual.length, expected.length, what);
  assert.ok(actual.every(Number.isFinite), what);
  const worst = Math.max(...actual.map((value, i) => Math.abs(value - expected[i])));
  assert.ok(worst < 1e-5, `${what} is off by ${worst}`);
}

const soloRuns = {};
const solo = async (scenario) => (await (soloRuns[scenario] ??= launch(1, scenario))).results()[0];

if (hasMpi()) {
  for (const [size, transport] of [
    [2, "vader"],
    [3, "vader"],
    [4, "vader"],
    [2, "tcp"],
    [3, "tcp"],
  ] as const) {
    test(`${size} ranks over ${transport} follow one process`, async () => {
      const expected = await solo("everything");
      const results = (await launch(size, "everything", { transport })).results();
      for (const [name, values] of Object.entries(expected.followed))
        assertFollows(results[0].followed[name], values, name);
      for (const { followed, normalized, sums, compiledSums, broadcast } of results) {
        assert.equal([followed, normalized], [results[0].followed, results[0].normalized]);
        assert.equal(sums, Array(4).fill((size * (size + 1)) / 2));
        assert.equal(compiledSums, [2 * size, 4 * size, 6 * size]);
        assert.is(broadcast, size - 1);
      }
      const seen = results.flatMap(({ rows }) => rows).sort((a, b) => a - b);
      assert.equal(seen, [...Array(41).keys()]);
      const threads = results.reduce((sum, each) => sum + each.threads, 0);
      assert.ok(threads <= Math.max(availableParallelism(), size), `${threads} threads`);
    });
  }

  for (const [signal, before, after] of [
    ["SIGKILL", 2, 3],
    ["SIGKILL", 3, 1],
    ["SIGTERM", 2, 2],
  ] as const) {
    test(`${signal} to one of ${before} ranks ends the job, and ${after} resume it`, async () => {
      const folder = newFolder();
      const killed = await launch(before, "resume", { folder, signal, killAt: 7 });
      assert.is.not(killed.ending, 0);
      assert.match(killed.stdout + killed.stderr, /rank \d.*exited on signal/);
      const resumed = await launch(after, "resume", { folder });
      assertFollows(resumed.results()[0], await solo("resume"), "the resumed run");
      // Step 6 was saved before the signal, and a SIGTERM is heard when the event loop next turns.
      const steps = [...resumed.stderr.matchAll(/Resuming from .* after step (\d+)/g)].map(
        ([, step]) => Number(step),
      );
      assert.ok(steps.length === 1 && steps[0] >= 6 && steps[0] < 15, resumed.stderr);
    });
  }

  const failures = {
    otherModel: /differ in their models: rank 0 has "3\.weight".*rank 1 has "1\.weight"/,
    otherSettings: /differ in their settings: rank 0 has epochs 1, and rank 1 has epochs 2/,
    otherShape: /out of step: rank 0 is in allReduce of [^[]*\[2\].*rank 1 is in allReduce of .*3/,
    leavesEarly: /out of step: rank 0 is in barrier, and rank 1 is in close/,
    diverges: /AnomalyError.*NaN/,
    throws: /rank 1 of 2 failed/,
  };
  for (const [scenario, message] of Object.entries(failures)) {
    test(`${scenario} ends the job with a message`, async () => {
      const { ending, stderr } = await launch(2, scenario);
      assert.is(ending, 1, stderr);
      assert.match(stderr, message);
    });
  }

  test("without MPI's compiler, the error says what to install", async () => {
    const { stderr } = await launch(2, "throws", { env: { MPICC: "absent-mpicc" } });
    assert.match(stderr, /could not build its binding of MPI.*libopenmpi-dev/);
  });
}

test.run();
