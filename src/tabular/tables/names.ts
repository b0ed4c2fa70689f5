// Finding a column by a name that was typed another way.

import { ArgumentError } from "../../../kernels/base/errors";
import { quote } from "../../io/diagnose";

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
  const exact = new Map(names.map((name, i) => [name, i]));
  const folded = new Map<string, number[]>();
  names.map(fold).forEach((key, i) => folded.get(key)?.push(i) ?? folded.set(key, [i]));
  const positions = wanted.map((name) => {
    if (typeof name !== "string") return -1;
    const position = exact.get(name);
    if (position !== undefined) return position;
    const alike = folded.get(fold(name)) ?? [-1];
    if (alike.length === 1) return alike[0];
    const candidates = listNames(alike.map((i) => names[i]));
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
