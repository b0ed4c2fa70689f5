// How a training process treats the cores: when it is idle, and when another one wants them too.

import { setTimeout as sleep } from "node:timers/promises";
import { formatTimes, mean, median, type Workload } from "./harness/benchmark";
import { start, type Contender } from "./harness/contender";
import type { ModelName } from "./models";
import { trainingJob } from "./training";

export function sharedCores(model: ModelName, contender: Contender): Workload {
  return {
    name: `cores/${model}`,
    async run(settings) {
      const job = await trainingJob(model, settings);
      const pair = [0, 1].map(() => start(contender, job, settings.threads));
      try {
        await Promise.all(pair.map(({ greeting }) => greeting));
        const [alone, together]: number[][] = [[], []];
        for (let round = 0; round < settings.rounds; round++) {
          together.push(
            ...(await Promise.all(pair.map((each) => each.takeTurn(settings.seconds)))).map(mean),
          );
          alone.push(mean(await pair[0].takeTurn(settings.seconds)));
        }
        console.log(`  alone         ${formatTimes(alone)}`);
        console.log(`  beside a twin ${formatTimes(together)}`);
        const throughput = (2 * median(alone)) / median(together);
        console.log(
          `  the two together take ${throughput.toFixed(2)} times the steps of one alone`,
        );

        await sleep(100);
        const before = pair[0].cpuSeconds();
        await sleep(1000);
        const used = Number(pair[0].cpuSeconds()) - Number(before);
        if (before !== undefined) console.log(`  CPU time in an idle second: ${used.toFixed(2)} s`);
      } finally {
        for (const each of pair) each.stop();
      }
    },
  };
}
