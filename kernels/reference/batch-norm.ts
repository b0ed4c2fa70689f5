// Batch normalisation, which treats each channel of `[n, c, ...]` as one population.

import type { Kernels, NdArray } from "../backend";
import { splitAt, type Shape } from "../base/shape";
import type { BatchNormAttrs } from "../signatures";
import { floatsOf, type FloatArray } from "./arrays";
import { activateInPlace } from "./loops";
import { centreInPlace, sumOf } from "./sum";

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
  const mean = centreInPlace(terms);
  for (let i = 0; i < terms.length; i++) terms[i] *= terms[i];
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

/** Adds the residual to `y`, and applies the activation. */
function finish(
  y: FloatArray,
  inputs: readonly NdArray[],
  { residual, activation }: BatchNormAttrs,
): void {
  if (!residual && !activation) return;
  const sums = Float64Array.from(y);
  if (residual) floatsOf(inputs[inputs.length - 1]).forEach((value, i) => (sums[i] += value));
  activateInPlace(sums, activation);
  y.set(sums);
}

export const batchNormKernels = {
  batchNorm(inputs, outputs, attrs) {
    const [y, x, weight, bias, mean, variance] = [...outputs, ...inputs].map(floatsOf);
    channelsOf(inputs[0].shape).forEach((channel, c) => {
      normalize(y, x, channel, mean[c], weight[c] / Math.sqrt(variance[c] + attrs.eps), bias[c]);
    });
    finish(y, inputs, attrs);
  },

  batchNormTrain(inputs, outputs, attrs) {
    const [y, means, variances, x, weight, bias] = [...outputs, ...inputs].map(floatsOf);
    const terms = new Float64Array(x.length / weight.length);
    channelsOf(inputs[0].shape).forEach((channel, c) => {
      const [mean, variance] = statisticsOf(x, channel, terms);
      normalize(y, x, channel, mean, weight[c] / Math.sqrt(variance + attrs.eps), bias[c]);
      means[c] = mean;
      variances[c] = variance;
    });
    finish(y, inputs, attrs);
  },

  batchNormTrainGrad(inputs, outputs, { eps, activation }) {
    const [given, x, weight, means, variances, bias] = inputs.map(floatsOf);
    const dy = activation ? given.slice() : given;
    const [dx, dweight, dbias] = outputs.map(floatsOf);
    channelsOf(inputs[0].shape).forEach((channel, c) => {
      const { starts, area, count } = channel;
      const mean = means[c];
      const scale = 1 / Math.sqrt(variances[c] + eps);
      let sum = 0;
      let dot = 0;
      for (const start of starts) {
        for (let i = start; i < start + area; i++) {
          const y = activation ? (x[i] - mean) * scale * weight[c] + bias[c] : 1;
          if (activation === "relu6" ? !(y > 0 && y < 6) : y <= 0) dy[i] = 0;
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
