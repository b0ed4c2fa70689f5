// Which backends are in use, and how a kernel call finds one.

import type { Backend, Kernel, NdArray } from "./backend";
import { ArgumentError, BackendError } from "./base/errors";
import {
  nativeBackend,
  nativeInfo,
  nativeProblem,
  setNativeThreads,
  warnOfFallback,
} from "./native";
import { arrayClasses, type TypedArray } from "./base/dtype";
import { allocate, CACHE_LINE } from "./base/memory";
import { byteSizeOf, sizeOf, type Spec } from "./base/shape";
import { isProfiling, recordKernel } from "./profiler";
import { referenceBackend } from "./reference";
import { readSetting } from "./base/settings";
import type { KernelAttrs, KernelName } from "./signatures";
import { wasmBackend } from "./wasm";

const builtIn: readonly Backend[] = [nativeBackend, wasmBackend, referenceBackend];
const registered = new Map(builtIn.map((backend) => [backend.name, backend]));

/** The selected backend, then those that its missing kernels fall to. */
let chain: readonly Backend[] | undefined;
/** Whether `chain` is the real choice, rather than a stand-in until `ready()` is awaited. */
let settled = false;
/** Calls of `setBackend` are numbered, so that the latest wins even if an earlier one ends later. */
let requestCount = 0;
let selectedRequest = 0;

function chainFrom(backend: Backend): Backend[] {
  if (backend === referenceBackend) return [backend];
  if (builtIn.includes(backend) || nativeProblem()) return [backend, referenceBackend];
  return [backend, nativeBackend, referenceBackend];
}

function backendNamed(name: string, source: string): Backend {
  const backend = registered.get(name);
  if (backend) return backend;
  const known = [...registered.keys()].join(", ");
  throw new BackendError(`${source} expects one of ${known}, got ${JSON.stringify(name)}.`);
}

/** The backend that `GRADSMITH_BACKEND` names, or else the native addon, or else wasm. */
export function defaultBackend(): Backend {
  const name = readSetting("GRADSMITH_BACKEND");
  if (name) return backendNamed(name, "GRADSMITH_BACKEND");
  return nativeProblem() ? wasmBackend : nativeBackend;
}

/** The backends in use, in the order that they are asked. A new selection is a new array. */
export function activeBackends(): readonly Backend[] {
  if (chain) return chain;
  const backend = defaultBackend();
  if (backend === wasmBackend) {
    console.warn(
      "gradsmith: the wasm backend starts asynchronously. Until you `await ready()`, " +
        "kernels run on the slow reference backend.",
    );
    return (chain = [referenceBackend]);
  }
  void backend.init?.();
  settled = true;
  return (chain = chainFrom(backend));
}

/**
 * Selects a backend by name, or registers and selects one of your own. Existing tensors stay
 * valid. What your backend lacks falls to `"native"` where that loads, and then to `"reference"`.
 */
export async function setBackend(
  backend: "native" | "wasm" | "reference" | (string & {}) | Backend,
): Promise<void> {
  const chosen = typeof backend === "string" ? backendNamed(backend, "setBackend") : backend;
  checkBackend(chosen);
  const request = ++requestCount;
  await chosen.init?.();
  registered.set(chosen.name, chosen);
  if (request < selectedRequest) return;
  selectedRequest = request;
  chain = chainFrom(chosen);
  settled = true;
}

function checkBackend(backend: Backend): void {
  if (
    typeof backend?.name !== "string" ||
    typeof backend.kernels !== "object" ||
    !backend.kernels
  ) {
    throw new BackendError("setBackend expects a name, or an object with `name` and `kernels`.");
  }
  if (builtIn.some((other) => other.name === backend.name && other !== backend)) {
    throw new BackendError(`setBackend: the name "${backend.name}" belongs to a built-in backend.`);
  }
  const unknown = Object.keys(backend.kernels).filter(
    (name) => !Object.hasOwn(referenceBackend.kernels, name),
  );
  if (unknown.length > 0) {
    throw new BackendError(`Backend "${backend.name}" has unknown kernels: ${unknown.join(", ")}.`);
  }
  for (const [name, member] of Object.entries({ ...backend.kernels, init: backend.init })) {
    if (member === undefined || typeof member === "function") continue;
    throw new BackendError(`Backend "${backend.name}" expects ${name} to be a function.`);
  }
}

/**
 * Starts the backend that `GRADSMITH_BACKEND` names, or else the native addon, or else wasm.
 * It keeps a backend that is already selected, and is optional where the addon loads. If wasm has to
 * stand in for the addon, it says why on stderr.
 */
export async function ready(): Promise<void> {
  if (settled) return;
  const backend = defaultBackend();
  await backend.init?.();
  if (settled) return;
  chain = chainFrom(backend);
  settled = true;
  if (backend === wasmBackend && !readSetting("GRADSMITH_BACKEND")) warnOfFallback();
}

/** The name of the selected backend. */
export function getBackend(): string {
  return activeBackends()[0].name;
}

/** Sets how many threads the native kernels use. The default is one for each available core. */
export function setNumThreads(count: number): void {
  if (!Number.isInteger(count) || count < 1) {
    const found = typeof count === "string" ? JSON.stringify(count) : String(count);
    throw new ArgumentError(`setNumThreads expects a positive integer, got ${found}.`);
  }
  if (!nativeProblem()) setNativeThreads(count);
}

/** How many threads the selected backend computes on. */
export function getNumThreads(): number {
  return backendInfo().threads;
}

export interface BackendInfo {
  readonly backend: string;
  readonly isa?: string;
  readonly threads: number;
  /** Why the addon cannot be used. */
  readonly nativeProblem?: string;
}

export function backendInfo(): BackendInfo {
  const backend = getBackend();
  if (!activeBackends().includes(nativeBackend)) {
    return { backend, threads: 1, nativeProblem: nativeProblem() };
  }
  const { isa, threads } = nativeInfo();
  return { backend, isa, threads };
}

/** A view with unspecified contents, which starts on a cache line if the backend can tell where. */
export function allocateAligned(spec: Spec): TypedArray {
  const whole = allocate({ shape: [byteSizeOf(spec) + CACHE_LINE], dtype: "uint8" });
  const skip = activeBackends()[0].misalignment?.(whole) ?? 0;
  return new arrayClasses[spec.dtype](whole.buffer, skip, sizeOf(spec.shape));
}

/** Runs a kernel on the first backend that takes it, and returns that backend. */
export function runKernel<Name extends KernelName>(
  name: Name,
  inputs: readonly NdArray[],
  outputs: readonly NdArray[],
  attrs: KernelAttrs[Name],
): Backend {
  const backends = activeBackends();
  if (outputs.every((output) => output.values.length === 0)) return backends[0];
  const start = isProfiling() ? performance.now() : undefined;
  for (const backend of backends) {
    const kernel = backend.kernels[name] as Kernel<KernelAttrs[Name]> | undefined;
    const result: unknown = kernel ? kernel(inputs, outputs, attrs) : false;
    if (result === false) continue;
    if (start !== undefined) recordKernel(name, backend.name, inputs, start);
    if (typeof (result as Partial<Promise<void>> | undefined)?.then !== "function") return backend;
    throw new BackendError(
      `Backend "${backend.name}": ${name} returned a promise, but kernels must be synchronous.`,
    );
  }
  throw new BackendError(`No backend has a kernel for ${name}.`);
}
