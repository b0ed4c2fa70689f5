// The peak memory of attention, forward and backward, which must grow linearly with the length.

import { execFileSync } from "node:child_process";
import { type Workload, formatBytes } from "./harness/benchmark";
import { threadEnvironment, workerCommand } from "./harness/contender";

export interface AttentionJob {
  /** `[batch, heads, length, depth]` */
  readonly shape: readonly number[];
}

const HEADS = 4;
const DEPTH = 64;
const LENGTHS = [1024, 2048, 4096, 8192, 16_384];

export const attentionMemory: Workload = {
  name: "memory/attention",
  async run({ threads }) {
    const [program, script] = workerCommand("attention.ts");
    console.log(`  causal, ${HEADS} heads of depth ${DEPTH}: the rise in peak resident memory`);
    for (const length of LENGTHS) {
      // A process for each length, since its peak never falls.
      const job: AttentionJob = { shape: [1, HEADS, length, DEPTH] };
      const env = threadEnvironment(threads);
      const bytes = Number(execFileSync(program, [script, JSON.stringify(job)], { env }));
      const scores = HEADS * length ** 2 * Float32Array.BYTES_PER_ELEMENT;
      console.log(
        `  ${String(length).padStart(6)} tokens ${formatBytes(bytes).padStart(8)}, ` +
          `${(bytes / length / 1024).toFixed(1)} KiB a token; ` +
          `the scores alone would take ${formatBytes(scores)}`,
      );
    }
  },
};
