// A dry and a wet recording, checked, lined up, and split for training and validation.

import { badArgument, checkInteger } from "../../kernels/base/checks";
import { ArgumentError, FileError } from "../../kernels/base/errors";
import { toPath } from "../io/files";
import { detectLatency } from "./latency";
import { readWav } from "./wav/wav";

/** In seconds of the dry recording. A negative time counts from its end, and `null` is that end. */
export type Range = readonly [start: number, end: number | null];

export interface RecordingOptions {
  /** By default, the longer side of what validation leaves. */
  readonly trainRange?: Range;
  /** By default the last tenth, but no more than 9 seconds, or the longer side of what training leaves. */
  readonly validationRange?: Range;
  /** The samples by which the wet recording is late. By default it is detected. */
  readonly latency?: number;
  /** Of each recording that has several, from 0. */
  readonly inputChannel?: number;
  readonly targetChannel?: number;
}

/** In samples. */
export type Span = readonly [start: number, end: number];

export interface Recordings {
  /** These two are lined up. Within the spans, both were recorded. */
  readonly dry: Float32Array;
  readonly wet: Float32Array;
  readonly sampleRate: number;
  readonly latency: number;
  readonly training: Span;
  readonly validation: Span;
  readonly notes: string[];
}

export const owner = "trainAmp";
const MAX_VALIDATION_SECONDS = 9;
const MIN_SPAN = 256;

export function powerOf(signal: Float32Array, [start, end]: Span): number {
  return signal.subarray(start, end).reduce((sum, value) => sum + value ** 2, 0) / (end - start);
}

function spanOf(
  name: string,
  range: Range | undefined,
  length: number,
  rate: number,
): Span | undefined {
  if (range === undefined) return undefined;
  const isPair =
    Array.isArray(range) && Number.isFinite(range[0]) && Number.isFinite(range[1] ?? 0);
  const at = (seconds: number | null): number =>
    seconds === null ? length : Math.round(seconds * rate) + (seconds < 0 ? length : 0);
  const [start, end] = isPair ? [at(range[0]), at(range[1] ?? null)] : [0, 0];
  if (start >= 0 && start < end && end <= length) return [start, end];
  throw badArgument(
    owner,
    `${name} to be a start and a later end within the ${length / rate} seconds`,
    range,
  );
}

function spansOf(options: RecordingOptions, length: number, rate: number): [Span, Span] {
  const besides = ([start, end]: Span): Span => (start > length - end ? [0, start] : [end, length]);
  const given = spanOf("trainRange", options.trainRange, length, rate);
  const last: Span = [
    length - Math.min(Math.round(length / 10), MAX_VALIDATION_SECONDS * rate),
    length,
  ];
  const validation =
    spanOf("validationRange", options.validationRange, length, rate) ??
    (given ? besides(given) : last);
  return [given ?? besides(validation), validation];
}

export async function readRecordings(
  input: string | URL,
  target: string | URL,
  options: RecordingOptions,
): Promise<Recordings> {
  const [dryName, wetName] = [toPath(owner, input), toPath(owner, target)];
  const files = [
    await readWav(dryName, { channel: options.inputChannel }),
    await readWav(wetName, { channel: options.targetChannel }),
  ];
  const [{ sampleRate }, { sampleRate: wetRate }] = files;
  if (sampleRate !== wetRate)
    throw new FileError(
      `${wetName}: expected the sample rate of ${dryName}, ${sampleRate} Hz, found ${wetRate} Hz.`,
    );
  const [dry, recorded] = files.map(({ samples }) => samples.data() as Float32Array);
  const notes = files.flatMap((file) => file.notes);
  if (dry.length !== recorded.length) {
    const lengths = `${dryName} has ${dry.length} samples, and ${wetName} has ${recorded.length}`;
    notes.push(`The recordings differ in length: ${lengths}. Only what both hold is used.`);
  }

  const found =
    options.latency === undefined
      ? detectLatency(dry, recorded)
      : checkInteger(owner, "latency", options.latency);
  const latency = found ?? 0;
  if (found === undefined)
    notes.push(
      "The latency could not be found, and is taken as 0. Give the option latency (--latency).",
    );
  const length = Math.max(Math.min(dry.length, recorded.length - latency), 0);
  const first = Math.min(Math.max(-latency, 0), length);
  const wet = new Float32Array(length);
  wet.set(recorded.subarray(first + latency, length + latency).subarray(0, length - first), first);

  const isGiven = options.trainRange ?? options.validationRange;
  const [training, validation] = spansOf(options, isGiven ? dry.length : length, sampleRate).map(
    ([start, end], i): Span => {
      const [span, use] = [
        [Math.max(start, first), Math.min(end, length)] as const,
        ["training", "validation"][i],
      ];
      const count = Math.max(span[1] - span[0], 0);
      if (count < MIN_SPAN)
        throw new ArgumentError(
          `${owner} expects at least ${MIN_SPAN} samples for ${use}, got ${count}.`,
        );
      const silent = [dry, wet].findIndex((signal) => powerOf(signal, span) === 0);
      if (silent >= 0)
        throw new FileError(
          `${[dryName, wetName][silent]}: expected sound in the range for ${use}, found silence.`,
        );
      return span;
    },
  );
  if (training[0] < validation[1] && validation[0] < training[1])
    notes.push(
      "The ranges for training and validation overlap, so the validation flatters the model.",
    );
  return { dry, wet, sampleRate, latency, training, validation, notes };
}
