// Trains a small CNN, and reports every step to the page.

import { DataLoader, F, fit, getBackend, loadMnist, manualSeed, nn, noGrad } from "gradsmith";
import { optim, TensorDataset } from "gradsmith";
import { predictionsOf, serve, type Predictions } from "./fashion";

const EPOCHS = 2;

export type TrainingMessage =
  | { epoch: number; step: number; steps: number; loss: number; backend: string }
  | { predictions: Predictions };

const report = (message: TrainingMessage) => postMessage(message);

serve(async ({ dataUrl }: { dataUrl: string }) => {
  const { train, test } = await loadMnist(dataUrl);
  manualSeed(0);
  const model = new nn.Sequential(
    new nn.Conv2d(1, 8, 5, { stride: 2 }),
    new nn.ReLU(),
    new nn.Flatten(),
    new nn.Linear(8 * 12 * 12, 64),
    new nn.ReLU(),
    new nn.Linear(64, 10),
  );
  const dataset = new TensorDataset(train.images, train.labels);
  const batches = new DataLoader(dataset, { batchSize: 64, shuffle: true });
  const optimizer = new optim.Adam(model.parameters(), { lr: 3e-3 });
  await fit(model, batches, F.crossEntropy, optimizer, {
    epochs: EPOCHS,
    progress: false,
    callbacks: [
      {
        onStepEnd: ({ epoch, step, loss }) =>
          report({ epoch, step, steps: EPOCHS * batches.length!, loss, backend: getBackend() }),
      },
    ],
  });
  const scores = noGrad(() => model.eval().forward(test.images));
  report({ predictions: predictionsOf(scores, test) });
});
