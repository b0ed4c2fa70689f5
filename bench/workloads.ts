// Every workload, and who competes in it.

import { ACTIVATIONS } from "./activations";
import { AMPS } from "./amps";
import { attentionMemory } from "./attention";
import { COMPILED_C } from "./compiled-c";
import { sharedCores } from "./cores";
import type { Workload } from "./harness/benchmark";
import type { Contender } from "./harness/contender";
import { importTime } from "./import-time";
import { INFERENCE } from "./inference";
import { INT8 } from "./int8";
import { loadingMemory } from "./loading";
import { GROWTH, SWEEP } from "./layers";
import { memoryOverTime } from "./memory";
import { MODEL_NAMES } from "./models";
import { arenaSizes, optimizerScaling } from "./planning";
import { largePlots } from "./plots";
import { PRETRAINED_WORKLOADS } from "./pretrained";
import { twoRanks } from "./ranks";
import { sgemm } from "./sgemm";
import { tabularScale } from "./tabular";
import { training } from "./training";

const EAGER: Contender = { worker: "train.ts" };
const COMPILED: Contender = { worker: "train.ts", options: { compiled: true } };
const ONE_THREAD: Contender = { ...COMPILED, env: { GRADSMITH_THREADS: "1" } };
const EAGER_WASM: Contender = { worker: "train.ts", env: { GRADSMITH_BACKEND: "wasm" } };
const TORCH_EAGER: Contender = { worker: "torch_train.py" };
const TORCH_COMPILED: Contender = { worker: "torch_train.py", options: { compiled: true } };
const TFJS_WASM: Contender = { worker: "tfjs-train.ts" };
const fit = (compile: boolean | "static"): Contender => ({
  worker: "fit.ts",
  options: { compile },
});

function squareProducts(avx2: boolean): Workload[] {
  return [256, 512, 1024, 2048].flatMap((size) =>
    [false, true].flatMap((transposeA) =>
      [false, true].map((transposeB) => sgemm(size, size, size, { transposeA, transposeB, avx2 })),
    ),
  );
}

export const WORKLOADS: readonly Workload[] = [
  ...PRETRAINED_WORKLOADS,

  ...MODEL_NAMES.map((model) =>
    training("compiled", model, COMPILED, [TORCH_EAGER, TORCH_COMPILED]),
  ),
  ...MODEL_NAMES.map((model) => training("eager", model, EAGER, [TORCH_EAGER])),
  ...MODEL_NAMES.map((model) => training("fit", model, fit(true), [fit("static"), fit(false)])),
  training("wasm", "mlp", EAGER_WASM, [TFJS_WASM]),
  training("threads", "resblock", COMPILED, [ONE_THREAD]),
  training("threads", "gpt", COMPILED, [ONE_THREAD]),
  twoRanks("resblock", "split"),
  twoRanks("resblock", "each"),
  sharedCores("mlp", COMPILED),
  sharedCores("resblock", COMPILED),
  ...SWEEP,
  ...GROWTH,

  ...INFERENCE,
  ...COMPILED_C,
  ...AMPS,
  ...INT8,

  ...squareProducts(false),
  ...(process.arch === "x64" ? squareProducts(true) : []),
  ...[64, 128].map((size) => sgemm(size, size, size)),
  sgemm(1000, 999, 1001),
  sgemm(1, 1024, 1024),
  sgemm(16, 1024, 1024),
  sgemm(4096, 16, 256),
  sgemm(1024, 1024, 16),
  sgemm(64, 64, 8192),
  sgemm(128, 256, 784, { transposeB: true }),
  sgemm(256, 784, 128, { transposeA: true }),

  memoryOverTime("mlp"),
  memoryOverTime("cnn"),
  attentionMemory,
  ...ACTIVATIONS,
  loadingMemory,
  arenaSizes,
  optimizerScaling,
  largePlots,
  tabularScale,
  importTime,
];
