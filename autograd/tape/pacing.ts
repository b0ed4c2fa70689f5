// Fewer garbage collections in a large eager training step. V8 marks its whole heap whenever arrays
// have grown by 64 MB, which frees next to nothing while a tape holds them, and takes a core from the
// kernels. So a step announces its memory in advance, and then draws on that.

import { activeBackends } from "../../kernels/registry";

/** A smaller step dies young, and starts no full collection. */
const PACED_FROM_BYTES = 64 * 2 ** 20;
const MAX_ADVANCE_BYTES = 2 ** 30;

/** What this step has allocated, and what the one before it did. */
let [allocated, expected] = [0, 0];
/** What is announced but not yet allocated. */
let advance = 0;

function setAdvance(bytes: number): void {
  if (bytes !== advance) activeBackends()[0].announceMemory?.(bytes);
  advance = bytes;
}

/** Counts memory that a recorded operator or a backward pass has allocated. */
export function countAllocation(bytes: number): void {
  if (advance < bytes && expected > PACED_FROM_BYTES && allocated + bytes < expected)
    setAdvance(Math.min(MAX_ADVANCE_BYTES, expected - allocated));
  setAdvance(Math.max(advance - bytes, 0));
  allocated += bytes;
}

/** A backward pass has ended, and the next step is taken to be like this one. */
export function endStep(): void {
  setAdvance(0);
  [allocated, expected] = [0, allocated];
}
