// Weights as read-only data. A compiler is slow to read numerals, so only small arrays are those.

import { bytesOf, type TypedArray } from "../../kernels/base/dtype";
import { formatSpec, sizeOf } from "../../kernels/base/shape";
import type { Value } from "../../passes/graph/ir";
import { comment, cTypes, literal, wrap } from "./syntax";

export interface Weight extends Value {
  readonly identifier: string;
  readonly values: TypedArray;
}

/** How a large array reaches the compiler: as a string, or from a file beside the source. */
export type Embedding = "text" | "file";

const MAX_NUMERALS = 4096;
const BYTES_PER_LINE = 2048;

const isLarge = ({ shape }: Weight): boolean => sizeOf(shape) > MAX_NUMERALS;

/** The files that the source names, with the embedding `"file"`. */
export function weightFiles(weights: readonly Weight[]): Map<string, Uint8Array> {
  return new Map(
    weights.filter(isLarge).map(({ identifier, values }) => [`${identifier}.bin`, bytesOf(values)]),
  );
}

function declarator(weight: Weight): string {
  const { identifier, dtype, values } = weight;
  return isLarge(weight)
    ? `static const char ${identifier}_bytes[${values.byteLength + 1}] GS_ALIGNED`
    : `static const ${cTypes[dtype]} ${identifier}[${values.length}] GS_ALIGNED`;
}

export function declareWeight(weight: Weight, embedding: Embedding): string {
  const { identifier, name, dtype } = weight;
  const about = comment(`${name}: ${formatSpec(weight)}`);
  if (!isLarge(weight)) return `${about}\n${declarator(weight)};`;
  if (embedding === "file") return `${about}\nGS_EMBED(${cTypes[dtype]}, ${identifier});`;
  const pointer = `#define ${identifier} ((const ${cTypes[dtype]} *)${identifier}_bytes)`;
  return `${about}\n${declarator(weight)};\n${pointer}`;
}

const [QUOTE, QUESTION, BACKSLASH, ZERO, NEWLINE] = [...'"?\\0\n'].map((c) => c.charCodeAt(0));

/** Lines of a string literal. Escapes have three digits, so no digit can run on from one. */
function* stringLines(bytes: Uint8Array): Iterable<Uint8Array> {
  const piece = 512 * BYTES_PER_LINE;
  for (let start = 0; start < bytes.length; start += piece) {
    const end = Math.min(start + piece, bytes.length);
    const text = new Uint8Array(5 * (end - start) + 3);
    let at = 0;
    for (let line = start; line < end; line += BYTES_PER_LINE) {
      text[at++] = NEWLINE;
      text[at++] = QUOTE;
      for (let i = line; i < Math.min(line + BYTES_PER_LINE, end); i++) {
        const byte = bytes[i];
        if (byte >= 32 && byte < 127 && byte !== QUOTE && byte !== QUESTION && byte !== BACKSLASH) {
          text[at++] = byte;
          continue;
        }
        text[at++] = BACKSLASH;
        for (let shift = 6; shift >= 0; shift -= 3) text[at++] = ZERO + ((byte >> shift) & 7);
      }
      text[at++] = QUOTE;
    }
    yield text.subarray(0, at);
  }
}

export function* defineWeight(weight: Weight, embedding: Embedding): Iterable<Uint8Array> {
  const { values, dtype } = weight;
  if (!isLarge(weight)) {
    const numerals = Array.from<number | bigint, string>(values, (x) => `${literal(x, dtype)},`);
    yield Buffer.from(`\n${declarator(weight)} = {\n${wrap(numerals, "  ")}\n};\n`);
  } else if (embedding === "text") {
    yield Buffer.from(`\n${declarator(weight)} =`);
    yield* stringLines(bytesOf(values));
    yield Buffer.from(";\n");
  }
}
