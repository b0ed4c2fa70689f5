// A Node worker's end of the exchange that contender.ts starts.

import { createInterface } from "node:readline";
import type { Greeting } from "./contender";

/** The job that the harness passed to this worker. */
export function readJob<Job>(): Job {
  return JSON.parse(process.argv[2]);
}

export function greet(greeting: Greeting): void {
  console.log(JSON.stringify(greeting));
}

/** Answers each number of seconds on stdin with the mean time of `work`, repeated for that long. */
export async function serve(label: string, output: number[], work: () => unknown): Promise<void> {
  greet({ label, output });
  for await (const line of createInterface({ input: process.stdin })) {
    const started = performance.now();
    let repeats = 0;
    let elapsed: number;
    do {
      const result = work();
      if (result instanceof Promise) await result;
      repeats++;
      elapsed = (performance.now() - started) / 1000;
    } while (elapsed < Number(line));
    console.log(elapsed / repeats);
  }
}

/** At most this many values of an output, evenly spread, are compared. */
const COMPARED = 1000;

export function sampleOf(values: ArrayLike<unknown>): number[] {
  const length = Math.min(values.length, COMPARED);
  return Array.from({ length }, (_, i) => Number(values[Math.floor((i * values.length) / length)]));
}
