// What a training step holds, and what it costs to compute activations again.

import { execFileSync } from "node:child_process";
import { formatTimes, median, type Settings, type Workload } from "./harness/benchmark";
import { threadEnvironment, workerCommand } from "./harness/contender";
import { fileOf, type PretrainedName } from "./pretrained-models";

export interface ActivationsJob {
  /** Without a file, the model is twelve transformer blocks. */
  readonly file?: { readonly name: PretrainedName; readonly path: string };
  readonly batch: number;
  readonly length?: number;
  readonly loraRank?: number;
  readonly eager?: boolean;
  /** By the option `recompute` for a file, and by a `checkpoint` around each block otherwise. */
  readonly saves: boolean;
  readonly steps: number;
}

export interface StepCosts {
  readonly loss: number;
  readonly times: readonly number[];
  /** The bytes that the plan holds or, eagerly, that the tape does. */
  readonly held: number;
  readonly peak: number;
}

type Step = Omit<ActivationsJob, "saves" | "steps">;

const megabytes = (bytes: number): string => `${Math.round(bytes / 1e6)} MB`.padStart(7);

function compareSteps(step: Step, { rounds, threads }: Settings): void {
  const [node, script] = workerCommand("activations.ts");
  const [usual, less] = [false, true].map((saves): StepCosts => {
    const job: ActivationsJob = { ...step, saves, steps: rounds };
    const env = threadEnvironment(threads);
    return JSON.parse(String(execFileSync(node, [script, JSON.stringify(job)], { env })));
  });
  if (!(Math.abs(less.loss - usual.loss) <= 1e-4 * usual.loss))
    throw new Error(`The last losses differ: ${less.loss} and ${usual.loss}.`);
  for (const [label, { times, held, peak }] of Object.entries({ kept: usual, recomputed: less })) {
    const memory = `activations ${megabytes(held)}, peak resident ${megabytes(peak)}`;
    console.log(`  ${label.padEnd(10)} ${formatTimes(times)}  ${memory}`);
  }
  const [time, held] = [median(less.times) / median(usual.times), less.held / usual.held];
  console.log(`  ${time.toFixed(2)} of the time, for ${held.toFixed(2)} of the activations`);
}

const imported = (family: string, name: PretrainedName, step: Step): Workload => ({
  name: `memory/${family}/${name}`,
  async run(settings) {
    const path = await fileOf(name);
    if (path !== undefined) compareSteps({ ...step, file: { name, path } }, settings);
  },
});

const blocks = (mode: "eager" | "compiled"): Workload => ({
  name: `memory/checkpoint/${mode}`,
  run: async (settings) =>
    compareSteps({ batch: 8, length: 128, eager: mode === "eager" }, settings),
});

export const ACTIVATIONS: readonly Workload[] = [
  imported("recompute", "minilm", { batch: 16 }),
  imported("recompute", "resnet50", { batch: 8 }),
  imported("recompute", "smollm2", { batch: 1, length: 768 }),
  imported("lora", "smollm2", { batch: 1, length: 768, loraRank: 8 }),
  blocks("eager"),
  blocks("compiled"),
];
