// A user's program that runs alike under Node and in a browser. `files` ends in a slash.

import { compile, DataLoader, F, fit, loadTensors, manualSeed, nn, onnx, optim } from "gradsmith";
import { getBackend, passes, rand, randn, ready, TensorDataset, trace } from "gradsmith";

export const failureOf = (work) =>
  Promise.resolve()
    .then(work)
    .then(() => "nothing failed", String);

export async function run(files, readBytes) {
  await ready();
  manualSeed(0);
  const model = new nn.Sequential(
    new nn.Conv2d(1, 4, 3),
    new nn.BatchNorm2d(4),
    new nn.ReLU(),
    new nn.Flatten(),
    new nn.Linear(144, 2),
  );
  const x = randn([32, 1, 8, 8]);
  const y = x.mean([1, 2, 3]).gt(0).to("int64");
  const loader = new DataLoader(new TensorDataset(x, y), { batchSize: 8, shuffle: true });
  const optimizer = new optim.AdamW(model.parameters(), { lr: 0.01 });
  const history = await fit(model, loader, F.crossEntropy, optimizer, { epochs: 5 });

  const fromBytes = await onnx.load(await readBytes(`${files}model.onnx`));
  const fromUrl = await onnx.load(`${files}split.onnx`);
  const images = rand([2, 1, 28, 28]);
  const tensors = await loadTensors(await readBytes(`${files}weights.npz`));
  const graph = passes.optimize(trace(model.eval(), [x]));
  return {
    backend: getBackend(),
    compiled: history.compiled,
    losses: history.epochs.map(({ loss }) => loss),
    printed: [String(model), String(graph)],
    shapeError: await failureOf(() => model.forward(randn([1, 3, 8, 8]))),
    inputs: fromBytes.inputMetadata,
    keys: Object.keys(tensors),
    outputs: [fromBytes.forward(images), compile(fromUrl)(images)].flatMap((each) => [
      ...each.data(),
    ]),
  };
}
