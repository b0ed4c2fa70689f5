// float32 matrix products, beside NumPy's OpenBLAS and the most that the FMA units can do.

import { execFileSync } from "node:child_process";
import { join } from "node:path";
import { manualSeed, randn, saveTensors } from "gradsmith";
import type { Settings, Workload } from "./harness/benchmark";
import { compare } from "./harness/compare";
import type { Contender } from "./harness/contender";

export interface SgemmJob {
  /** A safetensors file of the factors `a` and `b`, as they are stored. */
  readonly factors: string;
  readonly transposeA: boolean;
  readonly transposeB: boolean;
  /** The flat positions in the product that must agree. */
  readonly checked: readonly number[];
}

const CHECKED_COUNT = 64;

const OURS: Contender = { worker: "sgemm.ts" };
const OPENBLAS: Contender = {
  worker: "numpy_sgemm.py",
  // Either variable would hold OpenBLAS to a slower kernel than it would choose.
  env: { OPENBLAS_CORETYPE: undefined, OPENBLAS_L2_SIZE: undefined },
};

const HELD_TO_AVX2: readonly Contender[] = [
  { ...OURS, env: { GRADSMITH_ISA: "avx2" } },
  { ...OPENBLAS, env: { ...OPENBLAS.env, OPENBLAS_CORETYPE: "Haswell" } },
];

let peak: number | undefined;

/** `[m, k]` times `[k, n]`. The name ends as in BLAS: T for a factor that is stored transposed. */
export function sgemm(
  m: number,
  n: number,
  k: number,
  { transposeA = false, transposeB = false, avx2 = false } = {},
): Workload {
  return {
    name: `sgemm${avx2 ? "-avx2" : ""}/${m}x${n}x${k}/${transposeA ? "T" : "N"}${transposeB ? "T" : "N"}`,
    async run(settings) {
      const factors = join(settings.scratch, "factors.safetensors");
      manualSeed(0);
      await saveTensors(factors, {
        a: randn(transposeA ? [k, m] : [m, k]),
        b: randn(transposeB ? [n, k] : [k, n]),
      });
      const checked = Array.from({ length: CHECKED_COUNT }, (_, index) =>
        Math.floor((index * (m * n - 1)) / (CHECKED_COUNT - 1)),
      );
      const job: SgemmJob = { factors, transposeA, transposeB, checked };

      const limit = (peak ??= measurePeak(settings));
      const describeSpeed = (seconds: number): string => {
        const speed = (2 * m * n * k) / seconds / 1e9;
        const share = limit > 0 ? `, ${Math.round((100 * speed) / limit)}% of the FMA peak` : "";
        return `${speed.toFixed(1).padStart(6)} GFLOP/s${share}`;
      };
      const [ours, ...peers] = avx2 ? HELD_TO_AVX2 : [OURS, OPENBLAS];
      return compare({ ours, peers, job, describeSpeed }, settings);
    },
  };
}

/** Prints and gives the FMA peak in GFLOP/s, or 0 where there is no compiler to measure it with. */
function measurePeak({ scratch, threads }: Settings): number {
  const program = join(scratch, "fma-peak");
  // This program never leaves the machine, so it may use all that the processor has.
  const tuning = process.arch === "x64" ? ["-march=native"] : [];
  const flags = ["-O3", ...tuning, "-ffp-contract=fast", "-pthread"];
  const [compiler, ...leading] = (process.env.CC || "cc").split(/\s+/);
  try {
    execFileSync(compiler, [...leading, ...flags, "bench/fma-peak.c", "-o", program]);
  } catch {
    console.log(`  missing: the FMA peak needs a C compiler, and ${compiler} failed`);
    return 0;
  }
  const measured = Number(execFileSync(program, [String(threads)], { encoding: "utf8" }));
  console.log(`  FMA peak: ${measured} GFLOP/s`);
  return measured;
}
