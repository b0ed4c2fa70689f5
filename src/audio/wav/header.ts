// The chunks of a WAV file that say what its samples are, and where.

import { readUpTo, type ByteSource } from "../../io/bytes";
import { describeContents, mismatch } from "../../io/diagnose";
import { RATES } from "../models/amp";
import { bytesPerSample, SAMPLE_FORMATS, type SampleFormat } from "./samples";

export interface WavLayout {
  readonly format: SampleFormat;
  readonly sampleRate: number;
  readonly channels: number;
  readonly frames: number;
  /** Where the first sample is. */
  readonly start: number;
}

const [PCM, FLOAT, EXTENSIBLE] = [1, 3, 0xfffe];
const MAX_CHUNKS = 10_000;
const MAX_CHANNELS = 256;
/** The size that a program gives to what it writes to a pipe, and that RF64 gives to what is larger. */
const UNKNOWN_SIZE = 0xffffffff;

const OTHER_FORMATS: readonly (readonly [RegExp, string])[] = [
  [/^FORM/, "AIFF"],
  [/^fLaC/, "FLAC"],
  [/^OggS/, "Ogg"],
  [/^ID3/, "MP3"],
  [/^RIFX/, "big-endian WAV"],
  [/^.{4}ftyp/s, "MP4"],
];

async function readAt(file: ByteSource, position: number, length: number): Promise<Buffer> {
  return Buffer.from((await readUpTo(file, position, length)).buffer);
}

function readFormat(name: string, chunk: Buffer): Omit<WavLayout, "frames" | "start"> {
  if (chunk.length < 16)
    throw mismatch(name, "a fmt chunk of 16 bytes or more", String(chunk.length));
  const isExtensible = chunk.readUInt16LE(0) === EXTENSIBLE && chunk.length >= 26;
  const code = chunk.readUInt16LE(isExtensible ? 24 : 0);
  const [channels, sampleRate, frameSize] = [
    chunk.readUInt16LE(2),
    chunk.readUInt32LE(4),
    chunk.readUInt16LE(12),
  ];
  if (channels < 1 || channels > MAX_CHANNELS)
    throw mismatch(name, `1 to ${MAX_CHANNELS} channels`, String(channels));
  if (sampleRate < RATES.least || sampleRate > RATES.most)
    throw mismatch(name, `a sample rate from ${RATES.least} to ${RATES.most}`, String(sampleRate));
  // Fewer bits than a sample has room for are its highest ones.
  const bits = (8 * frameSize) / channels;
  const format = SAMPLE_FORMATS.find(
    (each) => each === `${code === FLOAT ? "f" : bits === 8 ? "u" : "s"}${bits}`,
  );
  if (code !== PCM && code !== FLOAT)
    throw mismatch(name, "PCM or float samples", `the compressed format ${code}`);
  if (!format || chunk.readUInt16LE(14) > bits)
    throw mismatch(
      name,
      "PCM of 8 to 32 bits, or floats",
      `${chunk.readUInt16LE(14)} bits in frames of ${frameSize} bytes`,
    );
  return { format, sampleRate, channels };
}

export async function readLayout(file: ByteSource): Promise<WavLayout> {
  const { name, size } = file;
  const head = await readAt(file, 0, 256);
  if (!/^(RIFF|RF64|BW64).{4}WAVE/s.test(head.toString("latin1"))) {
    const other = OTHER_FORMATS.find(([pattern]) => pattern.test(head.toString("latin1")));
    throw mismatch(
      name,
      "a WAV file",
      other ? `${other[1]} (convert it first)` : describeContents(head),
    );
  }
  let format, data, longSize;
  for (
    let [at, count] = [12, 0];
    at + 8 <= size && count < MAX_CHUNKS && !(format && data);
    count++
  ) {
    const chunk = await readAt(file, at, 48);
    const [id, declared, left] = [
      chunk.toString("latin1", 0, 4),
      chunk.readUInt32LE(4),
      size - at - 8,
    ];
    let length = declared;
    if (id === "fmt ") format = readFormat(name, chunk.subarray(8, 8 + length));
    if (id === "ds64" && chunk.length >= 24) longSize = Number(chunk.readBigUInt64LE(16));
    if (id === "data") {
      // A recorder that could not go back leaves 0 or about the most there is.
      const isOpen =
        declared >= 0x7fff0000 ? declared > left : declared === 0 && head.readUInt32LE(4) <= at;
      if (isOpen || declared === UNKNOWN_SIZE) length = longSize ?? left;
      if (length > left)
        throw mismatch(name, `${length} bytes of samples`, `${left} (is it cut short?)`);
      data = { start: at + 8, length };
    }
    at += 8 + length + (length % 2);
  }
  if (!format || !data) throw mismatch(name, `a ${format ? "data" : "fmt"} chunk`, "none");
  const frames = Math.floor(data.length / (format.channels * bytesPerSample(format.format)));
  return { ...format, frames, start: data.start };
}

function chunkOf(
  id: string,
  fields: readonly (readonly [value: number, bytes: number])[],
  size?: number,
): Buffer {
  const parts = fields.map(([value, bytes]) => {
    const field = Buffer.alloc(8);
    field.writeBigUInt64LE(BigInt(value));
    return field.subarray(0, bytes);
  });
  const length = Buffer.alloc(4);
  length.writeUInt32LE(size ?? Buffer.concat(parts).length);
  return Buffer.concat([Buffer.from(id), length, ...parts]);
}

/** What comes before `frames` mono samples, and after them. From 4 GiB on, it is RF64. */
export function wrapping(
  format: SampleFormat,
  sampleRate: number,
  frames: number,
): [Uint8Array, Uint8Array] {
  const width = bytesPerSample(format);
  const [length, isFloat] = [frames * width, format[0] === "f"];
  const isLong = length > UNKNOWN_SIZE - 100;
  const fields = [
    [isFloat ? FLOAT : PCM, 2],
    [1, 2],
    [sampleRate, 4],
    [sampleRate * width, 4],
    [width, 2],
    [8 * width, 2],
  ] as const;
  const described = isFloat
    ? [chunkOf("fmt ", [...fields, [0, 2]]), chunkOf("fact", [[Math.min(frames, UNKNOWN_SIZE), 4]])]
    : [chunkOf("fmt ", fields)];
  const total = 4 + Buffer.concat(described).length + 8 + length + (length % 2);
  const header = [
    isLong ? chunkOf("RF64", [], UNKNOWN_SIZE) : chunkOf("RIFF", [], total),
    Buffer.from("WAVE"),
    ...(isLong
      ? [
          chunkOf("ds64", [
            [total + 36, 8],
            [length, 8],
            [frames, 8],
            [0, 4],
          ]),
        ]
      : []),
    ...described,
    chunkOf("data", [], isLong ? UNKNOWN_SIZE : length),
  ];
  return [Buffer.concat(header), Buffer.alloc(length % 2)];
}
