// What the benchmarks need of dist/ beyond its public surface.

import { createRequire } from "node:module";
import { resolve } from "node:path";
import type * as Registry from "../../dist/kernels/registry";

// Loaded by path at run time: a bundled copy would be a second registry.
const registry: typeof Registry = createRequire(import.meta.url)(resolve("dist/kernels/registry"));

export const { runKernel } = registry;

/** A label that names the backend and instruction set in use. */
export function ourLabel(): string {
  const { backend, isa } = registry.backendInfo();
  return ["gradsmith", backend, isa].filter(Boolean).join(" ");
}
