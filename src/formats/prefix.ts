// The part of a file whose keys start with a prefix.

import type { FileError } from "../../kernels/errors";
import { mismatch, quote } from "./diagnose";

const MAX_LISTED = 20;

/** The error for a prefix that no key has. It lists how `keys` start instead. */
export function missingPrefix(name: string, prefix: string, keys: readonly string[]): FileError {
  const starts = [...new Set(keys.map((key) => quote(key.slice(0, 100).split(".")[0])))];
  const listed = starts.slice(0, MAX_LISTED).join(", ") + (starts.length > MAX_LISTED ? "..." : "");
  const found = listed ? `none (the keys start with ${listed})` : "none";
  return mismatch(name, `tensors under the prefix ${quote(prefix)}`, found);
}

/** The entries whose keys start with `prefix` and a dot, without those. */
export function underPrefix<Value>(
  name: string,
  all: ReadonlyMap<string, Value>,
  prefix: string | undefined,
): ReadonlyMap<string, Value> {
  if (!prefix) return all;
  const chosen = [...all].filter(([key]) => key.startsWith(`${prefix}.`));
  if (chosen.length === 0) throw missingPrefix(name, prefix, [...all.keys()]);
  return new Map(chosen.map(([key, value]) => [key.slice(prefix.length + 1), value]));
}
