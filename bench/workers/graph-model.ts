// gradsmith's inference: a TensorFlow graph model, compiled.

import { compile, loadNpy, ready, tensorflow, type Tensor } from "gradsmith";
import { ourLabel } from "../harness/internals";
import { readJob, sampleOf, serve } from "../harness/serve";
import type { InferenceJob } from "../inference";

const job = readJob<InferenceJob>();
await ready();

const model = (await tensorflow.load(job.model)).requiresGrad_(false);
const input = await loadNpy(job.input);
const run = compile((x: Tensor) => [model.forward(x)].flat());

await serve(`${ourLabel()} compiled`, sampleOf(run(input)[0].data()), () => run(input));
