// Reading and writing WAV files: whole, or a piece at a time.

import {
  badShape,
  checkChoice,
  checkInteger,
  checkOptions,
  checkTensor,
} from "../../../kernels/base/checks";
import { tensor, type Tensor } from "../../index";
import { chunksOf, type ByteSource } from "../../io/bytes";
import { mismatch } from "../../io/diagnose";
import { toPath, writeAtomically } from "../../io/files";
import { withSource, type FileOrBytes } from "../../io/source";
import { RATES } from "../models/amp";
import { readLayout, wrapping, type WavLayout } from "./header";
import { bytesPerSample, Decoder, Encoder, SAMPLE_FORMATS, type SampleFormat } from "./samples";

export interface ChannelOption {
  /** Counts from 0, which is the left. Without it, a file of several channels gets a note. */
  readonly channel?: number;
}

export interface Recording {
  /** `[frames]`, with full scale at 1. */
  readonly samples: Tensor;
  readonly sampleRate: number;
  readonly format: SampleFormat;
  /** Clipping, and a channel that was chosen unasked. */
  readonly notes: readonly string[];
}

const PIECE_FRAMES = 2 ** 14;
const MAX_WHOLE_FRAMES = 2 ** 30;

/** One channel of `file`. What there is to say of it is in `notes` once it is read. */
export async function* piecesOf(
  file: ByteSource,
  { format, channels, frames, start }: WavLayout,
  channel: number | undefined,
  notes: string[],
): AsyncGenerator<Float32Array> {
  const { name } = file;
  if (checkInteger(name, "channel", channel ?? 0, 0) >= channels)
    throw mismatch(name, `a channel ${channel}, counting from 0`, `${channels} in all`);
  if (channel === undefined && channels > 1)
    notes.push(
      `${name} has ${channels} channels. The first is used; choose with the option channel (--channel).`,
    );
  const decoder = new Decoder(name, format, channels, channel);
  const frameSize = channels * bytesPerSample(format);
  const chunks = chunksOf(file, start, start + frames * frameSize, PIECE_FRAMES * frameSize);
  for await (const bytes of chunks) yield decoder.decode(bytes);
  if (decoder.clipped > 0)
    notes.push(`${name} is clipped: ${decoder.clipped} samples stay at full scale.`);
}

/** Reads one channel of a WAV file of PCM or floats. */
export async function readWav(
  source: FileOrBytes,
  options: ChannelOption = {},
): Promise<Recording> {
  const { channel } = checkOptions("readWav", options, ["channel"]);
  return withSource("readWav", source, async (file) => {
    const layout = await readLayout(file);
    const { frames, sampleRate, format } = layout;
    if (frames > MAX_WHOLE_FRAMES)
      throw mismatch(file.name, `at most ${MAX_WHOLE_FRAMES} frames`, String(frames));
    const [samples, notes] = [new Float32Array(frames), [] as string[]];
    let done = 0;
    for await (const piece of piecesOf(file, layout, channel, notes)) {
      samples.set(piece, done);
      done += piece.length;
    }
    return { samples: tensor(samples), sampleRate, format, notes };
  });
}

/** Writes `samples`, which is `[frames]`, as mono. By default it is 24-bit PCM at 48 kHz, which clips at 1. */
export async function writeWav(
  path: string | URL,
  samples: Tensor,
  options: { readonly sampleRate?: number; readonly format?: SampleFormat } = {},
): Promise<void> {
  const owner = "writeWav";
  const { sampleRate = RATES.usual, format = "s24" } = checkOptions(owner, options, [
    "sampleRate",
    "format",
  ]);
  if (checkTensor(owner, "samples", samples).ndim !== 1) throw badShape(owner, "[frames]", samples);
  checkInteger(owner, "sampleRate", sampleRate, RATES.least);
  checkChoice(owner, "format", format, SAMPLE_FORMATS);
  const [before, after] = wrapping(format, sampleRate, samples.numel());
  const bytes = new Encoder(format).encode(samples.detach().to("float32").data() as Float32Array);
  await writeAtomically(toPath(owner, path), [before, bytes, after]);
}
