// The loaded addon, configured from the environment on first use.

import { readFileSync } from "node:fs";
import { availableParallelism } from "node:os";
import type { TypedArray } from "../base/dtype";
import { BackendError } from "../base/errors";
import { allowsWinograd, readSetting } from "../base/settings";
import { requireAddon } from "./locate";

/** What `addon/module.c` exports. Every thread of Node has its own instance. */
export interface Addon {
  /** The names of commands and of elementwise functions. Both are referred to by position. */
  readonly commands: readonly string[];
  readonly functions: readonly string[];
  /** The instruction sets that this CPU runs, best last. */
  readonly isas: readonly string[];
  readonly maxThreads: number;
  configure(isa: number, threads: number, withoutWinograd: boolean): void;
  /**
   * Runs the first `length` numbers of `commands` on `buffers`. Returns -1, or the position of the
   * command that met a value it cannot take, such as an index out of range.
   */
  run(commands: Float64Array, length: number, ...buffers: TypedArray[]): number;
  /** How many bytes into `buffer` its first cache line starts. */
  misalignment(buffer: TypedArray): number;
  /** Has V8 count `bytes` as external memory, in place of the last such amount. */
  announceMemory(bytes: number): void;
}

export interface NativeInfo {
  readonly isa: string;
  readonly isas: readonly string[];
  readonly threads: number;
}

let loaded: Addon | BackendError | undefined;
let configured: { readonly addon: Addon; readonly info: NativeInfo } | undefined;

function load(): Addon | BackendError {
  try {
    return (loaded ??= requireAddon() as Addon);
  } catch (error) {
    if (error instanceof BackendError) return (loaded = error);
    throw error;
  }
}

/** Why the addon cannot be loaded, or `undefined` if it can. */
export function nativeProblem(): string | undefined {
  const result = load();
  return result instanceof BackendError ? result.message : undefined;
}

function readOrEmpty(path: string): string {
  try {
    return readFileSync(path, "utf8");
  } catch {
    return "";
  }
}

/** Node 20 honours the affinity mask, but not a container's CPU quota. */
function usableCores(): number {
  const limit =
    readOrEmpty("/sys/fs/cgroup/cpu.max") ||
    ["quota", "period"]
      .map((name) => readOrEmpty(`/sys/fs/cgroup/cpu/cpu.cfs_${name}_us`))
      .join(" ");
  const [quota, period] = limit.trim().split(/\s+/).map(Number);
  const allowed = quota > 0 && period > 0 ? Math.ceil(quota / period) : Infinity;
  return Math.min(availableParallelism(), allowed);
}

function defaultThreads(): number {
  const setting = readSetting("GRADSMITH_THREADS");
  if (setting === undefined) return usableCores();
  if (/^0*[1-9]\d*$/.test(setting)) return Number(setting);
  throw new BackendError(`GRADSMITH_THREADS expects a positive integer, got "${setting}".`);
}

function configure(changes: { isa?: string; threads?: number }): NonNullable<typeof configured> {
  const addon = load();
  if (addon instanceof BackendError) throw addon;
  const { isas } = addon;
  const isa =
    changes.isa ?? configured?.info.isa ?? readSetting("GRADSMITH_ISA") ?? isas[isas.length - 1];
  if (!isas.includes(isa)) {
    throw new BackendError(
      `GRADSMITH_ISA expects one of ${isas.join(", ")} on this CPU, got "${isa}".`,
    );
  }
  const wanted = changes.threads ?? configured?.info.threads ?? defaultThreads();
  const threads = Math.min(wanted, addon.maxThreads);
  addon.configure(isas.indexOf(isa), threads, !allowsWinograd());
  return (configured = { addon, info: { isa, isas, threads } });
}

export function getAddon(): Addon {
  return (configured ?? configure({})).addon;
}

let functionCodes: ReadonlyMap<string, number> | undefined;

/** The addon's number for an elementwise function. `cast` changes nothing, so it stands for none. */
export function functionCode(name = "cast"): number {
  functionCodes ??= new Map(getAddon().functions.map((known, code) => [known, code]));
  return functionCodes.get(name) ?? -1;
}

export function nativeInfo(): NativeInfo {
  return (configured ?? configure({})).info;
}

export function setNativeIsa(isa: string): void {
  configure({ isa });
}

export function setNativeThreads(threads: number): void {
  configure({ threads });
}
