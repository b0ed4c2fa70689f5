// What a user can say about a file, where the file does not say it itself.

import {
  badArgument,
  checkChoice,
  checkFlags,
  checkInteger,
  checkOptions,
  isPlainObject,
} from "../../../kernels/base/checks";
import type { ColumnType } from "../tables/table";

export interface ReadOptions {
  /** The types of some columns. The others are found from their values. */
  readonly types?: Readonly<Record<string, ColumnType>>;
  /** Any name that `TextDecoder` knows. By default UTF-8, UTF-16 or Windows-1252. */
  readonly encoding?: string;
  /** By default a comma, a semicolon, a tab or a bar, whichever makes even rows. */
  readonly delimiter?: string;
  /** The lines above the header. By default, those that look like a title. */
  readonly skip?: number;
  /** Whether the first row names the columns. By default it does, unless it is like the others. */
  readonly header?: boolean;
  /** The name of a workbook's sheet. By default, the first that is not hidden or empty. */
  readonly sheet?: string;
  /** The decimal mark, for numbers such as 1,234 that could have either. */
  readonly decimal?: "." | ",";
  /** For dates such as 01/02/2024 that could have either order. */
  readonly dateOrder?: "dmy" | "mdy";
  /** The spellings of a missing value besides an empty cell, in place of the usual ones. */
  readonly missing?: readonly string[];
}

// prettier-ignore
export const readOptionNames = [
  "types", "encoding", "delimiter", "skip", "header", "sheet", "decimal", "dateOrder", "missing",
] as const;

export function checkReadOptions(owner: string, options: ReadOptions): ReadOptions {
  checkOptions(owner, options, readOptionNames);
  const { types = {}, encoding, delimiter, skip = 0, decimal, dateOrder, missing = [] } = options;
  if (!isPlainObject(types)) throw badArgument(owner, 'types such as { zip: "text" }', types);
  for (const [name, type] of Object.entries(types))
    checkChoice(owner, `the type of ${name}`, type, ["number", "text", "date", "boolean"]);
  try {
    new TextDecoder(encoding);
  } catch {
    throw badArgument(owner, 'an encoding such as "windows-1250"', encoding);
  }
  if (delimiter !== undefined && !(typeof delimiter === "string" && /^[^"\r\n]+$/.test(delimiter)))
    throw badArgument(owner, 'a delimiter such as ";"', delimiter);
  checkInteger(owner, "skip", skip, 0);
  checkFlags(owner, options, "header");
  if (typeof (options.sheet ?? "") !== "string")
    throw badArgument(owner, "sheet to be a name", options.sheet);
  checkChoice(owner, "decimal", decimal ?? ".", [".", ","]);
  checkChoice(owner, "dateOrder", dateOrder ?? "dmy", ["dmy", "mdy"]);
  if (!Array.isArray(missing) || missing.some((each) => typeof each !== "string"))
    throw badArgument(owner, "missing to be an array of strings", missing);
  return options;
}

/** How to give an option, to a function or to the command. */
export function advice(name: keyof ReadOptions, value: string): string {
  const flag = name.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`);
  return `the option ${name} (--${flag}), such as ${value}`;
}
