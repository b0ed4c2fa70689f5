// Ten steps of training against PyTorch, unbroken and from checkpoints.

import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { F, loadTensors, nn, optim, saveTensors, zeros, type Tensor } from "gradsmith";
import { parity } from "./harness";
import { assertClose, exactly } from "./harness/compare";
import type { Mode } from "./harness/modes";

class Mlp extends nn.Module {
  body = new nn.Sequential(new nn.Linear(4, 5), new nn.Tanh());
  head = new nn.Linear(5, 3);
  /** Used on every third step only, so that it has no gradient on the others. */
  extra = new nn.Parameter(zeros([3]));

  forward(x: Tensor): Tensor {
    return this.head.forward(this.body.forward(x));
  }
}

class Cnn extends Mlp {
  override body = new nn.Sequential(
    new nn.Conv2d(1, 2, 3, { padding: 1, bias: false }),
    new nn.BatchNorm2d(2),
    new nn.ReLU(),
    new nn.MaxPool2d(2),
    new nn.Flatten(),
  );
  override head = new nn.Linear(8, 3);
}

/** Trains a new model and optimizer, which take their state from `checkpoint`, over some steps. */
function train(mode: Mode, plan, checkpoint, first: number, end = plan.labels.size(0)) {
  const model = plan.model === "Mlp" ? new Mlp() : new Cnn();
  const groups = [
    { params: [...model.body.parameters(), model.extra] },
    { params: model.head.parameters(), ...(checkpoint.optimizer ? {} : plan.headOptions) },
  ];
  // A checkpoint has to bring the settings too.
  const optimizer = new optim[plan.optimizer](groups, checkpoint.optimizer ? {} : plan.options);
  model.loadStateDict(checkpoint.model);
  if (checkpoint.optimizer) optimizer.loadStateDict(checkpoint.optimizer);

  const [plainStep, stepWithExtra] = [false, true].map((extra) =>
    mode((x: Tensor, labels: Tensor) => {
      optimizer.zeroGrad();
      const logits = model.forward(x);
      const loss = F.crossEntropy(extra ? logits.add(model.extra) : logits, labels);
      loss.backward();
      optimizer.step();
      return loss.detach();
    }),
  );
  const losses: Tensor[] = [];
  for (let i = first; i < end; i++) {
    if (i === 3) optimizer.paramGroups[0].lr *= 0.5;
    const step = i % 3 === 2 ? stepWithExtra : plainStep;
    losses.push(step(plan.inputs.select(0, i), plan.labels.select(0, i)));
  }
  return { model: model.stateDict(), optimizer: optimizer.stateDict(), losses };
}

async function throughFile(state: Record<string, Tensor>) {
  const folder = await mkdtemp(join(tmpdir(), "gradsmith-"));
  try {
    await saveTensors(join(folder, "state.safetensors"), state);
    return await loadTensors(join(folder, "state.safetensors"));
  } finally {
    await rm(folder, { recursive: true });
  }
}

/** An unbroken run, which one that is saved and resumed halfway must match bit for bit. */
async function trainTwice(mode: Mode, plan, start, half: number) {
  const before = train(mode, plan, start, 0, half);
  const [model, optimizer] = await Promise.all([before.model, before.optimizer].map(throughFile));
  const after = train(mode, plan, { model, optimizer }, half);
  const resumed = { ...after, losses: [...before.losses, ...after.losses] };
  const unbroken = train(mode, plan, start, 0);
  assertClose(resumed, unbroken, "resumed", exactly);
  return unbroken;
}

parity("training", {
  "from the start": { procedure: trainTwice },
  "from PyTorch's checkpoint": { procedure: train },
});
