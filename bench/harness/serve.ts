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

/** Long enough to include its share of garbage collection, and short enough to fit between stalls. */
const SLICE_SECONDS = 0.02;

/** The mean seconds that `work` takes, repeated for one slice. */
async function timeSlice(work: () => unknown): Promise<number> {
  const started = performance.now();
  for (let repeats = 1; ; repeats++) {
    const result = work();
    if (result instanceof Promise) await result;
    const elapsed = (performance.now() - started) / 1000;
    if (elapsed >= SLICE_SECONDS) return elapsed / repeats;
  }
}

/** Answers each number of seconds on stdin with the time of `work` in each slice of that long. */
export async function serve(label: string, output: number[], work: () => unknown): Promise<void> {
  greet({ label, output });
  for await (const line of createInterface({ input: process.stdin })) {
    const end = performance.now() + Number(line) * 1000;
    const times = [await timeSlice(work)];
    while (performance.now() < end) times.push(await timeSlice(work));
    console.log(JSON.stringify(times));
  }
}

/** At most this many values of an output, evenly spread, are compared. */
const COMPARED = 1000;

export function sampleOf(values: ArrayLike<unknown>): number[] {
  const length = Math.min(values.length, COMPARED);
  return Array.from({ length }, (_, i) => Number(values[Math.floor((i * values.length) / length)]));
}
