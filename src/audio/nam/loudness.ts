// How loud a model is and how much it compresses, as the format's metadata defines them.

import { noGrad, tensor } from "../../index";
import { transform } from "../fourier";
import type { Amp } from "../models/amp";

/** The Python trainer measures with a second of pink noise of this level, in dB below full scale. */
const NOISE_LEVEL = -14.97;
const NOISE_LENGTH = 2 ** 15;
/** The gain compares the output at this many levels of the input, from silence to the whole noise. */
const LEVELS = 11;

/** Noise whose power falls exactly as 1/f. Its phases leave the user's random numbers alone. */
function pinkNoise(): Float32Array {
  const [real, imaginary] = [new Float64Array(NOISE_LENGTH), new Float64Array(NOISE_LENGTH)];
  let [seed, power] = [1, 0];
  for (let bin = 1; bin < NOISE_LENGTH / 2; bin++) {
    seed = (seed * 48271) % 0x7fffffff;
    const phase = (2 * Math.PI * seed) / 0x7fffffff;
    real[bin] = Math.cos(phase) / Math.sqrt(bin);
    imaginary[bin] = Math.sin(phase) / Math.sqrt(bin);
    power += 0.5 / bin;
  }
  transform(real, imaginary);
  const scale = 10 ** (NOISE_LEVEL / 20) / Math.sqrt(power);
  return Float32Array.from(real, (sample) => sample * scale);
}

/**
 * `loudness` is the level of the output in dB. `gain` is 0 if the output grows in step with the input,
 * and 1 if it is always as loud. A silent model has neither.
 */
export function measureLoudness(amp: Amp): { loudness?: number; gain?: number } {
  const noise = tensor(pinkNoise()).to(amp.rate.dtype);
  const outputs = Array.from({ length: LEVELS }, (_, i) =>
    noGrad(() =>
      Math.sqrt(
        amp
          .forward(noise.mul(i / (LEVELS - 1)))
          .square()
          .mean()
          .item(),
      ),
    ),
  );
  const full = outputs[LEVELS - 1];
  const mean = outputs.reduce((sum, each) => sum + each) / LEVELS;
  if (!(full > 0 && mean < Infinity)) return {};
  return { loudness: 20 * Math.log10(full), gain: Math.min(Math.max((2 * mean) / full - 1, 0), 1) };
}
