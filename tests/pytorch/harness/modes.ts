// The ways in which every case is run.

import { compile } from "gradsmith";

export const backends = ["native", "wasm", "reference"];

/** Turns a function of tensors into one that must give the same results and gradients. */
export type Mode = <Fn extends (...inputs: never[]) => unknown>(fn: Fn) => Fn;

/** Add a way to run a function here, and every case runs that way too. */
export const modes: Record<string, { readonly mode: Mode; readonly backends: string[] }> = {
  eager: { mode: (fn) => fn, backends },
  // A plan is the same on every backend, and tests/passes runs plans on the others.
  compiled: { mode: (fn) => compile(fn) as typeof fn, backends: backends.slice(0, 1) },
};
