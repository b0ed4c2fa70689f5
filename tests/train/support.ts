// A run with everything that a resume could get wrong, and what the tests of training share.

import { createHash } from "node:crypto";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { DataLoader, F, fit, manualSeed, nn, optim, rand, randn, TensorDataset } from "gradsmith";
import type { History, Tensor } from "gradsmith";

export type Options = Parameters<typeof fit>[4];

let root: string | undefined;
let count = 0;

/** A path in a folder of its own, which is removed when the process ends. */
export function newPath(): string {
  if (!root) {
    root = mkdtempSync(join(tmpdir(), "gradsmith-train-"));
    process.on("exit", () => rmSync(root, { recursive: true, force: true }));
  }
  return join(root, String(count++), "run.safetensors");
}

export { rejects } from "../support/rejects";

export function bitsOf(...parts: { stateDict(): Record<string, Tensor> }[]): string {
  const hash = createHash("sha256");
  for (const part of parts) {
    for (const [key, value] of Object.entries(part.stateDict()))
      hash.update(key).update(value.data());
  }
  return hash.digest("hex");
}

/** 3 epochs of 4 steps, the last of which is one small batch. `seed` is lost if the run resumes. */
export function fullRun(source: "tensors" | "stream", seed = 0) {
  manualSeed("data");
  const x = randn([52, 4]);
  const data = new TensorDataset(x, x.sum(1).gt(0).to("int64"));
  async function* augmented() {
    for (let i = 0; i < data.length; i++) {
      const [row, label] = await data.get(i);
      yield [row.add(rand([4])), label];
    }
  }
  manualSeed(seed);
  const model = new nn.Sequential(
    new nn.Linear(4, 8),
    new nn.BatchNorm1d(8),
    new nn.ReLU(),
    new nn.Dropout(),
    new nn.Linear(8, 2),
  );
  const optimizer = new optim.AdamW(model.parameters());
  const scheduler = new optim.lrScheduler.OneCycleLR(optimizer, 0.3, { totalSteps: 12 });
  const loader =
    source === "tensors"
      ? new DataLoader(data, { batchSize: 8, shuffle: true })
      : new DataLoader(augmented, { batchSize: 8, shuffle: true, shuffleBuffer: 16 });
  const train = (options: Options = {}) =>
    fit(model, loader, F.crossEntropy, optimizer, {
      epochs: 3,
      validation: new DataLoader(data, { batchSize: 20, shuffle: true, seed: 1 }),
      metrics: { accuracy: F.accuracy },
      accumulate: 2,
      clipGradNorm: 1,
      scheduler,
      // No epoch beats the first by this much, so the weights to restore are early ones.
      earlyStopping: { patience: 5, minDelta: 10 },
      progress: false,
      ...options,
    });
  /** Everything that the run leaves behind. */
  const summary = (history: History) =>
    JSON.stringify([bitsOf(model, optimizer, scheduler), history, rand([]).item()]);
  return { model, optimizer, scheduler, train, summary };
}
