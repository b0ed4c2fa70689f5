// Back into the types that loading widened, such as float16 and int4.

import type { Tensor } from "../../../../autograd";
import { bytesOf, bytesPerElement } from "../../../../kernels/dtype";
import { bitsOf, type DataType } from "../proto/data-types";

/** Rounds to the nearest, and a tie to the even one. */
function float16Bits(value: number): number {
  const sign = value < 0 || Object.is(value, -0) ? 0x8000 : 0;
  const size = Math.abs(value);
  if (!(size < 65520)) return Number.isNaN(size) ? 0x7e00 : sign | 0x7c00;
  const exponent = Math.max(Math.floor(Math.log2(size)), -14);
  // A double this large has no fraction, so the sum rounds.
  const fraction = size * 2 ** (10 - exponent) + 2 ** 52 - 2 ** 52;
  return sign | (((exponent + 14) << 10) + fraction);
}

function bfloat16Bits(word: number): number {
  const isNan = (word & 0x7fffffff) > 0x7f800000;
  return isNan ? 0x7fc0 : (word + 0x7fff + ((word >>> 16) & 1)) >>> 16;
}

/** The values of `tensor` as a file holds them raw in `type`. */
export function storedBytes({ storage: { values }, dtype }: Tensor, type: DataType): Uint8Array {
  const bits = bitsOf(type);
  if (bits === 8 * bytesPerElement(dtype)) return bytesOf(values);
  if (type === "float16")
    return new Uint8Array(Uint16Array.from(values as Float32Array, float16Bits).buffer);
  if (type === "bfloat16") {
    const words = new Uint32Array(values.buffer, values.byteOffset, values.length);
    return new Uint8Array(Uint16Array.from(words, bfloat16Bits).buffer);
  }
  if (bits >= 16) {
    const narrow = new (bits === 16 ? Uint16Array : Uint32Array)(values.length);
    return new Uint8Array(narrow.map((_, i) => Number(values[i])).buffer);
  }
  const packed = new Uint8Array(Math.ceil((values.length * bits) / 8));
  for (let i = 0; i < values.length; i++) {
    packed[Math.floor((i * bits) / 8)] |= (Number(values[i]) & (2 ** bits - 1)) << ((i * bits) % 8);
  }
  return packed;
}
