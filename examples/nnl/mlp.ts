// Trains an MLP to tell the inside of a circle from its outside, and writes it to out/mlp as NNL.

import { DataLoader, F, fit, manualSeed, nn, nnl, optim, randn, ready } from "gradsmith";
import { TensorDataset } from "gradsmith";

await ready();
manualSeed(0);

const points = randn([1024, 2]);
const labels = points.square().sum(1).lt(1.4).to("int64");
const model = new nn.Sequential(new nn.Linear(2, 16), new nn.Tanh(), new nn.Linear(16, 2));
const batches = new DataLoader(new TensorDataset(points, labels), { batchSize: 64, shuffle: true });
const optimizer = new optim.Adam(model.parameters(), { lr: 0.03 });
await fit(model, batches, F.crossEntropy, optimizer, { epochs: 15, progress: false });

// NNL has no tanh. It becomes a sigmoid, with its scales and its shift in the weights around it.
await nnl.save(model, "out/mlp/mlp.nnl", { inputs: [points], testData: true });

const loaded = await nnl.load("out/mlp/mlp.nnl");
console.log(`accuracy: ${F.accuracy(loaded.forward(points), labels).item().toFixed(3)}`);
