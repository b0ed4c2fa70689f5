// trainAmp: from two recordings to a .nam file.

import { join } from "node:path";
import { checkInteger, checkOptions } from "../../kernels/base/checks";
import { DataLoader, F, fit, manualSeed, nn, optim, ready, saveCheckpoint, tensor } from "../index";
import type { Dataset, FitCallback, History, Tensor } from "../index";
import { toPath, writeAtomically } from "../io/files";
import type { Amp } from "./models/amp";
import { LstmAmp } from "./models/lstm";
import { STANDARD } from "./models/wavenet";
import { modelOf, readConfig } from "./nam/config";
import type { Field } from "./nam/fields";
import { checkPlayable, encodeNam } from "./nam/file";
import { CONFIG_NAMES } from "./nam/load";
import {
  owner,
  powerOf,
  readRecordings,
  type RecordingOptions,
  type Recordings,
} from "./recordings";

export interface TrainAmpOptions extends RecordingOptions {
  /** The Python trainer's model configuration, or a .nam file to take the layers of. By default, the standard WaveNet. */
  readonly config?: string | URL | object;
  /** Counting those from before a resume. Default 100. */
  readonly epochs?: number;
  /** The segments in a step. Default 8. */
  readonly batchSize?: number;
  /** The samples of a segment that count for the loss. By default 8192, or fewer for a short recording. */
  readonly segment?: number;
  /** Adam's. By default that of the configuration, or 0.004. */
  readonly lr?: number;
  /** Default 0. */
  readonly seed?: number;
  /** Shows the notes and the progress on stderr. Default `true`. */
  readonly progress?: boolean;
  readonly signal?: AbortSignal;
}

export interface AmpTraining {
  /** As it is after the last step. The best is in the folder, as `model.nam`. */
  readonly amp: Amp;
  /** Each epoch's `loss` and `valEsr` are error-to-signal ratios. */
  readonly history: History;
  readonly latency: number;
  readonly notes: readonly string[];
}

/** A short recording gives overlapping segments, so that an epoch still has some steps. */
const MIN_SEGMENTS = 256;
/** What an LSTM hears before a segment, unless its configuration says. */
const BURN_IN = 1024;

/** Gives the output after each segment's context. */
class Segments extends nn.Module {
  constructor(
    readonly amp: Amp,
    private readonly context: number,
  ) {
    super();
  }

  forward(x: Tensor): Tensor {
    return this.amp.run(x).slice(1, this.context);
  }
}

function segmentsOf(
  { dry, wet, training: [start, end] }: Recordings,
  size: number,
  context: number,
): Dataset<[Tensor, Tensor]> {
  const length = Math.max(Math.ceil((end - start) / size), MIN_SEGMENTS);
  return {
    length,
    get(index) {
      const first = start + Math.round((index * (end - start - size)) / (length - 1));
      const heard = new Float32Array(context + size);
      heard.set(
        dry.subarray(Math.max(first - context, 0), first + size),
        Math.max(context - first, 0),
      );
      return [tensor(heard), tensor(wet.subarray(first, first + size))];
    },
  };
}

/** The error-to-signal ratio of the model as it would be played. */
function validationEsr(amp: Amp, { dry, wet, validation, sampleRate }: Recordings): number {
  const [start, end] = validation;
  const from = Math.max(start - Math.max(amp.receptiveField, sampleRate), 0);
  const output = amp
    .stream({ blockSize: 128 })
    .process(dry.subarray(from, end))
    .subarray(start - from);
  const errors = output.map((value, i) => value - wet[start + i]);
  return powerOf(errors, [0, end - start]) / powerOf(wet, validation);
}

/** What the Python trainer's configuration says of the optimizer, and of the parts that are not used. */
function readTraining(
  config: Field,
  notes: string[],
): Record<"lr" | "weightDecay" | "gamma" | "burnIn", number> {
  const part = (...keys: string[]): Field =>
    keys.reduce((field, key) => field.orEmpty().get(key), config);
  const unused = Object.keys(part("loss").orEmpty().value as object).filter(
    (key) => /weight$/.test(key) && key !== "mse_weight" && part("loss", key).value,
  );
  if (unused.length > 0)
    notes.push(`The loss is the error-to-signal ratio alone, without ${unused.join(" and ")}.`);
  if (part("lr_scheduler").isSet)
    part("lr_scheduler", "class").choice("schedule", ["ExponentialLR"]);
  return {
    lr: part("optimizer", "lr").number(0.004),
    weightDecay: part("optimizer", "weight_decay").number(0),
    gamma: part("lr_scheduler", "kwargs", "gamma").number(0.993),
    burnIn: part("net", "config", "train_burn_in").size(BURN_IN),
  };
}

/** Scores each epoch, and writes its files before `fit` saves the checkpoint that comes after it. */
function epochSaver(amp: Amp, recordings: Recordings, folder: string): FitCallback {
  return {
    async onEpochEnd(record, { epochs }) {
      if (amp instanceof LstmAmp) amp.settle();
      const esr = (record.valEsr = validationEsr(amp, recordings));
      amp.metadata = { training: { validation_esr: esr } };
      const name = join(folder, `epoch-${String(record.epoch).padStart(4, "0")}`);
      const config = { architecture: amp.architecture, config: amp.toConfig() };
      await writeAtomically(join(folder, CONFIG_NAMES[0]), [
        new TextEncoder().encode(JSON.stringify(config)),
      ]);
      const nam = encodeNam(amp);
      await writeAtomically(`${name}.nam`, nam);
      await saveCheckpoint(`${name}.safetensors`, { model: amp });
      if (epochs.every(({ valEsr }) => esr < valEsr))
        await writeAtomically(join(folder, "model.nam"), nam);
    },
  };
}

/**
 * Trains a model to turn the WAV file `input` into `target`. Each epoch goes into `folder` as a .nam
 * file and a checkpoint. After Ctrl+C, the same call goes on where it was.
 */
export async function trainAmp(
  input: string | URL,
  target: string | URL,
  folder: string | URL,
  options: TrainAmpOptions = {},
): Promise<AmpTraining> {
  // prettier-ignore
  checkOptions(owner, options, [
    "config", "trainRange", "validationRange", "latency", "inputChannel", "targetChannel", "epochs",
    "batchSize", "segment", "lr", "seed", "progress", "signal",
  ]);
  const { epochs = 100, batchSize = 8, seed = 0, progress = true, signal } = options;
  const path = toPath(owner, folder);
  const config = await readConfig(owner, options.config ?? STANDARD);
  const recordings = await readRecordings(input, target, options);
  const { training, wet, latency, notes } = recordings;
  const settings = readTraining(config, notes);
  await ready();
  manualSeed(seed);
  const amp = modelOf(config, recordings.sampleRate);
  checkPlayable(owner, amp, true);
  if (progress)
    console.error(
      [...notes.map((note) => `note: ${note}`), `latency: ${latency} samples`].join("\n"),
    );

  const available = training[1] - training[0];
  const { segment = Math.min(8192, Math.max(Math.ceil(available / 64), amp.receptiveField, 512)) } =
    options;
  const size = Math.min(checkInteger(owner, "segment", segment, 1), available);
  const context = amp instanceof LstmAmp ? settings.burnIn : amp.receptiveField - 1;
  const batches = new DataLoader(segmentsOf(recordings, size, context), {
    batchSize,
    shuffle: true,
  });
  const power = powerOf(wet, training);
  const esr = (output: Tensor, wanted: Tensor): Tensor => F.mseLoss(output, wanted).div(power);
  const optimizer = new optim.Adam(amp.parameters(), {
    lr: options.lr ?? settings.lr,
    weightDecay: settings.weightDecay,
  });
  const history = await fit(new Segments(amp, context), batches, esr, optimizer, {
    ...{ epochs, progress, signal, monitor: "valEsr", mode: "min", clipGradNorm: 1 },
    scheduler: new optim.lrScheduler.ExponentialLR(optimizer, settings.gamma),
    callbacks: [epochSaver(amp, recordings, path)],
    checkpoint: join(path, "checkpoint.safetensors"),
  });
  return { amp: amp.eval(), history, latency, notes };
}
