// Samples as little-endian bytes.

import { FileError } from "../../../kernels/base/errors";
import { viewOf } from "../../io/bytes";

export const SAMPLE_FORMATS = ["u8", "s16", "s24", "s32", "f32", "f64"] as const;

/** Unsigned, signed or float, and the bits. */
export type SampleFormat = (typeof SAMPLE_FORMATS)[number];

export const bytesPerSample = (format: SampleFormat): number => Number(format.slice(1)) / 8;

interface Codec {
  readonly read: (view: DataView, at: number) => number;
  readonly write: (view: DataView, at: number, value: number) => void;
}

const codecs: Readonly<Record<SampleFormat, Codec>> = {
  u8: {
    read: (view, at) => view.getUint8(at) - 128,
    write: (view, at, value) => view.setUint8(at, value + 128),
  },
  s16: {
    read: (view, at) => view.getInt16(at, true),
    write: (view, at, value) => view.setInt16(at, value, true),
  },
  s24: {
    read: (view, at) => view.getUint8(at) | (view.getInt16(at + 1, true) << 8),
    write(view, at, value) {
      view.setUint8(at, value & 0xff);
      view.setInt16(at + 1, value >> 8, true);
    },
  },
  s32: {
    read: (view, at) => view.getInt32(at, true),
    write: (view, at, value) => view.setInt32(at, value, true),
  },
  f32: {
    read: (view, at) => view.getFloat32(at, true),
    write: (view, at, value) => view.setFloat32(at, value, true),
  },
  f64: {
    read: (view, at) => view.getFloat64(at, true),
    write: (view, at, value) => view.setFloat64(at, value, true),
  },
};

const fullScale = (format: SampleFormat): number =>
  format[0] === "f" ? 1 : 2 ** (8 * bytesPerSample(format) - 1);

/** Reads one channel of a signal, a piece at a time. */
export class Decoder {
  /** How many samples were at full scale just after another, which a clean peak is not. */
  clipped = 0;
  private wasFull = false;
  private position = 0;

  constructor(
    private readonly name: string,
    private readonly format: SampleFormat,
    private readonly channels = 1,
    private readonly channel = 0,
  ) {}

  decode(bytes: Uint8Array): Float32Array {
    const [view, { read }, scale] = [viewOf(bytes), codecs[this.format], fullScale(this.format)];
    const size = bytesPerSample(this.format);
    const top = scale === 1 ? 1 : 1 - 1 / scale;
    const samples = new Float32Array(bytes.length / size / this.channels);
    for (let i = 0; i < samples.length; i++) {
      const value = read(view, (i * this.channels + this.channel) * size) / scale;
      if (!(Math.abs(value) < 1e30))
        throw new FileError(
          `${this.name}: expected audio, found ${value} at sample ${this.position + i}.`,
        );
      const isFull = Math.abs(value) >= top;
      if (isFull && this.wasFull) this.clipped++;
      [samples[i], this.wasFull] = [value, isFull];
    }
    this.position += samples.length;
    return samples;
  }
}

export class Encoder {
  /** How many samples were beyond full scale. A float format keeps them. */
  clipped = 0;

  constructor(private readonly format: SampleFormat) {}

  encode(samples: Float32Array): Uint8Array {
    const [size, { write }, scale] = [
      bytesPerSample(this.format),
      codecs[this.format],
      fullScale(this.format),
    ];
    const bytes = new Uint8Array(samples.length * size);
    const view = viewOf(bytes);
    for (let i = 0; i < samples.length; i++) {
      const value = samples[i];
      if (!Number.isFinite(value)) throw new FileError(`Cannot write ${value} as a sample.`);
      if (Math.abs(value) > 1) this.clipped++;
      write(
        view,
        i * size,
        scale === 1 ? value : Math.min(Math.max(Math.round(value * scale), -scale), scale - 1),
      );
    }
    return bytes;
  }
}
