// Errors and warnings about a source file, each with nnc's code, a position and the source line.

import { FileError } from "../../../kernels/base/errors";
import { Problems } from "../../../layers/definition/problems";

const MAX_LISTED = 100;
const MAX_SHOWN_LINE = 120;

/** Codes that start with W are warnings. E000 and W004 are our own, and the rest are nnc's. */
export type Code = `E00${0 | 1 | 2 | 3 | 4 | 5 | 6 | 7 | 8 | 9}` | `W00${1 | 2 | 3 | 4}`;

/** A part of the source text, by offsets. */
export interface Span {
  readonly start: number;
  readonly end: number;
}

/** One thing that is wrong with a file, or doubtful. */
export interface Diagnostic {
  readonly code: Code;
  /** Counts from 1, as the column does. */
  readonly line: number;
  readonly column: number;
  readonly message: string;
  readonly hint: string;
  /** All of this with the file's name and the source line, ready to print. */
  readonly text: string;
}

/** A file that is not valid NNL, or whose weights do not fit it. */
export class NnlError extends FileError {
  constructor(
    readonly diagnostics: readonly Diagnostic[],
    unlisted = 0,
  ) {
    const more = unlisted > 0 ? [`There are ${unlisted} more errors.`] : [];
    super([...diagnostics.map(({ text }) => text), ...more].join("\n"));
  }
}

/** Control characters in a file must not reach a terminal. */
const printable = (text: string): string => text.replace(/[\p{Cc}\p{Cf}]/gu, " ");

/** The source line, cut down to what is near `span`, and a mark under the span. */
function excerpt(text: string, line: number, lineStart: number, { start, end }: Span): string[] {
  const from = start - lineStart > MAX_SHOWN_LINE - 20 ? start - MAX_SHOWN_LINE / 2 : lineStart;
  const [shown] = text.slice(from, from + MAX_SHOWN_LINE).split("\n");
  const width = Math.max(Math.min(end, from + shown.length) - start, 1);
  const margin = " ".repeat(String(line).length);
  return [
    `  ${line} | ${printable(shown)}`,
    `  ${margin} | ${" ".repeat(start - from)}${"^".repeat(width)}`,
  ];
}

/** Gathers the diagnostics of one file, so that one error can list them all. */
export class Report {
  readonly warnings: Diagnostic[] = [];
  private readonly errors: Diagnostic[] = [];
  private readonly search = new Problems();
  private unlisted = 0;

  constructor(
    readonly file: string,
    readonly text: string,
  ) {}

  add(code: Code, span: Span, message: string, hint: string): void {
    const list = code.startsWith("W") ? this.warnings : this.errors;
    if (list.length >= MAX_LISTED) {
      if (list === this.errors) this.unlisted++;
      return;
    }
    const before = this.text.slice(0, span.start);
    const lineStart = before.lastIndexOf("\n") + 1;
    const line = before.length - before.replaceAll("\n", "").length + 1;
    const column = span.start - lineStart + 1;
    const text = [
      printable(`${this.file}:${line}:${column}: ${code}: ${message}`),
      ...excerpt(this.text, line, lineStart, span),
      printable(`  hint: ${hint}`),
    ].join("\n");
    list.push({ code, line, column, message, hint, text });
  }

  /** A hint that names the nearest of `known`, or else lists them as `plural`. */
  suggest(name: string, known: readonly string[], plural?: string): string {
    return this.search.hint(name, known, plural).trim();
  }

  /** Throws the errors so far, if there are any, in the order of the file. */
  stopOnErrors(): void {
    if (this.errors.length > 0) throw this.toError();
  }

  /** For an error after which nothing more can be checked. */
  fail(code: Code, span: Span, message: string, hint: string): never {
    this.add(code, span, message, hint);
    throw this.toError();
  }

  private toError(): NnlError {
    const sorted = this.errors.toSorted((a, b) => a.line - b.line || a.column - b.column);
    return new NnlError(sorted, this.unlisted);
  }
}
