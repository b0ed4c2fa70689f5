// Real processes that are killed or interrupted, and resumed.

import { spawn } from "node:child_process";
import { existsSync, readdirSync } from "node:fs";
import { dirname, join } from "node:path";
import { loadCheckpoint } from "gradsmith";
import { suite } from "uvu";
import * as assert from "uvu/assert";
import { ROOT } from "../support/process";
import { fullRun, newPath } from "./support";

const test = suite("kills");

/** Runs victim.ts, and sends it `signal` each time that it asks. Gives how it ended. */
function runAndSignal(signal: NodeJS.Signals, ...args: (string | number)[]) {
  const program = ["-r", "tsx/cjs", join(__dirname, "victim.ts"), ...args.map(String)];
  const child = spawn(process.execPath, program, {
    cwd: ROOT,
    stdio: ["ignore", "pipe", "inherit"],
    timeout: 50_000,
    killSignal: "SIGHUP",
  });
  let output = "";
  child.stdout.setEncoding("utf8").on("data", (text: string) => {
    if (text.startsWith("now")) child.kill(signal);
    else output += text;
  });
  return new Promise<{ ending: unknown; output: string }>((resolve) =>
    child.on("close", (code, ended) => resolve({ ending: ended ?? code, output })),
  );
}

async function finish(source: "tensors" | "stream", checkpoint?: string) {
  const { train, summary } = fullRun(source, checkpoint ? 99 : 0);
  return summary(await train({ checkpoint }));
}

test("after kill -9 at any moment, the run ends with the same bits", async () => {
  const path = newPath();
  const moments = [
    ["writing", 2],
    ["validated", 4],
    ["renaming", 7],
    ["running", 9],
  ] as const;
  for (const [i, [moment, step]] of moments.entries()) {
    const { ending } = await runAndSignal("SIGKILL", "stream", path, i, moment, step);
    assert.is(ending, "SIGKILL");
    // The file that the kill left is there, and the one from before is not.
    const leftovers = readdirSync(dirname(path)).filter((name) => name.endsWith(".tmp"));
    if (moment !== "running") assert.is(leftovers.length, moment === "validated" ? 0 : 1);
  }
  assert.is(await finish("stream", path), await finish("stream"));
  assert.equal(readdirSync(dirname(path)), ["run.safetensors"]);
});

test("Ctrl+C saves after the step, and ends the program", async () => {
  const path = newPath();
  assert.equal(await runAndSignal("SIGINT", "tensors", path, 0, "signalled", 6), {
    ending: "SIGINT",
    output: "",
  });
  const { scheduler } = fullRun("tensors");
  await loadCheckpoint(path, { scheduler });
  assert.is(scheduler.lastEpoch, 6);
  assert.is(await finish("tensors", path), await finish("tensors"));
});

test("a second Ctrl+C does not wait", async () => {
  const path = newPath();
  assert.is((await runAndSignal("SIGINT", "tensors", path, 0, "stuck", 1)).ending, "SIGINT");
  assert.not.ok(existsSync(path));
});

test("a program that listens for Ctrl+C itself goes on, and has its listeners back", async () => {
  const before = process.listenerCount("SIGINT");
  const heard = new Promise((resolve) => process.once("SIGINT", resolve));
  const onStepEnd = async () => {
    const alive = setInterval(() => undefined, 1000);
    process.kill(process.pid, "SIGINT");
    await heard;
    clearInterval(alive);
  };
  const checkpoint = newPath();
  const { ending } = await fullRun("tensors").train({ checkpoint, callbacks: [{ onStepEnd }] });
  assert.is(ending, "interrupted");
  assert.ok(existsSync(checkpoint));
  assert.is(process.listenerCount("SIGINT"), before);
});

test.run();
