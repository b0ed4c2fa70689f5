// A signal of any length and rate through a model, in constant memory.

import { checkOptions } from "../../kernels/base/checks";
import { toPath, writeAtomically } from "../io/files";
import { withSource } from "../io/source";
import type { Amp } from "./models/amp";
import { checkAmp } from "./nam/file";
import { Resampler } from "./resample";
import { readLayout, wrapping } from "./wav/header";
import { Encoder } from "./wav/samples";
import { piecesOf, type ChannelOption } from "./wav/wav";

/** Small enough for a layer's values to stay in the L1 cache. */
const FILE_BLOCK = 128;

/** The output for `pieces`, which are at `sampleRate`. It has that rate too, and as many samples in all. */
export async function* amplified(
  amp: Amp,
  pieces: AsyncIterable<Float32Array>,
  sampleRate: number,
  blockSize: number,
): AsyncGenerator<Float32Array> {
  const stream = amp.stream({ blockSize });
  if (sampleRate === amp.sampleRate) {
    for await (const piece of pieces) yield stream.process(piece);
    return;
  }
  const [there, back] = [
    new Resampler(sampleRate, amp.sampleRate),
    new Resampler(amp.sampleRate, sampleRate),
  ];
  let owed = 0;
  const through = (piece: Float32Array): Float32Array => {
    const output = back.push(stream.process(there.push(piece))).subarray(0, owed);
    owed -= output.length;
    return output;
  };
  for await (const piece of pieces) {
    owed += piece.length;
    yield through(piece);
  }
  while (owed > 0) yield through(new Float32Array(blockSize));
}

/**
 * Plays the WAV file `input` through `amp`. `output` is mono, with the length, the sample rate and the
 * sample format of the input. Gives notes on clipping and resampling.
 */
export async function processWav(
  amp: Amp,
  input: string | URL,
  output: string | URL,
  options: ChannelOption = {},
): Promise<string[]> {
  const owner = "processWav";
  const { channel } = checkOptions(owner, options, ["channel"]);
  const [{ sampleRate: ours }, path] = [checkAmp(owner, amp), toPath(owner, output)];
  return withSource(owner, input, async (file) => {
    const layout = await readLayout(file);
    const { format, sampleRate, frames } = layout;
    const notes =
      sampleRate === ours
        ? []
        : [
            `${file.name} is at ${sampleRate} Hz. It was resampled to the model's ${ours} Hz, and back.`,
          ];
    const encoder = new Encoder(format);
    async function* chunks(): AsyncGenerator<Uint8Array> {
      const [before, after] = wrapping(format, sampleRate, frames);
      yield before;
      for await (const piece of amplified(
        amp,
        piecesOf(file, layout, channel, notes),
        sampleRate,
        FILE_BLOCK,
      ))
        yield encoder.encode(piece);
      yield after;
    }
    await writeAtomically(path, chunks());
    if (encoder.clipped > 0)
      notes.push(
        `${path} ${format[0] === "f" ? "may clip" : "is clipped"}: ${encoder.clipped} samples went beyond full scale.`,
      );
    return notes;
  });
}
