// Pieces of C. Whatever comes from a model reaches the source only through these.

import type { DType } from "../../kernels/base/dtype";

const WIDTH = 100;
const MAX_NAME_LENGTH = 200;

export const cTypes: Readonly<Record<DType, string>> = {
  float32: "float",
  float64: "double",
  int32: "int32_t",
  int64: "int64_t",
  int8: "int8_t",
  uint8: "uint8_t",
  bool: "uint8_t",
};

/** `name` with only the characters that an identifier, and so a file name too, can have. */
export function wordOf(name: string): string {
  return name.replace(/\W/g, "_").slice(0, MAX_NAME_LENGTH);
}

/** What the functions of the model called `name` start with, and the name of its header. */
export function prefixOf(name: string): string {
  return wordOf(/^[A-Za-z_]/.test(name) ? name : `model_${name}`);
}

/** Fills lines with `words`. Each line starts with `margin`. */
export function wrap(words: Iterable<string>, margin: string): string {
  const lines: string[] = [];
  for (const word of words) {
    const last = lines.length - 1;
    if (last >= 0 && lines[last].length + word.length < WIDTH) lines[last] += ` ${word}`;
    else lines.push(margin + word);
  }
  return lines.join("\n");
}

/** Line comments. A backslash, or the trigraph for one, would take in the line that follows. */
export function comment(text: string): string {
  return wrap(text.replace(/[^ -~]|[\\?]|\*(?=\/)|(?<=\/)\*/g, "_").split(" "), "// ");
}

export function indent(text: string): string {
  return text.replace(/^(?=.)/gm, "  ");
}

/** A `double` of exactly this value. */
export function doubleLiteral(value: number): string {
  if (Number.isNaN(value)) return "NAN";
  if (!Number.isFinite(value)) return value > 0 ? "INFINITY" : "-INFINITY";
  const digits = Object.is(value, -0) ? "-0" : String(value);
  return /[.e]/.test(digits) ? digits : `${digits}.0`;
}

export function literal(value: number | bigint, dtype: DType): string {
  if (typeof value === "bigint") return value === -(2n ** 63n) ? "INT64_MIN" : String(value);
  if (dtype === "float64") return doubleLiteral(value);
  if (dtype !== "float32") return String(value);
  const single = Math.fround(value);
  if (!Number.isFinite(single)) return doubleLiteral(single);
  // Nine digits tell any two floats apart.
  return `${doubleLiteral(single === 0 ? single : Number(single.toPrecision(9)))}f`;
}

/** The members of a struct. One that is `undefined` or `false` is left to be zero. */
export interface Fields {
  [name: string]: Fields | string | number | boolean | undefined;
}

/** `{.a = 1, .b = {.c = 2}}`, over several lines if it is long. */
export function initializer(fields: Fields): string {
  const members = Object.entries(fields).flatMap(([name, value]) => {
    if (value === undefined || value === false) return [];
    const text = typeof value === "object" ? initializer(value) : String(value);
    return text === "{}" ? [] : `.${name} = ${text}`;
  });
  const line = `{${members.join(", ")}}`;
  if (line.length <= WIDTH - 16) return line;
  return `{\n${indent(members.map((member) => `${member},`).join("\n"))}\n}`;
}

/** A pointer to these integers. C has no empty arrays. */
export function integers(values: readonly number[]): string | undefined {
  return values.length > 0 ? `(const gs_int[]){${values.join(", ")}}` : undefined;
}
