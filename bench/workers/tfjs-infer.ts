// A graph model in tfjs-converter, on tfjs's wasm backend.

import { readFileSync } from "node:fs";
import "@tensorflow/tfjs-backend-wasm";
import { loadGraphModel } from "@tensorflow/tfjs-converter";
import * as tf from "@tensorflow/tfjs-core";
import { loadNpy } from "gradsmith";
import { readJob, sampleOf, serve } from "../harness/serve";
import type { InferenceJob } from "../inference";

const job = readJob<InferenceJob>();
if (!(await tf.setBackend("wasm"))) throw new Error("tfjs could not start its wasm backend.");

const { weightsManifest, ...artifacts } = JSON.parse(readFileSync(job.model, "utf8"));
const weightData = new Uint8Array(readFileSync(job.model.replace(/json$/, "bin"))).buffer;
const weightSpecs = weightsManifest[0].weights;
const model = await loadGraphModel(tf.io.fromMemory({ ...artifacts, weightSpecs, weightData }));
const given = await loadNpy(job.input);
const input = tf.tensor(given.data() as Float32Array, [...given.shape]);

const run = (): ArrayLike<number>[] =>
  tf.tidy(() => [model.execute(input)].flat().map((y) => y.dataSync()));
await serve(`tfjs ${tf.version_core} wasm`, sampleOf(run()[0]), run);
