// Sharing the event loop with the rest of the program.

const TIME_SLICE_MS = 10;

/** Gives a function that yields to timers, I/O and signals, at most once in each time slice. */
export function eventLoopYielder(): () => Promise<void> | undefined {
  let last = performance.now();
  return () => {
    if (performance.now() - last < TIME_SLICE_MS) return undefined;
    return new Promise((resolve) =>
      (globalThis.setImmediate ?? setTimeout)(() => {
        last = performance.now();
        resolve();
      }),
    );
  };
}
