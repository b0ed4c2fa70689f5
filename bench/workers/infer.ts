// gradsmith's inference: an ONNX file or a graph model, compiled.

import { compile, loadNpy, onnx, ready, tensorflow, type Tensor } from "gradsmith";
import { ourLabel } from "../harness/internals";
import { readJob, sampleOf, serve } from "../harness/serve";
import type { InferenceJob } from "../inference";

const job = readJob<InferenceJob>();
await ready();

const format = job.model.endsWith(".json") ? tensorflow : onnx;
const model = (await format.load(job.model)).requiresGrad_(false);
const input = await loadNpy(job.input);
const run = compile((x: Tensor) => [model.forward(x)].flat());

await serve(`${ourLabel()} compiled`, sampleOf(run(input)[0].data()), () => run(input));
