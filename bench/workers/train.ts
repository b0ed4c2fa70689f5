// gradsmith's training step.

import { compile, loadTensors, ready } from "gradsmith";
import { ourLabel } from "../harness/internals";
import { readJob, serve } from "../harness/serve";
import { MODELS, trainingStep } from "../models";
import type { TrainingJob } from "../training";

const job = readJob<TrainingJob & { readonly compiled?: boolean }>();
await ready();

const network = MODELS[job.model].build();
network.loadStateDict(await loadTensors(job.weights));
const { x, y } = await loadTensors(job.batch);
const step = job.compiled ? compile(trainingStep(network)) : trainingStep(network);

const work = (): number => step(x, y).item();
const label = `${ourLabel()} ${job.compiled ? "compiled" : "eager"}`;
await serve(label, Array.from({ length: job.checkedSteps }, work), work);
