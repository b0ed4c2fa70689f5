// Ctrl+C, SIGTERM and a notebook's interrupt.

import { inNotebook } from "../io/tslab";

const SIGNALS = ["SIGINT", "SIGTERM"] as const;

/** npm and other launchers pass on a Ctrl+C that the terminal has sent to this process already. */
const ECHO_MS = 200;

/** The listeners of this file: one for each run that is under way. */
const own = new WeakSet<object>();

/**
 * Runs `work` with a signal that Ctrl+C, SIGTERM and `outer` abort. When `work` is over, or at once on a
 * second one, the process ends as it would have, unless the program listens for that signal itself.
 */
export async function deferringSignals<Result>(
  outer: AbortSignal | undefined,
  work: (signal: AbortSignal) => Promise<Result>,
): Promise<Result> {
  const controller = new AbortController();
  let caught: { readonly name: NodeJS.Signals; readonly at: number; fatal: boolean } | undefined;
  const stopListening = (): void => SIGNALS.forEach((name) => process.off(name, onSignal));
  const raise = (): boolean => {
    stopListening();
    if (!caught?.fatal || process.listenerCount(caught.name) > 0) return false;
    return process.kill(process.pid, caught.name);
  };
  const onSignal = (name: NodeJS.Signals): void => {
    if (caught && performance.now() - caught.at > ECHO_MS) raise();
    const fatal = process.listeners(name).every((listener) => own.has(listener));
    caught ??= { name, at: performance.now(), fatal };
    controller.abort();
  };
  const abort = (): void => controller.abort();
  if (outer?.aborted) abort();
  outer?.addEventListener("abort", abort);
  own.add(onSignal);
  // First in line, to see a listener that `once` is about to remove.
  for (const name of SIGNALS) process.prependListener(name, onSignal);
  try {
    const result = await work(controller.signal);
    // A launcher such as tsx ends the process from a hidden listener, which takes a turn to run.
    if (raise()) await new Promise((resolve) => setTimeout(resolve, 1000));
    return result;
  } finally {
    outer?.removeEventListener("abort", abort);
    stopListening();
  }
}

/**
 * Runs `work` with a signal that `outer` aborts, and in a notebook an interrupt too. tslab only stops
 * waiting for an interrupted cell, so this then throws, or the rest of the cell would run unseen.
 */
export async function interruptibly<Result>(
  outer: AbortSignal | undefined,
  work: (signal?: AbortSignal) => Promise<Result>,
): Promise<Result> {
  if (!inNotebook()) return work(outer);
  // Up to its first await, a cell can be ended with no `finally` run.
  await Promise.resolve();
  const controller = new AbortController();
  const interrupt = (): void => controller.abort(new Error("The cell was interrupted."));
  process.on("SIGINT", interrupt);
  try {
    const result = await work(AbortSignal.any([controller.signal, ...(outer ? [outer] : [])]));
    controller.signal.throwIfAborted();
    return result;
  } finally {
    process.off("SIGINT", interrupt);
  }
}
