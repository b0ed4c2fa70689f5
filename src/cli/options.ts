// Options that several commands take.

import { InvalidArgumentError, Option } from "commander";
import { ArgumentError } from "../../kernels/base/errors";
import type { Shape } from "../../kernels/base/shape";
import type { Declared } from "../formats/onnx/export/placeholder";
import { quote } from "../io/diagnose";

/** An option that may be given several times. */
export function repeatable(flags: string, description: string): Option {
  return new Option(flags, description).argParser((value, earlier: string[] = []) => [
    ...earlier,
    value,
  ]);
}

export function numberOption(flags: string, description: string): Option {
  return new Option(flags, description).argParser((text) => {
    if (text.trim() !== "" && Number.isFinite(Number(text))) return Number(text);
    throw new InvalidArgumentError("Expected a number.");
  });
}

export function shapeOption(): Option {
  return repeatable(
    "--shape <[NAME=]SIZES>",
    "the shape of an input, such as 1,3,48,192; repeatable",
  );
}

/** Reads arguments like `NAME=VALUE`. Those without a name go to the remaining `names` in order. */
export function byName(
  flag: string,
  given: readonly string[],
  names: readonly string[],
): Map<string, string> {
  const values = new Map<string, string>();
  const unnamed: string[] = [];
  for (const argument of given) {
    // A name may hold any character, so the longest that fits wins.
    const [name] = names
      .filter((each) => argument.startsWith(`${each}=`))
      .sort((a, b) => b.length - a.length);
    if (name === undefined) unnamed.push(argument);
    else if (values.has(name))
      throw new ArgumentError(`${flag} is given twice for ${quote(name)}.`);
    else values.set(name, argument.slice(name.length + 1));
  }
  const free = names.filter((name) => !values.has(name));
  if (unnamed.length > free.length) {
    const known = names.map(quote).join(", ") || "none";
    throw new ArgumentError(
      `${flag} expects at most one value for each of ${known}, got ${quote(unnamed[free.length])} too.`,
    );
  }
  unnamed.forEach((value, i) => values.set(free[i], value));
  return values;
}

/** The shapes that {@link shapeOption} gives to `inputs`, by name. */
export function readShapes(
  inputs: readonly Declared[],
  given: readonly string[] = [],
): Map<string, Shape> {
  const names = inputs.map(({ name }) => name);
  const read = (text: string): Shape => {
    if (/^\d{1,9}([,x]\d{1,9})*$/.test(text)) return text.split(/[,x]/).map(Number);
    const known = names.map(quote).join(", ");
    throw new ArgumentError(
      `--shape expects sizes such as 1,3,48,192 for one of ${known}, got ${quote(text)}.`,
    );
  };
  return new Map(Array.from(byName("--shape", given, names), ([name, text]) => [name, read(text)]));
}
