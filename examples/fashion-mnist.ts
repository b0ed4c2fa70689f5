// Trains a small CNN on Fashion-MNIST. `npm start -- --data DIR` takes the full IDX files instead.

import { parseArgs } from "node:util";
import { SingleBar } from "cli-progress";
import { compile, F, getBackend, loadMnist, manualSeed, nn, optim } from "gradsmith";
import { noGrad, randperm, ready, saveTensors, type Tensor } from "gradsmith";

const { values } = parseArgs({ options: { data: { type: "string" } } });
const { train, test } = await loadMnist(values.data ?? "examples/data/fashion-mnist");
await ready();
manualSeed(0);
console.log(`backend: ${getBackend()}`);

const model = new nn.Sequential(
  new nn.Conv2d(1, 32, 3),
  new nn.MaxPool2d(2),
  new nn.Flatten(),
  new nn.Linear(32 * 13 * 13, 128),
  new nn.ReLU(),
  new nn.Linear(128, 10),
);
const optimizer = new optim.Adam(model.parameters(), { lr: 1e-3 });
const step = compile((images: Tensor, labels: Tensor) => {
  optimizer.zeroGrad();
  const loss = F.crossEntropy(model.forward(images), labels);
  loss.backward();
  optimizer.step();
  return loss;
});

const bar = new SingleBar({ format: "epoch {epoch} {bar} loss {loss}", noTTYOutput: true });
for (let epoch = 1; epoch <= 5; epoch++) {
  const order = randperm(train.labels.size(0));
  bar.start(order.size(0), 0, { epoch, loss: "" });
  for (let start = 0; start < order.size(0); start += 64) {
    const rows = order.slice(0, start, start + 64);
    const loss = step(train.images.indexSelect(0, rows), train.labels.indexSelect(0, rows));
    bar.increment(rows.size(0), { loss: loss.item().toFixed(3) });
  }
  bar.stop();
}

const accuracy = noGrad(() => F.accuracy(model.eval().forward(test.images), test.labels));
console.log(`test accuracy: ${accuracy.item().toFixed(3)}`);
await saveTensors("out/fashion-mnist.safetensors", model.stateDict());
