// Checkpoints, from fit() and by hand.

import * as fs from "node:fs";
import { dirname, join } from "node:path";
import { DataLoader, F, fit, loadCheckpoint, nn, optim, rand, randn, tensor } from "gradsmith";
import { manualSeed, saveCheckpoint, saveTensors, type Tensor } from "gradsmith";
import { suite } from "uvu";
import * as assert from "uvu/assert";
import { wrong } from "../autograd/support";
import { bitsOf, fullRun, newPath, rejects, type Options } from "./support";

const test = suite("checkpoints");

/** `fullRun("tensors")`, interrupted after step 6. It stays as it is, whatever later versions write. */
const VERSION_1 = join(__dirname, "../fixtures/checkpoints/version-1.safetensors");

function copyOfFixture(edit = (text: string) => text): string {
  const path = newPath();
  fs.mkdirSync(dirname(path));
  fs.writeFileSync(path, edit(fs.readFileSync(VERSION_1, "latin1")), "latin1");
  return path;
}

for (const [source, compile] of [
  ["tensors", true],
  ["stream", false],
] as const) {
  test(`${source}: a run that is interrupted after every step ends with the same bits`, async () => {
    const unbroken = fullRun(source);
    const expected = unbroken.summary(await unbroken.train({ compile }));
    const checkpoint = newPath();
    for (let attempt = 0; ; attempt++) {
      const { train, summary } = fullRun(source, attempt);
      const controller = new AbortController();
      const callbacks = [{ onStepEnd: () => controller.abort() }];
      const history = await train({ compile, checkpoint, callbacks, signal: controller.signal });
      if (history.ending === "interrupted") continue;
      assert.equal([attempt, history.bestEpoch], [12, 1]);
      assert.is(summary(history), expected);
      break;
    }
  });
}

test("a run that is done trains no more, unless it is given more epochs", async () => {
  const run = async (seed: number, options: Options) => {
    const { train, summary } = fullRun("tensors", seed);
    return summary(await train(options));
  };
  const checkpoint = newPath();
  const two = await run(0, { checkpoint, epochs: 2 });
  assert.is(await run(1, { checkpoint, epochs: 2 }), two);
  assert.is(await run(2, { checkpoint }), await run(0, {}));
});

test("a stalled source does not keep an interrupt waiting", async () => {
  const model = new nn.Linear(1, 1);
  const controller = new AbortController();
  let stalls = true;
  async function* batches() {
    for (let i = 0; i < 4; i++) {
      if (i === 3 && stalls) await new Promise(() => setImmediate(() => controller.abort()));
      yield [tensor([[i]]), tensor([[i]])];
    }
  }
  const options = { checkpoint: newPath(), accumulate: 2, progress: false };
  const train = (signal?: AbortSignal) =>
    fit(model, batches, F.mseLoss, new optim.SGD(model.parameters()), { ...options, signal });
  assert.is((await train(controller.signal)).ending, "interrupted");
  stalls = false;
  assert.is((await train()).epochs[0].step, 2);
});

test("a lazy model resumes, and hears why if it cannot", async () => {
  const batches = [[randn([4, 3]), randn([4, 2])]];
  const run = async (epochs: number, checkpoint?: string, kind: "Adam" | "SGD" = "Adam") => {
    manualSeed(0);
    const model = new nn.LazyLinear(2);
    const options = { epochs, checkpoint, progress: false };
    await fit(model, batches, F.mseLoss, new optim[kind](model.parameters()), options);
    return bitsOf(model);
  };
  const checkpoint = newPath();
  await run(1, checkpoint);
  await rejects(run(3, checkpoint, "SGD"), /does not fit. SGD.loadStateDict/);
  assert.is(await run(3, checkpoint), await run(3));
});

test("version 1 opens, and resumes", async () => {
  const steps: number[] = [];
  const callbacks = [{ onStepEnd: ({ step }) => steps.push(step) }];
  const resumed = await fullRun("tensors", 5).train({ checkpoint: copyOfFixture(), callbacks });
  assert.equal(steps, [7, 8, 9, 10, 11, 12]);
  const unbroken = await fullRun("tensors").train();
  assert.is(resumed.bestEpoch, unbroken.bestEpoch);
  // Another processor wrote it, and may round differently.
  resumed.epochs.forEach(({ loss }, i) =>
    assert.ok(Math.abs(loss - unbroken.epochs[i].loss) < 1e-4),
  );
  await loadCheckpoint(VERSION_1, { best: fullRun("tensors").model }, { random: false });
});

test("a file that does not fit is explained, and left as it is", async () => {
  const refuses = async (path: string, pattern: RegExp, run = fullRun("tensors"), options = {}) => {
    const [bytes, weights] = [fs.readFileSync(path), bitsOf(run.model)];
    await rejects(run.train({ checkpoint: path, ...options }), pattern);
    assert.ok(bytes.equals(fs.readFileSync(path)));
    assert.is(bitsOf(run.model), weights);
  };
  const replacing = (old: string, now: string) => copyOfFixture((text) => text.replace(old, now));
  await refuses(replacing('checkpoint":"1"', 'checkpoint":"2"'), /version "2" \(a newer gradsmith/);
  await refuses(replacing("ReLU", "Tanh"), /layers \[.*ReLU.*\], found \[.*Tanh[^]*delete it/);
  await refuses(replacing("model.4.bias", "model.5.bias"), /does not fit[^]*lacks 4.bias/);
  await refuses(replacing("total_steps", "total_other"), /OneCycleLR[^]*lacks total_steps/);
  await refuses(replacing("bestEpoch", "bestEpocj"), /damaged/);
  await refuses(
    copyOfFixture((text) => text.slice(0, -9)),
    /truncated/,
  );
  await refuses(copyOfFixture(), /without a scheduler/, undefined, { scheduler: undefined });
  await refuses(copyOfFixture(), /goal \[max valLoss\]/, undefined, { mode: "max" });
  const plain = newPath();
  await saveTensors(plain, { x: tensor(1) });
  await refuses(plain, /expected a checkpoint, found plain tensors/);
  await rejects(
    fullRun("tensors").train({ checkpoint: join(plain, "x") }),
    /where a folder should/,
  );
});

test("neither a NaN loss nor a NaN gradient is saved", async () => {
  for (const [poison, pattern] of [
    [(loss: Tensor) => loss.mul(NaN), /stopped at step 3, in epoch 1: the loss is NaN/],
    [(loss: Tensor) => loss.mul(0).sqrt(), /stopped after step 3.*"weight" holds a NaN/],
  ] as const) {
    const model = new nn.Linear(2, 1);
    const [checkpoint, optimizer] = [newPath(), new optim.SGD(model.parameters())];
    const batches = [0, 0, 1, 0].map((bad) => [randn([2, 2]), [randn([2, 1]), bad]] as const);
    const loss = (output: Tensor, [target, bad]: readonly [Tensor, number]) =>
      bad ? poison(F.mseLoss(output, target)) : F.mseLoss(output, target);
    const weights: string[] = [];
    const callbacks = [{ onStepEnd: () => weights.push(bitsOf(model)) }];
    const options = { checkpoint, checkpointEvery: 1, callbacks, progress: false };
    await rejects(fit(model, batches, loss, optimizer, options), pattern);
    await loadCheckpoint(checkpoint, { model });
    assert.is(bitsOf(model), weights[1]);
  }
});

test("by hand, a checkpoint holds its parts, the random state and extra values", async () => {
  const make = () => {
    const model = new nn.Linear(2, 2);
    const loader = new DataLoader([1, 2, 3, 4, 5], { shuffle: true });
    return { model, optimizer: new optim.RMSprop(model.parameters()), loader, absent: undefined };
  };
  const [before, after, path] = [make(), make(), newPath()];
  const batches = before.loader[Symbol.iterator]();
  batches.next();
  const extra = { epoch: 3, best: Infinity, notes: ["é", null] };
  await saveCheckpoint(path, before, { extra });
  const expected = [rand([2]), ...batches].map(String);
  assert.equal(await loadCheckpoint(path, after), extra);
  assert.equal([rand([2]), ...after.loader].map(String), expected);
  assert.is(bitsOf(after.model), bitsOf(before.model));

  await rejects(loadCheckpoint(path, { other: after.model }), /"other", found only model, optim/);
  await rejects(saveCheckpoint(path, wrong({ epoch: 3 })), /epoch to have stateDict/);
  await rejects(saveCheckpoint(path, before, { extra: [tensor(1)] }), /only what JSON can/);
  await rejects(fullRun("tensors").train({ checkpoint: path }), /one from saveCheckpoint/);
});

test.run();
