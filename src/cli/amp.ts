// `gradsmith amp`: training an amp model, and playing files and live sound through one.

import { join } from "node:path";
import { Command, InvalidArgumentError, Option } from "commander";
import { ArgumentError } from "../../kernels/base/errors";
import type { Amp } from "../audio";
import type { LiveCounts } from "../audio/live";
import type { Range } from "../audio/recordings";
import type { TrainAmpOptions } from "../audio/train";
import type { SampleFormat } from "../audio/wav/samples";
import { numberOption } from "./options";
import { printNotes, writeOut } from "./output";

interface ModelFlags {
  readonly model?: string;
  readonly config?: string;
  readonly size?: number;
  readonly channel?: number;
}

interface LiveFlags extends ModelFlags {
  readonly listDevices?: boolean;
  readonly inputDevice?: string;
  readonly outputDevice?: string;
  readonly blockSize: number;
  readonly raw?: SampleFormat;
  readonly rate?: number;
}

type Files = Record<"input" | "target" | "out", string>;

function rangeOption(flags: string, description: string): Option {
  return new Option(flags, description).argParser((text): Range => {
    const [, start, end] = /^(-?[\d.]*):(-?[\d.]*)$/.exec(text) ?? [];
    if (start === undefined)
      throw new InvalidArgumentError("Expected seconds such as 0:120, or -9: for the last nine.");
    return [Number(start), end ? Number(end) : null];
  });
}

function withModel(command: Command): Command {
  return command
    .option("--model <FILE>", "a .nam file, or a .ckpt or .safetensors checkpoint")
    .option("--config <FILE>", "a checkpoint's configuration (default: the one beside it)")
    .addOption(
      numberOption("--size <SHARE>", "of a container's models, 0 is the lightest (default: 1)"),
    )
    .addOption(numberOption("--channel <N>", "of the input, from 0 for the left"));
}

const trainCommand = new Command("train")
  .description("train a model on two recordings; run it again to go on after Ctrl+C")
  .option("--config <FILE>", "the model, as for the Python trainer (default: the standard WaveNet)")
  .requiredOption("--input <FILE>", "the dry recording, a WAV file")
  .requiredOption("--target <FILE>", "the wet recording")
  .requiredOption("--out <DIR>", "for the files of each epoch, and model.nam, the best")
  .addOption(
    rangeOption("--train-range <START:END>", "in seconds (default: what validation leaves)"),
  )
  .addOption(
    rangeOption("--validation-range <START:END>", "(default: the last tenth, up to 9 seconds)"),
  )
  .addOption(
    numberOption("--latency <SAMPLES>", "by which the wet one is late (default: detected)"),
  )
  .addOption(numberOption("--input-channel <N>", "from 0 for the left"))
  .addOption(numberOption("--target-channel <N>", "likewise"))
  .addOption(numberOption("--epochs <N>", "in all (default: 100)"))
  .addOption(numberOption("--batch-size <N>", "segments in a step (default: 8)"))
  .addOption(numberOption("--segment <SAMPLES>", "(default: up to 8192)"))
  .addOption(numberOption("--lr <RATE>", "(default: the configuration's, or 0.004)"))
  .addOption(numberOption("--seed <N>", "(default: 0)"))
  .action(train);

const processCommand = withModel(new Command("process"))
  .description("play a WAV file through a model")
  .requiredOption("--input <FILE>", "a WAV file of any length")
  .requiredOption("--output <FILE>", "gets its length, rate and sample format")
  .action(processFile);

const liveCommand = withModel(new Command("live"))
  .description("play a sound device, or raw samples from stdin to stdout, through a model")
  .option("--list-devices", "list the sound devices, and end")
  .option("--input-device <DEVICE>", "an id, or a part of a name")
  .option("--output-device <DEVICE>", "likewise")
  .addOption(numberOption("--block-size <SAMPLES>", "fewer are heard sooner").default(128))
  .addOption(
    new Option("--raw [FORMAT]", "read mono little-endian PCM from stdin, and write it to stdout")
      .choices(["s16", "s24", "s32", "f32"] satisfies SampleFormat[])
      .preset("f32")
      .conflicts(["inputDevice", "outputDevice", "channel"]),
  )
  .addOption(numberOption("--rate <HERTZ>", "of the raw samples (default: the model's)"))
  .action(live);

export const ampCommand = new Command("amp")
  .description("train and play models of guitar amps")
  .addCommand(trainCommand)
  .addCommand(processCommand)
  .addCommand(liveCommand);

async function train({ input, target, out, ...options }: TrainAmpOptions & Files): Promise<void> {
  const { trainAmp } = await import("../audio");
  const { epochs, bestEpoch } = (await trainAmp(input, target, out, options)).history;
  if (bestEpoch === undefined) return;
  console.log(`validation ESR: ${epochs[bestEpoch - 1].valEsr.toPrecision(3)}`);
  console.log(`wrote ${join(out, "model.nam")}, from epoch ${bestEpoch}`);
}

async function openAmp({ model, config, size }: ModelFlags): Promise<Amp> {
  if (model === undefined)
    throw new ArgumentError("required option '--model <FILE>' not specified");
  const { ready, setNumThreads } = await import("../../kernels/registry");
  const { loadAmp } = await import("../audio");
  await ready();
  // A block is too small to share, and a second thread would only spin.
  setNumThreads(1);
  return loadAmp(model, { config, size });
}

async function processFile(flags: ModelFlags & Record<"input" | "output", string>): Promise<void> {
  const { processWav } = await import("../audio");
  printNotes(
    await processWav(await openAmp(flags), flags.input, flags.output, { channel: flags.channel }),
  );
  console.log(`wrote ${flags.output}`);
}

async function playPipe(
  amp: Amp,
  format: SampleFormat,
  { rate, blockSize }: LiveFlags,
): Promise<void> {
  const { checkNumber, checkInteger } = await import("../../autograd");
  const { amplifiedBytes } = await import("../audio/live");
  const { RATES } = await import("../audio/models/amp");
  const sampleRate = checkInteger(
    "amp live",
    "--rate",
    checkNumber("amp live", "--rate", rate ?? amp.sampleRate, RATES.least, RATES.most),
  );
  const notes: string[] = [];
  await writeOut(amplifiedBytes(amp, process.stdin, { format, sampleRate, blockSize }, notes));
  printNotes(notes);
}

async function live(flags: LiveFlags): Promise<void> {
  const { listDevices, playLive } = await import("../audio");
  if (flags.listDevices) {
    for (const { id, name, inputChannels, outputChannels } of listDevices())
      console.log(`${id}\t${inputChannels} in\t${outputChannels} out\t${name}`);
    return;
  }
  const amp = await openAmp(flags);
  if (flags.raw) return playPipe(amp, flags.raw, flags);
  if (flags.rate !== undefined)
    throw new ArgumentError("--rate is for --raw. A device is opened at the model's rate.");
  const stop = new AbortController();
  for (const name of ["SIGINT", "SIGTERM"]) process.on(name, () => stop.abort());
  let reported = -1;
  const onProgress = ({ blockSize, underRuns }: LiveCounts): void => {
    if (reported < 0)
      console.error(`playing at ${amp.sampleRate} Hz in blocks of ${blockSize}; Ctrl+C ends it`);
    else if (underRuns > reported) console.error(`under-runs so far: ${underRuns}`);
    reported = Math.max(reported, underRuns);
  };
  const { inputDevice: input, outputDevice: output, channel, blockSize } = flags;
  const { blocks, underRuns } = await playLive(amp, {
    input,
    output,
    channel,
    blockSize,
    onProgress,
    signal: stop.signal,
  });
  console.log(`blocks: ${blocks}\nunder-runs: ${underRuns}`);
}
