// How late a wet recording is: by where its linear response begins, and by its first sound.

import { transform } from "./fourier";

const SIZE = 2 ** 16;
const MAX_WINDOWS = 48;
/** Frequencies at which the dry signal is this much weaker than its mean count for less. */
const REGULARISATION = 0.1;
/** To be believed, the peak of the response is this much above all that is `APART` from it. */
const MIN_PROMINENCE = 1.5;
const APART = 256;
/** The response begins where it first reaches this share of its peak, within `RISE` samples of it. */
const ONSET = 0.2;
const RISE = 32;
/** A model learns to wait but cannot look ahead, so this many samples are left to it. */
const MARGIN = 2;
/** A response that begins no later than this is taken for the amp's own, and is not moved. */
const OWN_DELAY = 8;

/** Of the first difference, which has no offset and a flatter spectrum, with half of it padding. */
function spectrumOf(signal: Float32Array, start: number): [Float64Array, Float64Array] {
  const [real, imaginary] = [new Float64Array(SIZE), new Float64Array(SIZE)];
  const length = Math.min(SIZE / 2, signal.length - start);
  for (let i = 1; i < length; i++)
    real[i] = (signal[start + i] - signal[start + i - 1]) * Math.sin((Math.PI * i) / length);
  transform(real, imaginary);
  return [real, imaginary];
}

/** The size of the impulse response, with lag 0 in its middle. */
function responseOf(dry: Float32Array, wet: Float32Array): Float64Array {
  const [real, imaginary, power] = [0, 1, 2].map(() => new Float64Array(SIZE));
  const hop = Math.max(SIZE / 8, Math.floor(dry.length / MAX_WINDOWS));
  for (let start = 0; start === 0 || start + SIZE / 2 <= dry.length; start += hop) {
    const [[a, b], [c, d]] = [spectrumOf(dry, start), spectrumOf(wet, start)];
    for (let i = 0; i < SIZE; i++) {
      real[i] += a[i] * c[i] + b[i] * d[i];
      // The conjugate, so that the same transform takes it back.
      imaginary[i] += b[i] * c[i] - a[i] * d[i];
      power[i] += a[i] ** 2 + b[i] ** 2;
    }
  }
  const floor = (REGULARISATION * power.reduce((sum, each) => sum + each)) / SIZE;
  for (const part of [real, imaginary])
    part.forEach((value, i) => (part[i] = value / (power[i] + floor)));
  transform(real, imaginary);
  return real.map((_, i) => Math.abs(real[(i + SIZE / 2) % SIZE]));
}

/** Where the linear response begins, if it has one clear peak. */
function onsetOf(response: Float64Array): number | undefined {
  const peak = response.reduce((best, value, i) => (value > response[best] ? i : best), 0);
  const rival = response.reduce(
    (most, value, i) => (Math.abs(i - peak) > APART ? Math.max(most, value) : most),
    0,
  );
  if (!(response[peak] > MIN_PROMINENCE * rival)) return undefined;
  const onset = response.findIndex(
    (value, i) => i >= peak - RISE && value >= ONSET * response[peak],
  );
  // A narrow band smears the response back in time.
  return peak >= SIZE / 2 ? Math.max(onset - SIZE / 2, 0) : onset - SIZE / 2;
}

/** Where `signal` first moves by `share` of its peak. */
function firstSound(signal: Float32Array, share: number): number {
  const peak = signal.reduce((most, value) => Math.max(most, Math.abs(value - signal[0])), 0);
  return signal.findIndex((value) => Math.abs(value - signal[0]) > share * peak);
}

/** The samples by which to move `wet` earlier, or `undefined` if it shows no clear response to `dry`. */
export function detectLatency(dry: Float32Array, wet: Float32Array): number | undefined {
  const length = Math.min(dry.length, wet.length);
  const linear = onsetOf(responseOf(dry.subarray(0, length), wet.subarray(0, length)));
  // Distortion can be heard before the linear response, or can hide it. But hiss can hide this.
  const first = firstSound(wet, 0.02) - firstSound(dry, 0.001);
  const isFirstUseful =
    linear === undefined
      ? first > OWN_DELAY && first < SIZE / 4
      : Math.abs(first - linear) <= 2 * RISE;
  const onset = isFirstUseful ? Math.min(first, linear ?? first) : linear;
  if (onset === undefined) return undefined;
  return onset >= -MARGIN && onset <= OWN_DELAY ? 0 : onset - MARGIN;
}
