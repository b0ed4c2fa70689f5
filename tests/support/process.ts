// Runs programs from tests.

import { spawn } from "node:child_process";
import { resolve } from "node:path";

/** The root of the checkout. */
export const ROOT = resolve(__dirname, "../..");

export interface Outcome {
  /** The exit code, or the signal that ended the program. */
  readonly ending: number | string | null;
  readonly stdout: string;
  readonly stderr: string;
}

export interface RunOptions {
  readonly cwd?: string;
  /** Added to the environment; `undefined` unsets a variable. */
  readonly env?: NodeJS.ProcessEnv;
  /** Only there to end a hang. */
  readonly timeout?: number;
}

// A program under test starts with gradsmith's defaults, and without the colours that uvu forces.
// It keeps GRADSMITH_ADDON, so that a sanitized run reaches it too.
const INHERITED = /^(?!GRADSMITH_(?!ADDON$)|FORCE_COLOR$)/;

/** Runs a program to its end, however it ends. */
export function run(program: string, args: string[], options: RunOptions = {}): Promise<Outcome> {
  const { cwd = ROOT, env, timeout = 120_000 } = options;
  const inherited = Object.entries(process.env).filter(([name]) => INHERITED.test(name));
  const child = spawn(program, args, {
    cwd,
    env: { ...Object.fromEntries(inherited), ...env },
    stdio: ["ignore", "pipe", "pipe"],
    timeout,
  });
  const output = { stdout: "", stderr: "" };
  child.stdout.setEncoding("utf8").on("data", (text) => (output.stdout += text));
  child.stderr.setEncoding("utf8").on("data", (text) => (output.stderr += text));
  return new Promise((settle, reject) => {
    child.on("error", reject);
    child.on("close", (code, signal) => settle({ ending: signal ?? code, ...output }));
  });
}

/** Runs a program that must succeed, and gives its stdout. */
export async function succeed(program: string, args: string[], options?: RunOptions) {
  const { ending, stdout, stderr } = await run(program, args, options);
  if (ending === 0) return stdout;
  throw new Error(`${[program, ...args].join(" ")} ended with ${ending}:\n${stdout}${stderr}`);
}
