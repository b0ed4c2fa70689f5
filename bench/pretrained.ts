// Pretrained models from ONNX files: inference against ONNX Runtime, and fine-tuning against PyTorch.

import { execFileSync } from "node:child_process";
import { join } from "node:path";
import { manualSeed, randint, saveTensors, type Tensor } from "gradsmith";
import { formatTimes, median, type Settings, type Workload } from "./harness/benchmark";
import { checkAgreement, compare } from "./harness/compare";
import { threadEnvironment, workerCommand } from "./harness/contender";
import { compareRuntimes, saveCalls } from "./inference";
import { fileOf, PRETRAINED, type Pretrained, type PretrainedName } from "./pretrained-models";
import type { Start } from "./workers/onnx-start";

export interface FineTuningJob {
  readonly name: PretrainedName;
  readonly model: string;
  /** A safetensors file of `labels`, and of the inputs by their positions. */
  readonly batch: string;
  /** The lengths that the batch is cut to, in turn. */
  readonly lengths?: readonly number[];
  readonly lr: number;
  readonly checkedSteps: number;
  readonly stepsInRepeat: number;
}

type Run = (
  model: string,
  draw: Pretrained["inputs"],
  settings: Settings,
) => ReturnType<Workload["run"]>;

function workload(family: string, name: PretrainedName, run: Run): Workload {
  return {
    name: `pretrained/${family}/${name}`,
    async run(settings) {
      const model = await fileOf(name);
      manualSeed(0);
      return model === undefined ? undefined : run(model, PRETRAINED[name].inputs, settings);
    },
  };
}

const inference = (name: PretrainedName): Workload =>
  workload("infer", name, (model, draw, settings) => compareRuntimes(model, draw(1), settings));

/** Starts a new process of each runtime in each round. Gives ours, then the peer's. */
async function starts(
  model: string,
  inputs: Tensor[][],
  passes: number,
  { rounds, threads, scratch }: Settings,
  byLength = false,
): Promise<Start[][]> {
  const job = { model, calls: await saveCalls(inputs, scratch), passes, threads, byLength };
  const [node, script] = workerCommand("onnx-start.ts");
  const start = (runtime: string): Start => {
    const args = [script, JSON.stringify({ ...job, runtime })];
    return JSON.parse(String(execFileSync(node, args, { env: threadEnvironment(threads) })));
  };
  const pairs = Array.from({ length: rounds }, () => [start("gradsmith"), start("onnxRuntime")]);
  checkAgreement(pairs[0][0], pairs[0][1]);
  return [0, 1].map((side) => pairs.map((pair) => pair[side]));
}

function printRatio(what: string, ours: readonly number[], peer: readonly number[]): number {
  const ratio = median(peer) / median(ours);
  const times = `${formatTimes(ours)} against ${formatTimes(peer)}`;
  console.log(`  ${what.padEnd(36)}  ${times}: ratio ${ratio.toFixed(2)}`);
  return ratio;
}

const sum = (times: readonly number[]): number => times.reduce((a, b) => a + b, 0);

const firstAnswer = (name: PretrainedName): Workload =>
  workload("start", name, async (model, draw, settings) => {
    const [ours, peer] = await starts(model, [draw(1)], 1, settings);
    const loaded = ({ load }: Start): number => load;
    const answered = ({ load, passes }: Start): number => load + passes[0][0];
    printRatio("our load, and its load", ours.map(loaded), peer.map(loaded));
    printRatio("our first answer, and its load", ours.map(answered), peer.map(loaded));
    return printRatio("our first answer, and its own", ours.map(answered), peer.map(answered));
  });

/** 60 sentences, of 47 lengths from 8 to 100 tokens, in a mixed order. */
const SENTENCES = Array.from({ length: 60 }, (_, i) => 8 + 2 * ((17 * i + 5) % 47));

const sentences = (name: PretrainedName, lengths = SENTENCES): Workload =>
  workload("sentences", name, async (model, draw, settings) => {
    const calls = lengths.map((length) => draw(1, length));
    // Kokoro reads phases that rounding decides, so its waveforms agree only in their length.
    const sides = await starts(model, calls, 3, settings, name === "kokoro");
    const ratioOf = (what: string, pass: number, skipped = 0): number => {
      const [ours, peer] = sides.map((side) =>
        side.map(({ passes }) => sum(passes[pass].slice(skipped))),
      );
      return printRatio(what, ours, peer);
    };
    ratioOf("first pass", 0);
    ratioOf("first pass, after its first call", 0, 1);
    return ratioOf("third pass", 2);
  });

/** Pairs of lengths with one sum, so that every repeat of two steps has as many tokens. */
const LENGTHS = Array.from({ length: 96 }, (_, i) => 64 + (-1) ** i * (1 + (((i >> 1) * 11) % 48)));

/** The size of a batch, and the shape of a sample's labels. There is one for each row of the output. */
const BATCHES = {
  resnet18: [8],
  resnet50: [4],
  minilm: [8, 128],
  distilbert: [4],
  dinov2: [2, 257],
  smollm2: [1, 128],
} satisfies Partial<Record<PretrainedName, number[]>>;

function fineTuning(name: keyof typeof BATCHES, mode: string, lengths?: number[]): Workload {
  const family = lengths ? `new-lengths-${mode}` : `fine-tune-${mode}`;
  return workload(family, name, async (model, draw, settings) => {
    const batch = join(settings.scratch, "batch.safetensors");
    const inputs = Object.fromEntries(draw(BATCHES[name][0]).entries());
    await saveTensors(batch, { ...inputs, labels: randint(2, BATCHES[name]) });
    // The export folds BatchNorm into the convolutions, whose weights then move otherwise.
    const checkedSteps = name.startsWith("resnet") ? 1 : 2;
    const stepsInRepeat = lengths ? 2 : 1;
    const job: FineTuningJob = {
      name,
      model,
      batch,
      lengths,
      lr: 1e-6,
      checkedSteps,
      stepsInRepeat,
    };
    const ours = { worker: "fine-tune.ts", options: { mode } };
    return compare({ ours, peers: [{ worker: "torch_fine_tune.py" }], job }, settings);
  });
}

const EXPORTED = (Object.keys(PRETRAINED) as PretrainedName[]).filter(
  (name) => !("published" in PRETRAINED[name]),
);

export const PRETRAINED_WORKLOADS: readonly Workload[] = [
  ...EXPORTED.map(inference),
  sentences("xenova-minilm"),
  sentences("minilm"),
  sentences(
    "piper",
    SENTENCES.slice(0, 20).map((length) => 20 + length),
  ),
  sentences("kokoro", [22, 36, 14, 28, 40, 18, 32, 24]),
  ...EXPORTED.map(firstAnswer),
  ...(Object.keys(BATCHES) as (keyof typeof BATCHES)[]).map((name) => fineTuning(name, "compiled")),
  fineTuning("minilm", "eager"),
  fineTuning("minilm", "compiled", LENGTHS),
  fineTuning("minilm", "fit", LENGTHS),
];
