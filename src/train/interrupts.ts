// Sharing the process with the rest of the program: the event loop, and signals.

const SIGNALS = ["SIGINT", "SIGTERM"] as const;

const BREATH_MS = 10;

/** npm and other launchers pass on a Ctrl+C that the terminal has sent to this process already. */
const ECHO_MS = 200;

/** The listeners of this file: one for each run that is under way. */
const own = new WeakSet<object>();

/** Gives a function that lets timers, I/O and signals have their turn, if it is time they did. */
export function breather(): () => Promise<void> | undefined {
  let last = performance.now();
  return () => {
    if (performance.now() - last < BREATH_MS) return undefined;
    return new Promise((resolve) =>
      setImmediate(() => {
        last = performance.now();
        resolve();
      }),
    );
  };
}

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
