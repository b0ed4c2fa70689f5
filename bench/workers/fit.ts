// One step of gradsmith's fit(), which waits in a callback for the next to be asked for.

import { F, fit, loadTensors, optim, ready } from "gradsmith";
import { ourLabel } from "../harness/internals";
import { readJob, serve } from "../harness/serve";
import { oneStepAtATime } from "../harness/stepping";
import { MODELS } from "../models";
import type { TrainingJob } from "../training";

const job = readJob<TrainingJob & { readonly compile: boolean | "static" }>();
await ready();

const network = MODELS[job.model].build();
network.loadStateDict(await loadTensors(job.weights));
const { x, y } = await loadTensors(job.batch);

function* batches(): Generator<readonly [typeof x, typeof y]> {
  for (;;) yield [x, y];
}

const optimizer = new optim.Adam(network.parameters(), { lr: 1e-3 });
const work = oneStepAtATime((options) =>
  fit(network, batches, F.crossEntropy, optimizer, { ...options, compile: job.compile }),
);

const losses: number[] = [];
while (losses.length < job.checkedSteps) losses.push(await work());
await serve(`${ourLabel()} compile: ${job.compile}`, losses, work);
