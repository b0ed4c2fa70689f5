// Training steps: every contender starts from the same weights and repeats the same batch.

import { join } from "node:path";
import { manualSeed, saveTensors } from "gradsmith";
import type { Settings, Workload } from "./harness/benchmark";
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

export async function trainingJob(model: ModelName, { scratch }: Settings): Promise<TrainingJob> {
  const [weights, batch] = ["weights", "batch"].map((name) => join(scratch, `${name}.safetensors`));
  manualSeed(0);
  await saveTensors(weights, MODELS[model].build().stateDict());
  await saveTensors(batch, randomBatch(MODELS[model], MODELS[model].batch));
  return { model, weights, batch, checkedSteps: 4 };
}

export function training(
  mode: string,
  model: ModelName,
  ours: Contender,
  peers: readonly Contender[],
): Workload {
  return {
    name: `train/${mode}/${model}`,
    run: async (settings) =>
      compare({ ours, peers, job: await trainingJob(model, settings) }, settings),
  };
}
