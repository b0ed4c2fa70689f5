// The inference of an ONNX file by either runtime.

import { loadCalls, RUNTIMES, type RuntimeJob } from "../harness/runtimes";
import { greet, readJob, sampleOf, serve } from "../harness/serve";

const job = readJob<RuntimeJob>();
const runtime = await RUNTIMES[job.runtime](job.threads).catch(String);

if (typeof runtime === "string") {
  greet({ missing: runtime });
} else {
  const [call] = (await loadCalls(job.calls)).map(await runtime.load(job.model));
  await serve(runtime.label, sampleOf(await call()), call);
}
