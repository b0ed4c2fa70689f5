// A page gets no signals.

import type * as interrupts from "./interrupts";

export const interruptibly: typeof interrupts.interruptibly = (outer, work) => work(outer);

export const deferringSignals: typeof interrupts.deferringSignals = (outer, work) =>
  work(outer ?? new AbortController().signal);
