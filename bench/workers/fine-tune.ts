// gradsmith's AdamW step of an imported model: eager, compiled, or by fit().

import { compile, F, fit, loadTensors, onnx, optim, ready, type Tensor } from "gradsmith";
import { ourLabel } from "../harness/internals";
import { readJob, serve } from "../harness/serve";
import { oneStepAtATime } from "../harness/stepping";
import type { FineTuningJob } from "../pretrained";

type Batch = readonly [...inputs: Tensor[], labels: Tensor];

const job = readJob<FineTuningJob & { readonly mode: "eager" | "compiled" | "fit" }>();
await ready();

const model = await onnx.load(job.model);
const optimizer = new optim.AdamW(model.parameters(), { lr: job.lr });
const { labels, ...inputs } = await loadTensors(job.batch);

function* batches(): Generator<Batch> {
  const whole: Batch = [...Object.values(inputs), labels];
  for (;;) {
    if (!job.lengths) yield whole;
    for (const length of job.lengths ?? []) {
      const cut = (x: Tensor): Tensor => x.narrow(1, 0, length);
      yield [...Object.values(inputs).map(cut), cut(labels)];
    }
  }
}

const lossOf = (output: Tensor, y: Tensor): Tensor =>
  F.crossEntropy(output.reshape([-1, output.size(-1)]), y.flatten());

function eagerStep(batch: Batch): Tensor {
  optimizer.zeroGrad();
  const loss = lossOf(model.forward(...batch.slice(0, -1)), batch[batch.length - 1]);
  loss.backward();
  optimizer.step();
  return loss;
}

function stepper(): () => number | Promise<number> {
  if (job.mode === "fit")
    return oneStepAtATime((options) => fit(model, batches, lossOf, optimizer, options));
  const [step, source] = [job.mode === "eager" ? eagerStep : compile(eagerStep), batches()];
  return () => step(source.next().value).item();
}

const step = stepper();
const losses: number[] = [];
while (losses.length < job.checkedSteps) losses.push(await step());
await serve(`${ourLabel()} ${job.mode}`, losses, async () => {
  for (let i = 0; i < job.stepsInRepeat; i++) await step();
});
