// The instruction sets that a program is built for.

export const targets = ["generic", "avx2", "avx512", "arm_neon"] as const;
export type Target = (typeof targets)[number];

export interface InstructionSet {
  /** Also the name of its header in `kernels/native/c/simd`. */
  readonly name: string;
  /** Its `LANES` and `PANEL`, which tests/interop/c-scratch.test.ts holds to that header. */
  readonly lanes: number;
  readonly panel: number;
  /** What has `simd.h` choose it. */
  readonly macro?: string;
  /** The compilers that have it, as a condition for the preprocessor. */
  readonly condition?: string;
  /** What not every CPU of that kind has, as the `target` attribute names it. */
  readonly features?: string;
}

const x86 = "defined(__x86_64__)";

const avx2: InstructionSet = {
  name: "avx2",
  lanes: 8,
  panel: 16,
  macro: "GS_AVX2",
  condition: x86,
  features: "avx2,fma",
};
const avx512: InstructionSet = {
  name: "avx512",
  lanes: 16,
  panel: 64,
  macro: "GS_AVX512",
  condition: x86,
  features: "avx2,fma,avx512f,avx512dq,avx512bw,avx512vl",
};
const neon: InstructionSet = {
  name: "neon",
  lanes: 4,
  panel: 16,
  macro: "GS_NEON",
  condition: "defined(__aarch64__)",
};
export const scalar: InstructionSet = { name: "scalar", lanes: 1, panel: 4 };
export const instructionSets = [avx2, avx512, neon, scalar];

export interface Choice {
  /** The compiler takes the first of these that it has, and plain C if it has none. */
  readonly compiled: readonly InstructionSet[];
  /** A second build, which runs instead on a CPU that turns out to have it. */
  readonly detected?: InstructionSet;
}

/** Without a triple, the source may go to any compiler. */
export function chooseInstructionSets(target: Target, triple: string | undefined): Choice {
  const mayBe = (pattern: RegExp): boolean => triple === undefined || pattern.test(triple);
  const compiled = mayBe(/^(aarch64|arm64)/) ? [neon] : [];
  if (!mayBe(/^(x86_64|amd64)/) || target === "arm_neon") return { compiled };
  if (target === "generic") return { compiled, detected: avx2 };
  return { compiled: [target === "avx2" ? avx2 : avx512, ...compiled] };
}
