// Trains a small CNN on Fashion-MNIST. `npm start -- --data DIR` takes the full IDX files instead.

import { parseArgs } from "node:util";
import { DataLoader, evaluate, F, fit, getBackend, loadMnist, manualSeed, nn } from "gradsmith";
import { nnl, onnx, optim, ready, saveTensors, TensorDataset, type Tensor } from "gradsmith";
import { combine, imageGrid, trainingCurves } from "gradsmith/plot";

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
const batches = ({ images, labels }: typeof train) =>
  new DataLoader(new TensorDataset(images, labels), { batchSize: 64, shuffle: true });
const optimizer = new optim.Adam(model.parameters(), { lr: 1e-3 });
const metrics = { accuracy: F.accuracy };
const options = { epochs: 5, metrics, validation: batches(test) };
const history = await fit(model, batches(train), F.crossEntropy, optimizer, options);
const { accuracy } = await evaluate(model, batches(test), F.crossEntropy, { metrics });
console.log(`test accuracy: ${accuracy.toFixed(3)}`);

const classify = (images: Tensor) => model.forward(images).softmax(1);
const inputs = [test.images.slice(0, 0, 1)];
await saveTensors("out/fashion-mnist.safetensors", model.stateDict());
await onnx.save(classify, "out/fashion-mnist.onnx", { inputs });
await nnl.save(classify, "out/fashion-mnist.nnl", { inputs, testData: true });

const names = "T-shirt trouser pullover dress coat sandal shirt sneaker bag boot".split(" ");
const samples = test.images.slice(0, 0, 10);
const captions = samples.split(1).map((image) => names[classify(image).argmax().item()]);
const predictions = imageGrid(samples, { title: "Predictions", captions, columns: 10 });
await combine([trainingCurves(history), predictions], { columns: 1 }).save("out/fashion-mnist.svg");
