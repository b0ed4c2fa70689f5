// Training steps: every contender starts from the same weights and repeats the same batch.

import { join } from "node:path";
import { manualSeed, saveTensors } from "gradsmith";
import type { Workload } from "./harness/benchmark";
import { compare } from "./harness/compare";
import type { Contender } from "./harness/contender";
import { MODELS, type ModelName, randomBatch } from "./models";

export interface TrainingJob {
  readonly model: ModelName;
  /** A safetensors file of the state dict. */
  readonly weights: string;
  /** A safetensors file of the inputs `x` and the labels `y`. */
  readonly batch: string;
  /** The losses of this many steps must agree, which tests the gradients and Adam too. */
  readonly checkedSteps: number;
}

export function training(
  mode: string,
  model: ModelName,
  ours: Contender,
  peers: readonly Contender[],
): Workload {
  return {
    name: `train/${mode}/${model}`,
    async run(settings) {
      const job: TrainingJob = {
        model,
        weights: join(settings.scratch, "weights.safetensors"),
        batch: join(settings.scratch, "batch.safetensors"),
        checkedSteps: 4,
      };
      manualSeed(0);
      await saveTensors(job.weights, MODELS[model].build().stateDict());
      await saveTensors(job.batch, randomBatch(MODELS[model], MODELS[model].batch));
      await compare({ ours, peers, job }, settings);
    },
  };
}
