// Batch normalisation, which treats each channel of `[n, c, ...]` as one population.

import type { Kernels } from "../backend";
import { splitAt, type Shape } from "../shape";
import { floatsOf, type FloatArray } from "./arrays";
import { sumOf } from "./sum";

/** One channel: `count` elements, in a run of `area` at each of `starts`. */
interface Channel {
  readonly starts: readonly number[];
  readonly area: number;
  readonly count: number;
}

function channelsOf(shape: Shape): Channel[] {
  const [samples, channels, area] = splitAt(shape, 1);
  return Array.from({ length: channels }, (_, channel) => ({
    starts: Array.from({ length: samples }, (_, sample) => (sample * channels + channel) * area),
    area,
    count: samples * area,
  }));
}

/** The mean and the biased variance. `terms` is scratch for one channel. */
function statisticsOf(x: FloatArray, { starts, area }: Channel, terms: Float64Array): number[] {
  let at = 0;
  for (const start of starts) for (let i = start; i < start + area; i++) terms[at++] = x[i];
  const mean = sumOf(terms) / terms.length;
  for (let i = 0; i < terms.length; i++) terms[i] = (terms[i] - mean) * (terms[i] - mean);
  return [mean, sumOf(terms) / terms.length];
}

function normalize(
  y: FloatArray,
  x: FloatArray,
  { starts, area }: Channel,
  mean: number,
  scale: number,
  bias: number,
): void {
  for (const start of starts) {
    for (let i = start; i < start + area; i++) y[i] = (x[i] - mean) * scale + bias;
  }
}

export const batchNormKernels = {
  batchNorm(inputs, outputs, { eps }) {
    const [x, weight, bias, mean, variance, y] = [...inputs, ...outputs].map(floatsOf);
    channelsOf(inputs[0].shape).forEach((channel, c) => {
      normalize(y, x, channel, mean[c], weight[c] / Math.sqrt(variance[c] + eps), bias[c]);
    });
  },

  batchNormTrain(inputs, outputs, { eps }) {
    const [x, weight, bias, y, means, variances] = [...inputs, ...outputs].map(floatsOf);
    const terms = new Float64Array(x.length / weight.length);
    channelsOf(inputs[0].shape).forEach((channel, c) => {
      const [mean, variance] = statisticsOf(x, channel, terms);
      normalize(y, x, channel, mean, weight[c] / Math.sqrt(variance + eps), bias[c]);
      means[c] = mean;
      variances[c] = variance;
    });
  },

  batchNormTrainGrad(inputs, outputs, { eps }) {
    const [dy, x, weight, means, variances] = inputs.map(floatsOf);
    const [dx, dweight, dbias] = outputs.map(floatsOf);
    channelsOf(inputs[0].shape).forEach((channel, c) => {
      const { starts, area, count } = channel;
      const mean = means[c];
      const scale = 1 / Math.sqrt(variances[c] + eps);
      let sum = 0;
      let dot = 0;
      for (const start of starts) {
        for (let i = start; i < start + area; i++) {
          sum += dy[i];
          dot += dy[i] * (x[i] - mean) * scale;
        }
      }
      for (const start of starts) {
        for (let i = start; i < start + area; i++) {
          dx[i] = (dy[i] - (sum + (x[i] - mean) * scale * dot) / count) * scale * weight[c];
        }
      }
      dweight[c] = dot;
      dbias[c] = sum;
    });
  },
} satisfies Partial<Kernels>;
