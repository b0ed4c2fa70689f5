// The part of a file that is wanted, such as the keys that start with a prefix.

import type { FileError } from "../../kernels/base/errors";
import { mismatch, quote } from "../io/diagnose";

const MAX_LISTED = 20;

/** Picks from what a file lists by key, and may change the keys. The rest is never read. */
export type Choice = <Entry>(listed: ReadonlyMap<string, Entry>) => ReadonlyMap<string, Entry>;

export const everything: Choice = (listed) => listed;

/** The error for a prefix that no key has. It lists how `keys` start instead. */
export function missingPrefix(name: string, prefix: string, keys: readonly string[]): FileError {
  const starts = [...new Set(keys.map((key) => quote(key.slice(0, 100).split(".")[0])))];
  const listed = starts.slice(0, MAX_LISTED).join(", ") + (starts.length > MAX_LISTED ? "..." : "");
  const found = listed ? `none (the keys start with ${listed})` : "none";
  return mismatch(name, `tensors under the prefix ${quote(prefix)}`, found);
}

/** The entries whose keys start with `prefix` and a dot, without those. */
export function underPrefix(name: string, prefix: string | undefined): Choice {
  if (!prefix) return everything;
  return (listed) => {
    const chosen = [...listed].filter(([key]) => key.startsWith(`${prefix}.`));
    if (chosen.length === 0) throw missingPrefix(name, prefix, [...listed.keys()]);
    return new Map(chosen.map(([key, entry]) => [key.slice(prefix.length + 1), entry]));
  };
}
