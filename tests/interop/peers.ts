// Programs that interop tests need. A missing one is skipped with a notice, and fails in CI.

import { spawnSync } from "node:child_process";
import { test } from "uvu";

export const PYTHON = process.env.GRADSMITH_PYTHON || "python3";

/** What `program` prints for `args`, or `undefined` after registering that it is missing. */
export function probe(program: string, args: string[], advice: string): string | undefined {
  const { status, stdout } = spawnSync(program, args, { encoding: "utf8" });
  if (status === 0) return stdout;
  lacks(`${program} does not run. ${advice}`);
  return undefined;
}

export function hasPython(...modules: string[]): boolean {
  const advice = `It needs ${modules.join(", ")}. Set GRADSMITH_PYTHON.`;
  return probe(PYTHON, ["-c", `import ${modules.join(", ")}`], advice) !== undefined;
}

export function lacks(notice: string): void {
  if (!process.env.CI) console.log(`Skipped: ${notice}`);
  (process.env.CI ? test : test.skip)(notice, () => {
    throw new Error(notice);
  });
}

/** Those that run of gcc and clang, for x86-64 and for arm64. */
export function compilers() {
  const cross = "Install gcc-aarch64-linux-gnu and libc6-dev-arm64-cross.";
  return [
    { arch: "x64", compiler: ["gcc"], advice: "Install gcc." },
    { arch: "x64", compiler: ["clang"], advice: "Install clang." },
    { arch: "arm64", compiler: ["aarch64-linux-gnu-gcc"], advice: cross },
    { arch: "arm64", compiler: ["clang", "--target=aarch64-linux-gnu"], advice: "Install clang." },
  ].filter(({ compiler, advice }) => probe(compiler[0], ["--version"], advice));
}
