// ONNX Runtime's inference, with all of its graph optimizations.

import { loadNpy } from "gradsmith";
import { greet, readJob, sampleOf, serve } from "../harness/serve";
import type { InferenceJob } from "../inference";

const job = readJob<InferenceJob & { readonly threads: number }>();
const runtime = await import("onnxruntime-node").catch(() => undefined);

if (runtime) {
  const { InferenceSession, Tensor, env } = runtime.default;
  const options = { intraOpNumThreads: job.threads, logSeverityLevel: 3 } as const;
  const session = await InferenceSession.create(job.model, options);
  const input = await loadNpy(job.input);
  const feeds = { [session.inputNames[0]]: new Tensor(input.data() as Float32Array, input.shape) };
  const output = (await session.run(feeds))[session.outputNames[0]];
  await serve(`onnxruntime-node ${env.versions.node}`, sampleOf(output.data), () =>
    session.run(feeds),
  );
} else {
  greet({ missing: "onnxruntime-node" });
}
