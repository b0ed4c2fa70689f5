// `finally`, for state that outlives a call. A notebook interrupts code by ending it on the spot,
// and then runs no `finally` block.

const pending: (() => void)[] = [];

/** Runs `work`, and then `cleanUp`: when it ends, or else when {@link cleanUpAbandoned} is called. */
export function withCleanup<Result>(work: () => Result, cleanUp: () => void): Result {
  const depth = pending.push(cleanUp) - 1;
  try {
    return work();
  } finally {
    cleanUpAbandoned(depth);
  }
}

/** Cleans up after calls that will never end, innermost first, and leaves the outermost `depth`. */
export function cleanUpAbandoned(depth = 0): void {
  while (pending.length > depth) pending.pop()?.();
}
