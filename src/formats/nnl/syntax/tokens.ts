// Cuts source text into tokens.

import { quote } from "../../../io/diagnose";
import type { Report, Span } from "../diagnostics";

export interface Token extends Span {
  readonly kind: "name" | "number" | "string" | "symbol" | "end";
  readonly text: string;
}

// nnc's documentation shows signs and exponents, though its lexer has neither.
const patterns = [
  ["name", /[A-Za-z_]\w*/y],
  ["symbol", /->|[{}()[\]:;,=]/y],
  ["number", /-?\d+(?:\.\d+)?(?:[eE][+-]?\d+)?/y],
  ["string", /"[^"\n]*"/y],
] as const;

const SKIPPED = /\s+|\/\/[^\n]*/y;

/** What people write that is no token, by how the text goes on. */
const hints: readonly (readonly [pattern: RegExp, hint: string])[] = [
  [/^"/, "Close the string on the same line."],
  [/^['‘’“”]/, "Strings are in straight double quotes."],
  [/^#/, "Comments start with //."],
  [/^\./, "A number has digits on both sides of its point, and a name has no point."],
  [/^[-–—>→]/, "A connection is written a -> b; and a name has no hyphen."],
  [/^/, "Names are made of ASCII letters, digits and underscores."],
];

function endOf(pattern: RegExp, text: string, offset: number): number | undefined {
  pattern.lastIndex = offset;
  return pattern.test(text) ? pattern.lastIndex : undefined;
}

function skipComments(report: Report, offset: number): number {
  const { text } = report;
  for (let start = offset; ;) {
    if (text.startsWith("/*", start)) {
      const close = text.indexOf("*/", start + 2);
      if (close < 0) {
        const message = 'expected "*/", found the end of the file.';
        report.fail("E000", { start, end: start + 2 }, message, "Close this comment.");
      }
      start = close + 2;
    } else {
      const end = endOf(SKIPPED, text, start);
      if (end === undefined) return start;
      start = end;
    }
  }
}

/** The first token at or after `offset`. */
export function tokenAt(report: Report, offset: number): Token {
  const { text } = report;
  const start = skipComments(report, offset);
  if (start === text.length) return { kind: "end", text: "", start: offset, end: offset };
  for (const [kind, pattern] of patterns) {
    const end = endOf(pattern, text, start);
    if (end !== undefined) return { kind, text: text.slice(start, end), start, end };
  }
  const [found] = text.slice(start, start + 2);
  const message = `expected a name, a value or punctuation, found ${quote(found)}.`;
  const [[, hint]] = hints.filter(([pattern]) => pattern.test(found));
  return report.fail("E000", { start, end: start + 1 }, message, hint);
}
