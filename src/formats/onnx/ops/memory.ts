// How much memory a loop has taken.

import { totalmem } from "node:os";
import { getHeapStatistics } from "node:v8";

/** Gives a test of whether half of the memory has been taken since this call. */
export function watchMemory(): () => boolean {
  const before = getHeapStatistics();
  const memory = Math.min(totalmem(), process.constrainedMemory() || Infinity);
  return () => {
    const now = getHeapStatistics();
    const heapIsFull = now.used_heap_size - before.used_heap_size > before.total_available_size / 2;
    return heapIsFull || now.external_memory - before.external_memory > memory / 2;
  };
}
