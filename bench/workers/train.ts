// gradsmith's training step.

import { loadTensors, ready } from "gradsmith";
import { ourLabel } from "../harness/internals";
import { readJob, serve } from "../harness/serve";
import { MODELS, trainingStep } from "../models";
import type { TrainingJob } from "../training";

const job = readJob<TrainingJob>();
await ready();

const network = MODELS[job.model].build();
network.loadStateDict(await loadTensors(job.weights));
const { x, y } = await loadTensors(job.batch);
const step = trainingStep(network);

const work = (): number => Number(step(x, y).item());
await serve(ourLabel(), Array.from({ length: job.checkedSteps }, work), work);
