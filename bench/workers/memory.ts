// Trains without ever returning to the event loop, and prints the resident memory along the way.

import { manualSeed, ready } from "gradsmith";
import { ourLabel } from "../harness/internals";
import { readJob } from "../harness/serve";
import type { MemoryJob } from "../memory";
import { MODELS, randomBatch, trainingStep } from "../models";

const job = readJob<MemoryJob>();
await ready();
manualSeed(0);

const model = MODELS[job.model];
const step = trainingStep(model.build());
const readings: number[] = [];
for (let index = 1; index <= job.steps; index++) {
  // A prime stride visits every size from 1 to the model's usual batch, out of order.
  const { x, y } = randomBatch(model, 1 + ((index * 37) % model.batch));
  step(x, y).item();
  if (index % job.interval === 0) readings.push(process.memoryUsage.rss());
}
console.log(JSON.stringify({ label: ourLabel(), readings }));
