// The config block.

import type { Report, Span } from "../diagnostics";
import type { SourceFile } from "../syntax/tree";
import { anyNumber, count, listOf, number, oneOf, or, readFields } from "./fields";
import type { Field, Fields } from "./fields";

const path: Field<string> = {
  expected: "the path of a folder, an .npz or an .onnx file",
  read: (given) => (typeof given === "string" && !/\p{Cc}/u.test(given) ? given : undefined),
};

const bytes: Field<number> = {
  expected: 'a size in KB, MB or GB, such as "128MB"',
  read(given) {
    const found = typeof given === "string" && /^(\d+(?:\.\d+)?) *([KMG])B$/i.exec(given.trim());
    if (!found) return undefined;
    return Math.floor(Number(found[1]) * 1024 ** ("KMG".indexOf(found[2].toUpperCase()) + 1));
  },
};

const alignment = number(
  "a power of two up to 4096",
  (value) => value >= 1 && value <= 4096 && Number.isInteger(Math.log2(value)),
);
const divisor = number("a number other than 0", (value) => value !== 0);

const fields = {
  weights: or(path, null),
  precision: or(oneOf("float32", "float64", "int8"), "float32"),
  target: or(oneOf("generic", "avx2", "avx512", "arm_neon"), "generic"),
  align: or(alignment, 64),
  batch: or(count, 1),
  preprocess: or(oneOf("none", "normalize_0_1", "standardize"), "none"),
  preprocess_mean: or(listOf("a list of numbers", anyNumber), null),
  preprocess_std: or(listOf("a list of numbers other than 0", divisor), null),
  io: or(oneOf("stdio", "none"), "stdio"),
  memory_limit: or(bytes, null),
};

type Given = typeof fields extends Fields<infer Values> ? Values : never;

/** Every key of the config, with its default if the file has none. `memory_limit` is in bytes. */
export type Config = Readonly<Given>;

/** The type of a model's input and output, and of its weights as they are read. */
export const floatTypeOf = ({ precision }: Config): "float32" | "float64" =>
  precision === "float64" ? precision : "float32";

/** Where the value of `key` is written, or else where the block starts. */
export function spanOf({ config }: SourceFile, key: keyof Config): Span {
  return config.value.find((setting) => setting.key.value === key)?.given ?? config;
}

export function checkConfig(report: Report, file: SourceFile): Config | undefined {
  const owner = { ...file.config, name: "the config", code: "E007", noun: "key" } as const;
  return readFields<Given>(report, owner, fields, file.config.value);
}

/** `standardize` needs a mean and a deviation for each channel, or one for all. */
export function checkPreprocessing(
  report: Report,
  file: SourceFile,
  config: Config,
  channels: number,
): void {
  if (config.preprocess !== "standardize") return;
  for (const key of ["preprocess_mean", "preprocess_std"] as const) {
    const length = config[key]?.length;
    if (length === 1 || length === channels) continue;
    report.add(
      "E007",
      spanOf(file, length === undefined ? "preprocess" : key),
      `"standardize" expects ${key} to have ${channels} values, found ${length ?? "none"}.`,
      "Give a value for each channel, which is the last axis of the input, or one for all.",
    );
  }
}
