// One rank of gradsmith's compiled training step.

import { existsSync, writeFileSync } from "node:fs";
import { createInterface } from "node:readline";
import { setTimeout as sleep } from "node:timers/promises";
import { compile, F, loadTensors, optim, tensor, type Tensor } from "gradsmith";
import { init } from "gradsmith/distributed";
import { greet, readJob } from "../harness/serve";
import { MODELS } from "../models";
import type { RanksJob } from "../ranks";

const job = readJob<RanksJob>();
const group = await init();
const network = MODELS[job.model].build();
network.loadStateDict(await loadTensors(job.weights));
const batch = await loadTensors(job.batch);
const [x, y] = [batch.x, batch.y].map((all) =>
  job.batches === "each" ? all : all.split(all.size(0) / group.size)[group.rank],
);

const optimizer = new optim.Adam(network.parameters(), { lr: 1e-3 });
const step = compile((input: Tensor, target: Tensor) => {
  optimizer.zeroGrad();
  const loss = F.crossEntropy(network.forward(input), target);
  loss.backward();
  group.averageGradients(network);
  optimizer.step();
  return loss;
});

function timeStep(): number {
  const started = performance.now();
  step(x, y).item();
  return (performance.now() - started) / 1000;
}

const output = Array.from({ length: job.checkedSteps }, () => step(x, y).item());

function takeTurn(seconds: number): number[] {
  const steps = group.broadcast(tensor(Math.ceil(seconds * job.stepsPerSecond))).item();
  return Array.from({ length: steps }, timeStep);
}

// A rank that waited in MPI would spin through the other contenders' turns, so a file wakes it.
let turn = 0;
if (group.rank === 0) {
  greet({ label: `gradsmith compiled, ranks: ${group.size}`, output });
  for await (const line of createInterface({ input: process.stdin })) {
    writeFileSync(`${job.store}.${turn++}`, "");
    console.log(JSON.stringify(takeTurn(Number(line))));
  }
} else {
  for (; ; turn++) {
    while (!existsSync(`${job.store}.${turn}`)) await sleep(20);
    takeTurn(0);
  }
}
