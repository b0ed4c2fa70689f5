// Takes AdamW steps, and prints their times and the memory that they held.

import { setFlagsFromString } from "node:v8";
import { runInNewContext } from "node:vm";
import {
  checkpoint,
  compile,
  F,
  manualSeed,
  nn,
  onnx,
  optim,
  randn,
  ready,
  zeros,
} from "gradsmith";
import type { Tensor } from "gradsmith";
import type { ActivationsJob, StepCosts } from "../activations";
import { readJob } from "../harness/serve";
import { PRETRAINED, type Pretrained } from "../pretrained-models";

const WIDTH = 256;

const { file, batch, length, loraRank, eager, saves, steps } = readJob<ActivationsJob>();
await ready();
manualSeed(0);

class Blocks extends nn.Module {
  blocks = new nn.ModuleList(Array.from({ length: 12 }, () => new nn.TransformerBlock(WIDTH, 4)));

  forward(x: Tensor): Tensor {
    for (const block of this.blocks)
      x = saves ? checkpoint((h) => block.forward(h), x) : block.forward(x);
    return x;
  }
}

const model: { forward(...inputs: Tensor[]): Tensor } & nn.Module = file
  ? await onnx.load(file.path)
  : new Blocks();
const draw: Pretrained["inputs"] = file
  ? PRETRAINED[file.name].inputs
  : () => [randn([batch, length ?? 1, WIDTH])];
const inputs = draw(batch, length);
if (loraRank) nn.lora.apply(model, loraRank);
const optimizer = new optim.AdamW(model.train().parameters(), { lr: 1e-5 });

/** A language model predicts the next token. Any other predicts its first class. */
function lossOf(...given: Tensor[]): Tensor {
  const output = model.forward(...given);
  const rows = (logits: Tensor): Tensor => logits.reshape([-1, logits.size(-1)]);
  if (file?.name !== "smollm2")
    return F.crossEntropy(rows(output), zeros([rows(output).size(0)], { dtype: "int64" }));
  const count = output.size(1) - 1;
  return F.crossEntropy(rows(output.narrow(1, 0, count)), given[0].narrow(1, 1, count).flatten());
}

function step(...given: Tensor[]): Tensor {
  optimizer.zeroGrad();
  const loss = lossOf(...given);
  loss.backward();
  optimizer.step();
  return loss;
}

/** The bytes of all arrays that are still in use. */
async function liveBytes(): Promise<number> {
  setFlagsFromString("--expose-gc");
  // Arrays are freed in the background, and counted only by the next collection.
  for (let i = 0; i < 2; i++) {
    await new Promise((resolve) => setTimeout(resolve, 50));
    runInNewContext("gc")();
  }
  return process.memoryUsage().arrayBuffers;
}

const kept: { run?: typeof step; loss?: Tensor } = {
  run: eager ? step : compile(step, { recompute: saves && file !== undefined }),
};
let loss = NaN;
const times = Array.from({ length: 2 + steps }, () => {
  const start = performance.now();
  loss = kept.run?.(...inputs).item() ?? NaN;
  return (performance.now() - start) / 1000;
}).slice(2);
const peak = process.resourceUsage().maxRSS * 1024;

if (eager) kept.loss = lossOf(...inputs);
const before = await liveBytes();
kept.run = kept.loss = undefined;
const costs: StepCosts = { loss, times, held: before - (await liveBytes()), peak };
console.log(JSON.stringify(costs));
