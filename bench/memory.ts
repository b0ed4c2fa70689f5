// Resident memory over a long synchronous training loop, which must stay flat.

import { execFileSync } from "node:child_process";
import { type Workload, formatBytes, median } from "./harness/benchmark";
import { threadEnvironment, workerCommand } from "./harness/contender";
import type { ModelName } from "./models";

export interface MemoryJob {
  readonly model: ModelName;
  readonly steps: number;
  /** Resident bytes are read after every this many steps. */
  readonly interval: number;
}

const STEPS = 10_000;
const PARTS = 10;

export function memoryOverTime(model: ModelName): Workload {
  return {
    name: `memory/${model}`,
    async run({ threads }) {
      const job: MemoryJob = { model, steps: STEPS, interval: 10 };
      const [program, script] = workerCommand("memory.ts");
      const env = threadEnvironment(threads);
      const answer = execFileSync(program, [script, JSON.stringify(job)], { env });
      const { label, readings }: { label: string; readings: number[] } = JSON.parse(String(answer));

      // Garbage collection makes single readings a saw-tooth.
      const length = readings.length / PARTS;
      const medians = Array.from({ length: PARTS }, (_, part) =>
        median(readings.slice(part * length, (part + 1) * length)),
      );
      const growth = medians[PARTS - 1] - medians[1];
      console.log(`  ${label}, ${STEPS} steps with varying batch sizes`);
      console.log(`  median of each ${STEPS / PARTS}: ${medians.map(formatBytes).join(", ")}`);
      console.log(`  highest reading: ${formatBytes(Math.max(...readings))}`);
      console.log(`  growth from the second part to the last: ${formatBytes(growth)}`);
    },
  };
}
