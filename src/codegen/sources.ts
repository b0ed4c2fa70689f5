// The kernels' own C files, joined into one text.

import { readFileSync } from "node:fs";
import { posix, join } from "node:path";
import { packageRoot } from "../../kernels/native/locate";

export const KERNELS = "kernels/native/c";
export const SUPPORT = "src/codegen/c";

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

/** Text that holds no names, a directive's start, a name with any `##`, a number or a sign. */
const tokens = /\/\/.*|"(?:\\.|[^"\\])*"|#include.*|#\w+|([A-Za-z_]\w*)(##)?|\d[\w.]*|\\\n|[^ ]/g;

const reserved = new RegExp(
  "^(static|inline|const|void|bool|char|int|unsigned|long|float|double|typedef|struct|union|enum" +
    "|_\\w+|\\w+_t)$",
);

/** The macros and file-scope names of `source`, and the starts of those that it pastes together. */
function declaredIn(source: string): { names: Set<string>; starts: Set<string> } {
  const [names, starts] = [new Set<string>(), new Set<string>()];
  let [braces, parentheses, inDirective, inEnum, before] = [0, 0, false, false, ""];
  for (const [token, name, pastes] of source.matchAll(tokens)) {
    if (pastes && name.endsWith("_")) starts.add(name);
    if (token === "\n") inDirective = false;
    else if (token.startsWith("#")) inDirective = true;
    else if (inDirective) {
      if (before.endsWith("#define")) names.add(name);
    } else if ("{}".includes(token)) braces += token === "{" ? 1 : -1;
    else if ("()".includes(token)) parentheses += token === "(" ? 1 : -1;
    else if (token === "enum" || token === ";") inEnum = token === "enum";
    else if (name && !reserved.test(name)) {
      const isFunctionPointer = parentheses === 1 && /\(\*(const)?$/.test(before);
      if ((braces === 0 || inEnum) && (parentheses === 0 || isFunctionPointer)) names.add(name);
    }
    before = before.slice(-8) + token;
  }
  return { names, starts };
}

/**
 * Puts `prefix` before every name that `source` declares and `shared` does not, so that one file
 * can hold several builds of the kernels.
 */
export function renamed(source: string, prefix: string, shared: string): string {
  const { names, starts } = declaredIn(source);
  const kept = declaredIn(shared).names;
  const isOwn = (name: string): boolean =>
    !kept.has(name) && (names.has(name) || [...starts].some((start) => name.startsWith(start)));
  return source.replace(tokens, (token, name?: string) =>
    name && isOwn(name) ? prefix + token : token,
  );
}
