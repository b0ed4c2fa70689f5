// Two single-threaded ranks against one, beside PyTorch's DistributedDataParallel.

import { randomUUID } from "node:crypto";
import { join } from "node:path";
import type { Workload } from "./harness/benchmark";
import { measure } from "./harness/compare";
import type { ModelName } from "./models";
import { trainingJob, type TrainingJob } from "./training";

export interface RanksJob extends TrainingJob {
  /** Whether the ranks split the model's batch, or each takes a whole one. */
  readonly batches: "split" | "each";
  /** Ranks cannot go by their own clocks, so a turn has this many steps for each second asked. */
  readonly stepsPerSecond: number;
  /** A path that the ranks of one contender have to themselves. */
  readonly store: string;
}

export function twoRanks(model: ModelName, batches: RanksJob["batches"]): Workload {
  return {
    name: `ranks/${model}/${batches}`,
    async run(settings) {
      const job = { ...(await trainingJob(model, settings)), batches, stepsPerSecond: 25 };
      const [ours, ...peers] = ["ranks.ts", "torch_ranks.py"].flatMap((worker) =>
        [1, 2].map((ranks) => ({
          worker,
          ranks,
          options: { store: join(settings.scratch, randomUUID()) },
        })),
      );
      const results = await measure({ ours, peers, job }, { ...settings, threads: 1 });
      ["gradsmith", "PyTorch"].forEach((name, i) => {
        const [one, two] = results.slice(2 * i);
        if (!two) return;
        const work = batches === "each" ? 2 : 1;
        const [usual, calm] = [one.seconds / two.seconds, one.fastest / two.fastest].map((ratio) =>
          (work * ratio).toFixed(2),
        );
        console.log(
          `  ${name}: two ranks train ${usual} times the rows of one (fastest tenth ${calm})`,
        );
      });
    },
  };
}
