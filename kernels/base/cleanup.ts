// `finally`, for state that outlives a call. A notebook interrupts code by ending it on the spot,
// and then runs no `finally` block.

const pending: (() => void)[] = [];

/** Runs `work`, then `cleanUp`. If `work` is interrupted, {@link cleanUpAbandoned} runs it later. */
export function withCleanup<Result>(work: () => Result, cleanUp: () => void): Result {
  const depth = pending.push(cleanUp) - 1;
  try {
    return work();
  } finally {
    cleanUpAbandoned(depth);
  }
}

/** Runs the pending clean-ups, innermost first, except for the `depth` outermost. */
export function cleanUpAbandoned(depth = 0): void {
  while (pending.length > depth) pending.pop()?.();
}
