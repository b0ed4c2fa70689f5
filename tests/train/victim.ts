// Trains with a checkpoint, and says "now" at the moment when the test is to kill it.

import fs from "node:fs";
import { fullRun } from "./support";

const [source, checkpoint, seed, moment, at] = process.argv.slice(2);

const announce = () => fs.writeSync(1, "now\n");

function freeze(): void {
  announce();
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 60_000);
}

const linger = () => new Promise((resolve) => setTimeout(resolve, 60_000));

let step = 0;
const isDue = (name: string) => moment === name && step === Number(at);

const { writeFile, rename } = fs.promises;
fs.promises.writeFile = async (file, chunks, ...rest) => {
  if (!isDue("writing")) return writeFile(file, chunks, ...rest);
  await writeFile(file, (chunks as Uint8Array[]).slice(0, 5));
  freeze();
};
fs.promises.rename = (from, to) => (isDue("renaming") && freeze(), rename(from, to));

async function onStepEnd(record: { step: number }) {
  step = record.step;
  if (isDue("running")) announce();
  if (isDue("signalled") || isDue("stuck")) {
    const signalled = new Promise((resolve) => {
      // Watches for the signal's effect without listening for it, which would change that effect.
      const { abort } = AbortController.prototype;
      AbortController.prototype.abort = function (reason) {
        resolve(abort.call(this, reason));
      };
    });
    announce();
    await Promise.race([signalled, linger()]);
    if (isDue("stuck")) await (setInterval(announce, 100), linger());
  }
}

const { train, summary } = fullRun(source as "stream", Number(seed));
const onEpochEnd = () => isDue("validated") && freeze();
train({
  checkpoint,
  checkpointEvery: moment === "signalled" ? undefined : 1,
  callbacks: [{ onStepEnd, onEpochEnd }],
}).then((history) => (moment === "running" ? linger() : console.log(summary(history))));
