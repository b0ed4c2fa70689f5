// One rank of a test: `rank.mjs SCENARIO FOLDER OPTIONS`. It writes its result to FOLDER/RANK.json.

import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { compile, DataLoader, evaluate, F, fit, getNumThreads, manualSeed } from "gradsmith";
import { arange, nn, optim, randint, randn, tensor, TensorDataset } from "gradsmith";
import { init } from "gradsmith/distributed";

const [scenario, folder] = process.argv.slice(2);
const options = JSON.parse(process.argv[4]);
const group = await init();
const { rank } = group;

// In batches of 10, the last has one row, which leaves every rank but the first with none.
manualSeed(1);
const [images, labels] = [randn([41, 1, 6, 6]), randint(3, [41])];
const rows = new TensorDataset(images, labels);
// Here the last batch is one row short, so one rank traces again while the others run their plans.
const shorter = new TensorDataset(images.slice(0, 0, 39), labels.slice(0, 0, 39));
const loaderOf = (source) => new DataLoader(source, { batchSize: 10, shuffle: true, seed: 2 });
const weightsOf = (model) =>
  Object.values(model.stateDict()).flatMap((each) => [...each.data()].map(Number));

/** Each rank draws other weights, so only a broadcast makes them agree. */
function build(...extra) {
  manualSeed(rank);
  const features = [new nn.Conv2d(1, 4, 3), ...extra, new nn.Tanh(), new nn.Flatten()];
  return new nn.Sequential(...features, new nn.Linear(64, 3));
}

async function train(model, data, settings) {
  const optimizer = new optim.SGD(model.parameters(), { lr: 0.05, momentum: 0.9 });
  const metrics = { accuracy: F.accuracy };
  const validation = loaderOf(rows);
  const all = { epochs: 3, metrics, validation, group, progress: false, ...settings };
  const { epochs } = await fit(model, data, F.crossEntropy, optimizer, all);
  const scores = await evaluate(model, validation, F.crossEntropy, { metrics, group });
  const figures = epochs.flatMap((each) => [each.loss, each.accuracy, each.valLoss]);
  return [...figures, scores.loss, scores.accuracy, ...weightsOf(model)];
}

function byHand(prepare, source = rows) {
  const model = build();
  group.synchronize(model);
  const optimizer = new optim.SGD(model.parameters(), { lr: 0.05 });
  const step = prepare((x, y) => {
    optimizer.zeroGrad();
    F.crossEntropy(model.forward(x), y).backward();
    group.averageGradients(model, { weight: x.size(0), bucketBytes: 200 });
    optimizer.step();
  });
  const loader = group.shard(loaderOf(source));
  for (let epoch = 0; epoch < 3; epoch++) for (const [x, y] of loader) step(x, y);
  return weightsOf(model);
}

const scenarios = {
  async everything() {
    const made = images.split(10).map((x, i) => [x, labels.split(10)[i]]);
    const stream = () => Array.from({ length: 41 }, (_, i) => rows.get(i)).values();
    const numbers = group.shard(
      new DataLoader(new TensorDataset(arange(41)), { batchSize: 10, shuffle: true }),
    );
    const twice = compile((x) => group.allReduce(x).add(group.allReduce(x)));
    group.barrier();
    return {
      threads: getNumThreads(),
      sums: ["float32", "float64", "int32", "int64"].map((dtype) =>
        Number(group.allReduce(tensor([rank + 1], { dtype })).item()),
      ),
      compiledSums: [1, 2, 3].map((value) => twice(tensor(value)).item()),
      broadcast: group.broadcast(tensor(rank), { src: group.size - 1 }).item(),
      rows: [...numbers].flatMap(([batch]) => [...batch.data()].map(Number)),
      normalized: await train(build(new nn.BatchNorm2d(4), new nn.Dropout(0.2)), loaderOf(rows)),
      followed: {
        compiled: await train(build(), loaderOf(rows)),
        eager: await train(build(), loaderOf(rows), { compile: false }),
        accumulated: await train(build(), loaderOf(rows), { accumulate: 2, clipGradNorm: 0.5 }),
        made: await train(build(), made),
        streamed: await train(build(), loaderOf(stream)),
        eagerByHand: byHand((step) => step),
        compiledByHand: byHand(compile),
        retraced: await train(build(), loaderOf(shorter)),
        retracedByHand: byHand(compile, shorter),
      },
    };
  },

  resume() {
    const { killAt, signal = "SIGKILL" } = options;
    const onStepEnd = ({ step }) =>
      void (step === killAt && rank === 1 && process.kill(process.pid, signal));
    const checkpoint = join(folder, "run.safetensors");
    const settings = { checkpoint, checkpointEvery: 2, progress: true, callbacks: [{ onStepEnd }] };
    return train(build(), loaderOf(rows), settings);
  },

  otherModel: () => train(build(...(rank ? [new nn.Conv2d(4, 4, 1)] : [])), loaderOf(rows)),
  otherSettings: () => train(build(), loaderOf(rows), { epochs: 1 + rank }),
  diverges() {
    images.data()[0] = NaN;
    return train(build(), loaderOf(rows));
  },
  otherShape: () => group.allReduce(randn([2 + rank])),
  leavesEarly: () => rank === 0 && group.barrier(),
  throws() {
    if (rank === 1) throw new Error("a mistake on one rank");
    group.barrier();
  },
};

writeFileSync(join(folder, `${rank}.json`), JSON.stringify((await scenarios[scenario]()) ?? null));
await group.close();
