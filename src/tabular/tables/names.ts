// Finding a column by a name that was typed another way.

import { ArgumentError, quote } from "../../pack";

const LISTED = 20;

/** `Flipper Length`, `flipper_length` and `flipperLength` fold to the same. */
const fold = (name: string): string =>
  name
    .normalize("NFC")
    .toLowerCase()
    .replace(/[\s_-]+/g, "");

export function listNames(names: readonly string[]): string {
  const more = names.length > LISTED ? ` and ${names.length - LISTED} more` : "";
  return names.slice(0, LISTED).map(quote).join(", ") + more;
}

/** The position of each of `wanted` in `names`, by its exact spelling or else its only other one. */
export function findColumns(
  source: string,
  names: readonly string[],
  wanted: readonly string[],
): number[] {
  const folded = names.map(fold);
  const positions = wanted.map((name) => {
    if (typeof name !== "string") return -1;
    if (names.includes(name)) return names.indexOf(name);
    const position = folded.indexOf(fold(name));
    if (position === folded.lastIndexOf(fold(name))) return position;
    const candidates = listNames(names.filter((each) => fold(each) === fold(name)));
    throw new ArgumentError(`${source}: ${quote(name)} could be any of ${candidates}.`);
  });
  const missing = wanted.filter((_, i) => positions[i] < 0).map(String);
  if (missing.length === 0) return positions;
  const columns = missing.length === 1 ? "the column" : "the columns";
  throw new ArgumentError(
    `${source}: expected ${columns} ${listNames(missing)}, found ${listNames(names)}.`,
  );
}

export const counted = (count: number, noun: string): string =>
  `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;
