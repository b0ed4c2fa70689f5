// The ways in which every case is run.

import { compile } from "gradsmith";

export const backends = ["native", "wasm", "reference"];

/** Turns a function of tensors into one that must give the same results and gradients. */
export type Mode = <Fn extends (...inputs: never[]) => unknown>(fn: Fn) => Fn;

/** Add a way to run a function here, and every case runs that way too, on every backend. */
export const modes: Record<string, Mode> = {
  eager: (fn) => fn,
  compiled: (fn) => compile(fn) as typeof fn,
};
