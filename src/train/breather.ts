// Sharing the event loop with the rest of the program.

const BREATH_MS = 10;

/** Gives a function that lets timers, I/O and signals have their turn, if it is time they did. */
export function breather(): () => Promise<void> | undefined {
  let last = performance.now();
  return () => {
    if (performance.now() - last < BREATH_MS) return undefined;
    return new Promise((resolve) =>
      (globalThis.setImmediate ?? setTimeout)(() => {
        last = performance.now();
        resolve();
      }),
    );
  };
}
