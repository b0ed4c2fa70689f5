// What fit() and evaluate() compute, and when they stop.

import { DataLoader, evaluate, F, fit, manualSeed, nn, optim, randn, tensor } from "gradsmith";
import { TensorDataset, type Tensor } from "gradsmith";
import { suite } from "uvu";
import * as assert from "uvu/assert";
import { Progress } from "../../src/train/progress";
import { wrong } from "../autograd/support";
import { assertClose } from "../pytorch/harness/compare";
import { bitsOf, rejects, type Options } from "./support";

const test = suite("fit");

function problem(wrap = (layer: nn.Layer): nn.Layer => layer) {
  manualSeed(0);
  const x = randn([23, 3]);
  const y = x.sum(1).gt(0).to("int64");
  const model = wrap(new nn.Sequential(new nn.Linear(3, 4), new nn.Tanh(), new nn.Linear(4, 2)));
  const optimizer = new optim.SGD(model.parameters(), { lr: 0.3, momentum: 0.5 });
  const batches = (batchSize: number, shuffle = false) =>
    new DataLoader(new TensorDataset(x, y), { batchSize, shuffle });
  const train = (options: Options, data: unknown = batches(5)) =>
    fit(model, wrong(data), F.crossEntropy, optimizer, { progress: false, ...options });
  return { x, y, model, optimizer, batches, train };
}

const near = (a: number, b: number) => assert.ok(Math.abs(a - b) < 1e-6, `${a} is not ${b}`);

for (const compile of [true, false]) {
  test(`it equals a loop written by hand (compile: ${compile})`, async () => {
    const withDropout = (layer: nn.Layer) => new nn.Sequential(new nn.Dropout(), layer);
    const hand = problem(withDropout);
    const decay = new optim.lrScheduler.ExponentialLR(hand.optimizer, 0.9);
    for (const loader = hand.batches(5, true); decay.lastEpoch < 10;) {
      for (const [x, y] of loader) {
        hand.optimizer.zeroGrad();
        F.crossEntropy(hand.model.forward(x), y).backward();
        nn.utils.clipGradValue_(hand.model.parameters(), 0.2);
        nn.utils.clipGradNorm_(hand.model.parameters(), 0.3);
        hand.optimizer.step();
        decay.step();
      }
    }
    const { model, optimizer, batches, train } = problem(withDropout);
    const scheduler = new optim.lrScheduler.ExponentialLR(optimizer, 0.9);
    const clipping = { clipGradNorm: 0.3, clipGradValue: 0.2 };
    const options = { epochs: 2, scheduler, validation: batches(4, true), compile, ...clipping };
    model.eval();
    const history = await train({ ...options, schedulerInterval: "step" }, batches(5, true));
    assertClose(model.stateDict(), hand.model.stateDict(), "weights");
    assert.equal([history.compiled, history.ending, model.training], [compile, "finished", false]);
  });

  test(`accumulation equals the large batch, with an uneven tail (compile: ${compile})`, async () => {
    const [small, large] = [problem(), problem()];
    const a = await small.train({ epochs: 2, accumulate: 3, compile });
    const b = await large.train({ epochs: 2, compile }, large.batches(15));
    assertClose(small.model.stateDict(), large.model.stateDict(), "weights");
    assert.is(a.epochs[1].step, 4);
    near(a.epochs[1].loss, b.epochs[1].loss);
  });
}

test("scores are means over the samples, whatever the batches", async () => {
  const { x, y, model, batches, train } = problem();
  const metrics = { accuracy: F.accuracy, size: (_: Tensor, labels: Tensor) => labels.size(0) };
  const { epochs } = await train({ validation: batches(10), metrics });
  near(epochs[0].valLoss, F.crossEntropy(model.forward(x), y).item());
  near(epochs[0].valAccuracy, F.accuracy(model.forward(x), y).item());
  near(epochs[0].size, (20 * 5 + 3 * 3) / 23);
  near((await evaluate(model, batches(7), new nn.CrossEntropyLoss())).loss, epochs[0].valLoss);

  const padded = y.maskedFill(tensor(Array.from({ length: 23 }, (_, i) => i < 9)), -100);
  const loader = new DataLoader(new TensorDataset(x, padded), { batchSize: 7 });
  const batchWeight = ([, labels]: Tensor[]) => labels.ge(0).sum().item();
  const { loss } = await evaluate(model, loader, F.crossEntropy, { batchWeight });
  near(loss, F.crossEntropy(model.forward(x), padded).item());
});

test("early stopping restores the best weights, and a plateau gets the monitored value", async () => {
  const { model, optimizer, train } = problem();
  const weights: string[] = [];
  const onEpochEnd = (record: Record<string, number>) => {
    record.score = [1, 3, 3.05, 2, 3, 9][weights.push(bitsOf(model)) - 1];
  };
  const history = await train({
    epochs: Infinity,
    monitor: "score",
    mode: "max",
    earlyStopping: { patience: 3, minDelta: 0.1 },
    scheduler: new optim.lrScheduler.ReduceLROnPlateau(optimizer, { mode: "max", patience: 0 }),
    callbacks: [{ onEpochEnd }],
  });
  assert.equal([history.ending, history.bestEpoch], ["early", 2]);
  assert.equal(
    history.epochs.map(({ lr }) => lr),
    [0.3, 0.3, 0.3, 0.3, 0.3 * 0.1],
  );
  assert.is(bitsOf(model), weights[1]);
});

test("callbacks are awaited in order, and can stop", async () => {
  const { batches, train } = problem();
  const log: string[] = [];
  const note = async (text: string) => log.push(await new Promise((r) => setImmediate(r, text)));
  const callback = {
    onStart: () => note("start"),
    onStepEnd: ({ step, batch, batches }, { stop }) =>
      note(`${step}: ${batch}/${batches}`).then(() => step === 3 && stop()),
    onEpochEnd: ({ epoch }) => note(`epoch ${epoch}`),
    onEnd: ({ ending }) => note(ending),
  };
  await train({ epochs: 9, callbacks: [callback] }, batches(12));
  assert.equal(log, ["start", "1: 1/2", "2: 2/2", "epoch 1", "3: 1/2", "stopped"]);
});

class Around extends nn.Module {
  calls = 0;
  kept: Tensor | undefined;

  constructor(
    readonly inner: nn.Layer,
    private readonly effect: (self: Around, x: Tensor) => unknown,
  ) {
    super();
  }

  forward(x: Tensor): Tensor {
    const y = this.inner.forward(x);
    this.effect(this, y);
    return y;
  }
}

const obstacles: Record<string, (self: Around, x: Tensor) => unknown> = {
  "reads a value": (_, x) => x.sum().item(),
  "reads one for the last batch only": (_, x) => x.size(0) === 3 && x.sum().item(),
  "counts its calls": (self) => self.calls++,
  "keeps a tensor": (self, x) =>
    (self.kept = x
      .detach()
      .sum()
      .add(self.kept ?? 0)),
};

for (const [name, effect] of Object.entries(obstacles)) {
  test(`a model that ${name} cannot be static, and takes each step once`, async () => {
    const wrap = (layer: nn.Layer) =>
      new Around(new nn.Sequential(layer, new nn.BatchNorm1d(2)), effect);
    const run = async (compile: false | "static") => {
      const { model, train } = problem(wrap);
      assert.is((await train({ epochs: 2, accumulate: 2, compile })).compiled, false);
      const { calls, kept } = model as Around;
      return [model.stateDict(), calls, kept];
    };
    assertClose(await run("static"), await run(false), "state");
  });
}

test("an error in a running plan is not tried again, and many shapes are not all traced", async () => {
  let calls = 0;
  const { x, train } = problem(
    (layer) => new Around(layer, (_, y) => y.storage.hasValues || calls++),
  );
  const labels = (n: number, value: number) => tensor(new Int32Array(n).fill(value));
  await rejects(train({}, [[x, labels(23, 7)]]), /IndexError/);
  assert.is(calls, 1);
  const batches = Array.from({ length: 20 }, (_, n) => [x.slice(0, 0, n + 1), labels(n + 1, 0)]);
  await train({ compile: "static" }, batches);
  assert.is(calls, 1 + 16);
  // By default, the first shape is compiled at once, and 15 more when they come for the eighth time.
  await train({ epochs: 8 }, batches);
  assert.is(calls, 1 + 16 + 8 + 15);
});

test("a model with large values is compiled at once for every shape", async () => {
  const batches = Array.from({ length: 20 }, (_, n) => [
    randn([400 + n, 4]),
    randn([400 + n, 256]),
  ]);
  const run = async (compile: boolean | "static") => {
    let traces = 0;
    manualSeed(0);
    const model = new Around(new nn.Linear(4, 256), (_, y) => y.storage.hasValues || traces++);
    const optimizer = new optim.SGD(model.parameters(), { lr: 0.1 });
    await fit(model, batches as never, F.mseLoss, optimizer, { compile, progress: false });
    return [traces, model.stateDict()];
  };
  const [, expected] = await run(false);
  for (const compile of [true, "static"] as const) {
    const [traces, state] = await run(compile);
    assert.is(traces, 20);
    assertClose(state, expected, "state");
  }
});

test("a NaN loss stops before the update, and anomaly mode names its maker", async () => {
  const { x, y, model, train } = problem();
  const before = bitsOf(model);
  await rejects(train({}, [[x.log(), y]]), /^AnomalyError: fit stopped at step 1.*detectAnomaly/);
  assert.is(bitsOf(model), before);
  await rejects(train({ validation: [[x.log(), y]] }), /after step 5.*validation loss is NaN/);
  const logs = problem((layer) => new nn.Sequential(new Around(layer, (_, out) => out.log())));
  await rejects(logs.train({ detectAnomaly: true }), /step 1, in epoch 1: log in Around "0" made/);
});

test("the event loop gets its turn", async () => {
  const { x, y, train } = problem();
  let turned = false;
  setImmediate(() => (turned = true));
  await train({}, function* () {
    do yield [x, y];
    while (!turned);
  });
  assert.ok(turned);
});

test("mistakes are refused before training", async () => {
  const { x, y, model, optimizer, train } = problem();
  const before = bitsOf(model);
  const metrics = { accuracy: F.accuracy };
  const other = problem().optimizer;
  const plateau = new optim.lrScheduler.ReduceLROnPlateau(optimizer);
  const cases: [object, RegExp][] = [
    [{ epoch: 2 }, /no option "epoch"/],
    [{ epochs: 1.5 }, /epochs to be an integer/],
    [{ monitor: "valLoss" }, /monitor to be one of "loss"/],
    [{ metrics, monitor: "accuracy" }, /expects mode/],
    [{ metrics, monitor: "accuracy", mode: "max", scheduler: plateau }, /its own mode, "max"/],
    [{ scheduler: plateau, schedulerInterval: "step" }, /schedulerInterval for Reduce/],
    [{ scheduler: new optim.lrScheduler.StepLR(other, 1) }, /scheduler of the optimizer/],
    [{ metrics: { loss: F.accuracy } }, /name that the history does not use/],
    [{ callbacks: [{ onEpochEnded() {} }] }, /onEpochEnd, onEnd, got "onEpochEnded"/],
    [{ earlyStopping: {} }, /patience/],
    [{ checkpointEvery: 5 }, /a checkpoint with checkpointEvery/],
  ];
  for (const [options, pattern] of cases) await rejects(train(options), pattern);
  await rejects(train({}, new TensorDataset(x, y)), /DataLoader or an iterable of batches/);
  await rejects(train({}, [x, y]), /each batch to be an array \[input, target\]/);
  await rejects(train({}, []), /no samples/);
  await rejects(fit(model, [[x, y]], F.crossEntropy, other), /optimizer of the model's parameters/);
  assert.is(bitsOf(model), before);
});

test("progress is a bar on a terminal, and plain lines elsewhere", () => {
  const show = (isTTY: boolean) => {
    let text = "";
    const progress = new Progress(2, { isTTY, columns: 46, write: (more) => (text += more) });
    const scores = { loss: 0.5 };
    progress.step({ epoch: 1, step: 1, batch: 1, batches: 4, lr: 0.1, loss: 0.5, scores });
    progress.epoch({ epoch: 1, step: 4, lr: 1e-4, loss: 0.25, valLoss: 0.5 });
    return text.replace(/(?<![\d.])[\d.]+s\n/, "TIME\n");
  };
  const line = "epoch 1/2  loss 0.2500  valLoss 0.5000  lr 1.00e-4  TIME\n";
  assert.is(show(false), line);
  const { TERM = "" } = process.env;
  process.env.TERM = "xterm";
  const drawn = show(true);
  process.env.TERM = TERM;
  assert.is(drawn, `\repoch 1/2  █████░░░░░░░░░░░░░░░  1/4  loss 0.\x1b[K\r\x1b[K${line}`);
});

test.run();
