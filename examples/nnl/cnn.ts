// Trains a CNN on Fashion-MNIST for one epoch, and writes it to out/cnn as NNL that takes raw pixels.

import { DataLoader, F, fit, loadMnist, manualSeed, nn, nnl, optim, ready } from "gradsmith";
import { TensorDataset, type Tensor } from "gradsmith";

await ready();
manualSeed(0);

const { train, test } = await loadMnist(new URL("../data/fashion-mnist", import.meta.url));
const model = new nn.Sequential(
  new nn.Conv2d(1, 8, 3),
  new nn.ReLU(),
  new nn.MaxPool2d(2),
  new nn.Flatten(),
  new nn.Linear(8 * 13 * 13, 10),
);
const batches = new DataLoader(new TensorDataset(train.images, train.labels), { batchSize: 64 });
await fit(model, batches, F.crossEntropy, new optim.Adam(model.parameters(), { lr: 0.01 }));

// The division becomes `preprocess: "normalize_0_1"`.
const classify = (pixels: Tensor) => model.forward(pixels.div(255)).softmax(1);
const pixels = test.images.mul(255);
await nnl.save(classify, "out/cnn/cnn.nnl", { inputs: [pixels], testData: true });

// The file has its channels last.
const loaded = await nnl.load("out/cnn/cnn.nnl");
const accuracy = F.accuracy(loaded.forward(pixels.movedim(1, -1)), test.labels);
console.log(`accuracy: ${accuracy.item().toFixed(3)}`);
