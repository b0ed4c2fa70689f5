// Floats of 8 and 16 bits, which only files hold: from their bits to float32, and back.

interface Encoding {
  readonly bits: 8 | 16;
  readonly value: (code: number) => number;
}

/** The number that a sign, an exponent and `fractionBits` stand for, if it is a finite one. */
function finiteValue(code: number, bits: number, fractionBits: number, bias: number): number {
  const signBit = 1 << (bits - 1);
  const one = 1 << fractionBits;
  const [exponent, fraction] = [(code % signBit) >> fractionBits, code % one];
  const size =
    (exponent === 0 ? 2 * fraction : one + fraction) * 2 ** (exponent - bias - fractionBits);
  return code & signBit ? -size : size;
}

/** As in IEEE 754, the highest exponent stands for infinity and NaN. */
function ieee(bits: 8 | 16, fractionBits: number): Encoding {
  const bias = 2 ** (bits - fractionBits - 2) - 1;
  const value = (code: number): number => {
    const finite = finiteValue(code, bits, fractionBits, bias);
    const beyond = Math.abs(finite) - 2 ** (bias + 1);
    return beyond < 0 ? finite : beyond === 0 ? finite * Infinity : NaN;
  };
  return { bits, value };
}

/** These have no infinity, and their one NaN takes the place of minus zero. */
function withUnsignedZero(fractionBits: number): Encoding {
  const bias = 2 ** (6 - fractionBits);
  return {
    bits: 8,
    value: (code) => (code === 0x80 ? NaN : finiteValue(code, 8, fractionBits, bias)),
  };
}

/** By PyTorch's names. bfloat16 needs no entry, since it is the upper half of a float32. */
const encodings = {
  float16: ieee(16, 10),
  float8_e5m2: ieee(8, 2),
  float8_e4m3fn: {
    bits: 8,
    value: (code) => ((code & 0x7f) === 0x7f ? NaN : finiteValue(code, 8, 3, 7)),
  },
  float8_e4m3fnuz: withUnsignedZero(3),
  float8_e5m2fnuz: withUnsignedZero(2),
  float8_e8m0fnu: { bits: 8, value: (code) => (code === 0xff ? NaN : 2 ** (code - 127)) },
} satisfies Record<string, Encoding>;

type Encoded = keyof typeof encodings;

export type Float8Type = Exclude<Encoded, "float16">;

export const HALF_TYPES = ["float16", "bfloat16"] as const;

export type HalfType = (typeof HALF_TYPES)[number];

const tables: Partial<Record<Encoded, Float32Array>> = {};

export function widenFloats(
  type: Encoded,
  codes: Uint8Array | Uint16Array,
  target: Float32Array,
): void {
  const { bits, value } = encodings[type];
  const table = (tables[type] ??= new Float32Array(2 ** bits).map((_, code) => value(code)));
  for (let i = 0; i < codes.length; i++) target[i] = table[codes[i]];
}

/** `value` without its lowest `count` bits, rounded to the nearest, and a tie to the even one. */
function roundOff(value: number, count: number): number {
  return (value + (1 << (count - 1)) - 1 + ((value >>> count) & 1)) >>> count;
}

const INFINITY_WORD = 0x7f800000;

function float16Code(word: number): number {
  const [sign, size] = [(word >>> 16) & 0x8000, word & 0x7fffffff];
  if (size > INFINITY_WORD) return sign | 0x7e00;
  const exponent = (size >>> 23) - 127;
  if (exponent >= -14) return sign | Math.min(roundOff(size - ((127 - 15) << 23), 13), 0x7c00);
  return exponent < -25 ? sign : sign | roundOff(0x800000 | (size & 0x7fffff), -1 - exponent);
}

function bfloat16Code(word: number): number {
  return (word & 0x7fffffff) > INFINITY_WORD ? 0x7fc0 : roundOff(word, 16);
}

/** The bits of `values` as float32. An inexact one is made odd, so that it cannot pass for a tie later. */
function wordsOf(values: Float32Array | Float64Array): Int32Array {
  const floats = new Float32Array(values);
  const words = new Int32Array(floats.buffer);
  if (values.BYTES_PER_ELEMENT === 4) return words;
  for (let i = 0; i < words.length; i++) {
    if (floats[i] === values[i]) continue;
    words[i] = (words[i] - Number(Math.abs(floats[i]) > Math.abs(values[i]))) | 1;
  }
  return words;
}

/** Rounds to the nearest, and as in PyTorch to infinity beyond the largest number. */
export function narrowFloats(type: HalfType, values: Float32Array | Float64Array): Uint8Array {
  const words = wordsOf(values);
  const codes = new Uint16Array(words.length);
  const codeOf = type === "float16" ? float16Code : bfloat16Code;
  for (let i = 0; i < words.length; i++) codes[i] = codeOf(words[i]);
  return new Uint8Array(codes.buffer);
}
