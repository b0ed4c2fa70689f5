// The training step of stock tfjs-layers on its wasm backend, for a stack of Linear and ReLU.

import "@tensorflow/tfjs-backend-wasm";
import * as tf from "@tensorflow/tfjs-core";
import { loadTensors, type Tensor } from "gradsmith";
import { greet, readJob, serve } from "../harness/serve";
import type { TrainingJob } from "../training";

const job = readJob<TrainingJob>();
const tfl = await import("@tensorflow/tfjs-layers").catch((error: NodeJS.ErrnoException) => {
  if (error.code !== "ERR_MODULE_NOT_FOUND") throw error;
  greet({ missing: "@tensorflow/tfjs-layers is not installed" });
  process.exit();
});
if (!(await tf.setBackend("wasm"))) throw new Error("tfjs could not start its wasm backend.");

const convert = (source: Tensor): tf.Tensor =>
  tf.tensor(source.data() as Float32Array, [...source.shape]);

const state = await loadTensors(job.weights);
const indices = [...new Set(Object.keys(state).map((key) => parseInt(key)))].sort((a, b) => a - b);
const model = tfl.sequential({
  layers: indices.map((index) => {
    const [weight, bias] = [state[`${index}.weight`], state[`${index}.bias`]];
    return tfl.layers.dense({
      inputShape: [weight.shape[1]],
      units: weight.shape[0],
      activation: index === indices.at(-1) ? "linear" : "relu",
      weights: [tf.transpose(convert(weight)), convert(bias)],
    });
  }),
});

const batch = await loadTensors(job.batch);
const x = convert(batch.x);
const labels = Int32Array.from(batch.y.data() as BigInt64Array, Number);
const y = tf.oneHot(labels, Number(model.outputShape[1]));
const optimizer = tf.train.adam(1e-3, 0.9, 0.999, 1e-8);

const loss = (): tf.Scalar => tf.losses.softmaxCrossEntropy(y, model.apply(x) as tf.Tensor);
const work = (): number => tf.tidy(() => optimizer.minimize(loss, true)!.dataSync()[0]);
const label = `tfjs-layers ${tfl.version_layers} wasm`;
await serve(label, Array.from({ length: job.checkedSteps }, work), work);
