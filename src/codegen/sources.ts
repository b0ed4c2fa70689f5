// The kernels' own C files, joined into one text.

import { readFileSync } from "node:fs";
import { posix, join } from "node:path";
import { packageRoot } from "../../kernels/native/locate";

export const KERNELS = "kernels/native/c";
export const SUPPORT = "src/codegen/c";
/** The file-scope names of the kernels, and after an empty line their macros. */
export const NAMES = `${SUPPORT}/names.txt`;

const texts = new Map<string, string>();

/** A file of this package, by its path from the root. */
export function readSource(path: string): string {
  const text = texts.get(path) ?? readFileSync(join(packageRoot(), path), "utf8");
  texts.set(path, text);
  return text;
}

/** `files` with what they include, each once. `isLeftOut` drops a file. */
export function inlined(files: readonly string[], isLeftOut?: (path: string) => boolean): string {
  const seen = new Set<string>();
  const expand = (path: string): string => {
    if (seen.has(path) || isLeftOut?.(path)) return "";
    seen.add(path);
    const text = readSource(path)
      .replace(/^#pragma once\r?\n/m, "")
      .replace(/^#include "(.+)"\r?\n/gm, (_, name: string) =>
        expand(posix.join(posix.dirname(path), name)),
      );
    return `// ---- ${posix.basename(path)}\n${text}\n`;
  };
  return files.map(expand).join("");
}

/**
 * Has the preprocessor put `prefix` before every name that the kernels in `source` declare, and
 * forget their macros afterwards, so that one file can hold several builds of them.
 */
export function scoped(source: string, prefix: string): string {
  const words = new Set(source.match(/\w+/g));
  // A macro pastes some names together, as `run_##name` does.
  const isUsed = (name: string): boolean =>
    words.has(name) || words.has(name.slice(0, name.lastIndexOf("_") + 1));
  const [, ...lists] = readSource(NAMES)
    .trim()
    .split(/\r?\n\r?\n/);
  const [names, macros] = lists.map((list) => list.split(/\s+/).filter(isUsed));
  return [
    ...names.map((name) => `#define ${name} ${prefix}${name}`),
    source,
    ...[...names, ...macros].map((name) => `#undef ${name}`),
    "",
  ].join("\n");
}
