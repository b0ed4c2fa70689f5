// What a new process takes to load an ONNX file, and for each pass over the job's calls.

import { loadCalls, RUNTIMES, type RuntimeJob } from "../harness/runtimes";
import { readJob, sampleOf } from "../harness/serve";

export interface Start {
  readonly label: string;
  readonly load: number;
  /** The seconds of each call in each pass. */
  readonly passes: number[][];
  /** Of the last call. */
  readonly output: number[];
}

const now = (): number => performance.now() / 1000;

const job = readJob<RuntimeJob & { readonly passes: number; readonly byLength: boolean }>();
const runtime = await RUNTIMES[job.runtime](job.threads);
const inputs = await loadCalls(job.calls);

const started = now();
const model = await runtime.load(job.model);
const load = now() - started;

const calls = inputs.map(model);
const passes = Array.from({ length: job.passes }, (): number[] => []);
let values: ArrayLike<unknown> = [];
for (const times of passes) {
  for (const call of calls) {
    const before = now();
    values = await call();
    times.push(now() - before);
  }
}
const output = job.byLength ? [values.length] : sampleOf(values);
const start: Start = { label: runtime.label, load, passes, output };
console.log(JSON.stringify(start));
