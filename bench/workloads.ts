// Every workload, and who competes in it.

import type { Workload } from "./harness/benchmark";
import type { Contender } from "./harness/contender";
import { importTime } from "./import-time";
import { memoryOverTime } from "./memory";
import { sgemm } from "./sgemm";
import { training } from "./training";

const EAGER: Contender = { worker: "train.ts" };
const EAGER_WASM: Contender = { worker: "train.ts", env: { GRADSMITH_BACKEND: "wasm" } };
const TORCH_EAGER: Contender = { worker: "torch_train.py" };
const TFJS_WASM: Contender = { worker: "tfjs-train.ts" };

export const WORKLOADS: readonly Workload[] = [
  training("eager", "tiny", EAGER, [TORCH_EAGER]),
  training("eager", "mlp", EAGER, [TORCH_EAGER]),
  training("eager", "cnn", EAGER, [TORCH_EAGER]),
  training("eager", "resblock", EAGER, [TORCH_EAGER]),
  training("wasm", "mlp", EAGER_WASM, [TFJS_WASM]),

  ...[64, 128, 256, 512, 1024, 2048].map((size) => sgemm(size, size, size)),
  sgemm(1000, 999, 1001),
  sgemm(1, 1024, 1024),
  sgemm(16, 1024, 1024),
  sgemm(4096, 16, 256),
  sgemm(1024, 1024, 16),
  sgemm(64, 64, 8192),
  sgemm(1024, 1024, 1024, { transposeA: true }),
  sgemm(1024, 1024, 1024, { transposeB: true }),
  sgemm(128, 256, 784, { transposeB: true }),
  sgemm(256, 784, 128, { transposeA: true }),

  memoryOverTime("mlp"),
  memoryOverTime("cnn"),
  importTime,
];
