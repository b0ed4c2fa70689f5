// Finding the C compiler for a machine, and running it. No shell is involved.

import { execFile, type ExecFileException } from "node:child_process";
import { dirname, join, resolve } from "node:path";
import { promisify } from "node:util";
import { GradsmithError } from "../../kernels/base/errors";

/** A C compiler that is missing or that failed. */
export class ToolchainError extends GradsmithError {}

/** A program and its first arguments. */
export type Tool = readonly [program: string, ...leading: string[]];

const MAX_DIAGNOSTIC_LINES = 20;

/** Runs a tool in `folder`, and gives what it printed. */
export async function runTool(
  [program, ...leading]: Tool,
  args: readonly string[],
  folder?: string,
): Promise<string> {
  const options = { cwd: folder, maxBuffer: Infinity };
  const running = promisify(execFile)(program, [...leading, ...args], options);
  running.child.stdin?.end();
  try {
    return (await running).stdout;
  } catch (cause) {
    const { signal, code, stderr = "" } = cause as ExecFileException;
    const ending = signal ?? (typeof code === "number" ? `exit ${code}` : code);
    const lines = stderr.trimEnd().split("\n").slice(0, MAX_DIAGNOSTIC_LINES);
    const said = lines.map((line) => `\n${line.slice(0, 300)}`).join("");
    throw new ToolchainError(`${program} failed (${ending}).${said.trimEnd()}`, { cause });
  }
}

/** The CPUs behind the triples that Rust and clang have for Cortex-M, and their FPUs. */
const cortexM: Readonly<Record<string, readonly [cpu: string, fpu?: string] | undefined>> = {
  arm: ["cortex-m3"],
  thumbv6m: ["cortex-m0"],
  thumbv7m: ["cortex-m3"],
  thumbv7em: ["cortex-m4", "fpv4-sp-d16"],
  "thumbv8m.base": ["cortex-m23"],
  "thumbv8m.main": ["cortex-m33", "fpv5-sp-d16"],
};

function wordsOf(setting: string): string[] {
  return process.env[setting]?.trim().split(/\s+/).filter(Boolean) ?? [];
}

function crossCompilers(triple: string): Tool[] {
  const bare = /^([\w.]+)-none-eabi(hf)?$/.exec(triple);
  const [cpu, fpu] = (bare && Object.hasOwn(cortexM, bare[1]) && cortexM[bare[1]]) || [];
  if (cpu) {
    const isChosen = wordsOf("CFLAGS").some((flag) => /^-m(cpu|arch)=/.test(flag));
    const floats = bare?.[2] && fpu ? ["-mfloat-abi=hard", `-mfpu=${fpu}`] : [];
    return [["arm-none-eabi-gcc", "-mthumb", ...(isChosen ? [] : [`-mcpu=${cpu}`]), ...floats]];
  }
  const names = new Set([triple, triple.replace(/-(unknown|pc)-/, "-")]);
  return [...[...names].map((name): Tool => [`${name}-gcc`]), ["clang", `--target=${triple}`]];
}

function hostCompilers(): Tool[] {
  const [program, ...leading] = wordsOf("CC");
  if (!program) return [["cc"], ["gcc"], ["clang"]];
  // It is a path with spaces in it, or else has arguments.
  return [[[program, ...leading].join(" ")], [program, ...leading]];
}

function adviceFor(triple: string | undefined, tried: readonly Tool[]): string {
  if (triple !== undefined) {
    const name = tried.findLast(([program]) => program.endsWith("-gcc"))?.[0].slice(0, -4);
    return `Install one (on Debian or Ubuntu: apt install gcc-${name?.replaceAll("_", "-")})`;
  }
  const install = process.platform === "darwin" ? "xcode-select --install" : "apt install gcc";
  return `Install gcc or clang (for example: ${install}) or set CC to one`;
}

/** The first compiler that answers: for this machine `CC`, or else cc, gcc or clang. */
export async function findCompiler(triple?: string): Promise<Tool> {
  const candidates = triple === undefined ? hostCompilers() : crossCompilers(triple);
  for (const [program, ...leading] of candidates) {
    // It will run in another folder.
    const tool: Tool = [program.includes("/") ? resolve(program) : program, ...leading];
    if (await runTool(tool, ["--version"]).then(Boolean, () => false)) return tool;
  }
  const tried = [...new Set(candidates.map(([program]) => program))].join(", ");
  throw new ToolchainError(
    `No C compiler was found${triple ? ` for ${triple}` : ""} (tried ${tried}). ` +
      `${adviceFor(triple, candidates)}, or emit C and build that elsewhere.`,
  );
}

/** A cross compiler has an archiver of its own beside it. */
export function archiverFor([program]: Tool, triple: string | undefined): Tool {
  const [chosen, ...leading] = triple === undefined ? wordsOf("AR") : [];
  if (chosen) return [chosen, ...leading];
  return [triple !== undefined && program.endsWith("-gcc") ? `${program.slice(0, -3)}ar` : "ar"];
}

/** Never -ffast-math, since NaN and infinity matter. `CFLAGS` comes last, and so wins. */
export function compilerFlags(): string[] {
  const arithmetic = ["-ffp-contract=off", "-fno-math-errno"];
  return [
    "-std=c11",
    "-O2",
    ...arithmetic,
    "-ffunction-sections",
    "-fdata-sections",
    ...wordsOf("CFLAGS"),
  ];
}

/** What compiles and links a module of Node's. It finds Node's own symbols when it is loaded. */
export function moduleFlags(): string[] {
  const headers = join(dirname(require.resolve("node-api-headers/package.json")), "include");
  const arch = process.arch === "x64" ? "x86_64" : process.arch;
  const bundle = ["-arch", arch, "-bundle", "-undefined", "dynamic_lookup"];
  return ["-fPIC", "-isystem", headers, ...(process.platform === "darwin" ? bundle : ["-shared"])];
}
