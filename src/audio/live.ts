// Playing in real time: through a sound device, or through a pipe of raw samples.

import { once } from "node:events";
import { createRequire } from "node:module";
import { checkInteger, checkOptions } from "../../kernels/base/checks";
import { FileError, GradsmithError } from "../../kernels/base/errors";
import { peerError } from "../../kernels/base/peers";
import { messageOf, quote } from "../io/diagnose";
import type { Amp } from "./models/amp";
import { checkAmp } from "./nam/file";
import { amplified } from "./process";
import { bytesPerSample, Decoder, Encoder, type SampleFormat } from "./wav/samples";

export interface Device {
  readonly id: number;
  readonly name: string;
  readonly inputChannels: number;
  readonly outputChannels: number;
  readonly isDefaultInput: boolean;
  readonly isDefaultOutput: boolean;
}

export interface LiveOptions {
  /** The id of a device, or a part of its name. By default, the system's choice. */
  readonly input?: number | string;
  readonly output?: number | string;
  /** Of the input device, from 0. The output goes to the first two channels. */
  readonly channel?: number;
  /** Default 128. The device may choose another. */
  readonly blockSize?: number;
  /** Ends the playing. */
  readonly signal?: AbortSignal;
  /** Called once sound flows, and then every second. */
  readonly onProgress?: (counts: LiveCounts) => void;
}

export interface LiveCounts {
  readonly blockSize: number;
  /** The blocks that the device has asked for. */
  readonly blocks: number;
  /** Those that were not ready in time, and so were silent. */
  readonly underRuns: number;
}

/** What is used of the package audify. */
interface RtAudio {
  getDevices(): Device[];
  openStream(...settings: unknown[]): number;
  start(): void;
  closeStream(): void;
  isStreamOpen(): boolean;
  write(block: Buffer): void;
  setInputCallback(callback: null): void;
  setFrameOutputCallback(callback: null): void;
}

class DeviceError extends GradsmithError {}

const FLOAT32 = 0x10;
const LOW_LATENCY = 0x2 | 0x8;
/** A device that asks for nothing for this many seconds is gone. */
const MAX_SILENT_SECONDS = 5;
/** Blocks of silence that play first, and so how late a block may be. */
const CUSHION = 2;
/** Each under-run makes the queue a block longer. Beyond this many seconds, input is dropped instead. */
const MAX_QUEUED_SECONDS = 0.1;

function openDriver(): RtAudio {
  try {
    const audify: { RtAudio: new () => RtAudio } = createRequire(__filename)("audify");
    return new audify.RtAudio();
  } catch (cause) {
    throw peerError("A sound device", ["audify"], cause);
  }
}

/** audify's callbacks keep the process alive, and it lets them go only as it starts to open a stream. */
function close(driver: RtAudio): void {
  if (driver.isStreamOpen()) driver.closeStream();
  try {
    driver.openStream(null, null, FLOAT32, 0, 0, "", null, null);
  } catch {
    // A stream with no device is meant to fail.
  }
  driver.setInputCallback(null);
  driver.setFrameOutputCallback(null);
}

/** The sound devices, as RtAudio sees them. */
export function listDevices(): Device[] {
  return openDriver().getDevices();
}

function findDevice(
  devices: readonly Device[],
  side: "Input" | "Output",
  wanted: number | string | undefined,
): Device {
  const able = devices.filter(
    (device) => device[side === "Input" ? "inputChannels" : "outputChannels"] > 0,
  );
  const text = String(wanted).toLowerCase();
  const exact = able.filter(({ id, name }) => String(id) === text || name.toLowerCase() === text);
  const partial = able.filter(({ name }) => name.toLowerCase().includes(text));
  const usual = able.find((device) => device[`isDefault${side}`]) ?? able.at(0);
  const found = wanted === undefined ? [usual ?? []].flat() : exact.length > 0 ? exact : partial;
  if (found.length === 1) return found[0];
  const known = able.map(({ id, name }) => `${id} ${quote(name)}`).join(", ") || "none";
  const like = wanted === undefined ? "" : ` like ${quote(String(wanted))}`;
  throw new DeviceError(
    `playLive expects one ${side.toLowerCase()} device${like}, found ${known}.`,
  );
}

/** Plays a sound device's input through `amp`, at the model's sample rate, until `signal` aborts. */
export async function playLive(amp: Amp, options: LiveOptions = {}): Promise<LiveCounts> {
  const owner = "playLive";
  checkOptions(owner, options, ["input", "output", "channel", "blockSize", "signal", "onProgress"]);
  const { channel = 0, blockSize: wanted = 128, signal, onProgress } = options;
  checkInteger(owner, "blockSize", wanted, 1);
  const { sampleRate } = checkAmp(owner, amp);
  const driver = openDriver();
  const devices = driver.getDevices();
  const [source, sink] = [
    findDevice(devices, "Input", options.input),
    findDevice(devices, "Output", options.output),
  ];
  if (checkInteger(owner, "channel", channel, 0) >= source.inputChannels)
    throw new DeviceError(
      `${owner} expects a channel of ${quote(source.name)} below ${source.inputChannels}, got ${channel}.`,
    );
  const [inputs, outputs] = [channel + 1, Math.min(sink.outputChannels, 2)];

  const failure = new AbortController();
  let [blocks, played, written] = [0, 0, 0];
  let onBlock: (bytes: Buffer) => void = () => undefined;
  let ticker;
  try {
    const blockSize = driver.openStream(
      { deviceId: sink.id, nChannels: outputs },
      { deviceId: source.id, nChannels: inputs },
      ...[FLOAT32, sampleRate, wanted, "gradsmith"],
      (bytes: Buffer) => onBlock(bytes),
      () => played++,
      LOW_LATENCY,
    );
    if (!driver.isStreamOpen()) throw new Error("it does not open");
    const stream = amp.stream({ blockSize });
    const [dry, wet, frames] = [1, 1, outputs].map((count) => new Float32Array(count * blockSize));
    const outgoing = Buffer.from(frames.buffer);
    const send = (): void => {
      driver.write(outgoing);
      written++;
    };
    onBlock = (bytes) => {
      blocks++;
      for (let i = 0; i < blockSize; i++)
        dry[i] = bytes.readFloatLE(4 * (i * inputs + channel)) || 0;
      stream.process(dry, wet);
      for (let i = 0; i < frames.length; i++)
        frames[i] = Math.min(Math.max(wet[Math.floor(i / outputs)], -1), 1);
      if (written - played <= CUSHION + (MAX_QUEUED_SECONDS * sampleRate) / blockSize) send();
    };
    const counts = (): LiveCounts => ({
      blockSize,
      blocks,
      underRuns: Math.max(blocks - played, 0),
    });
    while (written < CUSHION) send();
    driver.start();
    onProgress?.(counts());
    let [seen, silent] = [0, 0];
    ticker = setInterval(() => {
      [seen, silent] = [blocks, blocks > seen ? 0 : silent + 1];
      if (silent >= MAX_SILENT_SECONDS) failure.abort(new Error("the device has stopped."));
      onProgress?.(counts());
    }, 1000);
    const ended = AbortSignal.any([failure.signal, ...(signal ? [signal] : [])]);
    if (!ended.aborted) await once(ended, "abort");
    failure.signal.throwIfAborted();
    return counts();
  } catch (cause) {
    const which = `${quote(source.name)} to ${quote(sink.name)} at the model's ${sampleRate} Hz`;
    throw new DeviceError(`${owner} cannot play ${which}: ${messageOf(cause)}`, { cause });
  } finally {
    onBlock = () => undefined;
    clearInterval(ticker);
    close(driver);
  }
}

/** Raw mono samples through `amp`, as soon as they come. */
export async function* amplifiedBytes(
  amp: Amp,
  input: AsyncIterable<Uint8Array>,
  {
    format,
    sampleRate,
    blockSize,
  }: { format: SampleFormat; sampleRate: number; blockSize: number },
  notes: string[],
): AsyncGenerator<Uint8Array> {
  const [decoder, encoder] = [new Decoder("the input", format), new Encoder(format)];
  let rest = Buffer.alloc(0);
  async function* pieces(): AsyncGenerator<Float32Array> {
    for await (const chunk of input) {
      const bytes = Buffer.concat([rest, chunk]);
      const whole = bytes.length - (bytes.length % bytesPerSample(format));
      rest = bytes.subarray(whole);
      yield decoder.decode(bytes.subarray(0, whole));
    }
  }
  for await (const piece of amplified(amp, pieces(), sampleRate, blockSize))
    yield encoder.encode(piece);
  if (decoder.clipped > 0)
    notes.push(`The input is clipped: ${decoder.clipped} samples stay at full scale.`);
  if (encoder.clipped > 0)
    notes.push(`${encoder.clipped} samples of the output went beyond full scale.`);
  if (rest.length > 0)
    throw new FileError(`The input ends within a sample of ${format}. Is that its format?`);
}
