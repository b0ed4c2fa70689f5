// Delimited text: its delimiter and its rows.

import { Readable } from "node:stream";
import { pipeline } from "node:stream/promises";
import { CsvError, parse, type Options } from "csv-parse";
import { parse as parseAll } from "csv-parse/sync";
import { FileError } from "../../../kernels/base/errors";
import { mismatch } from "../../io/diagnose";
import type { Cells } from "./cells";
import type { Text } from "./decode";
import { isBlank, readGrid, SAMPLED_ROWS, usualWidth, type Grid, type Row } from "./grid";
import type { ReadOptions } from "./options";

/** In the order of preference: a comma also stands inside numbers. */
const DELIMITERS = ["\t", ";", "|", ","];
const MAX_ROW_LENGTH = 2 ** 24;

/** Undoes the two ways of keeping a spreadsheet from computing a cell: `'=x` and `="007"`. */
const unguarded = (cell: string): string =>
  cell[0] === "'" || cell[0] === "=" ? cell.replace(/^'(?='*[-+=@])|^="(.*)"$/, "$1") : cell;

function parsing(delimiter: string): Options {
  return {
    delimiter,
    record_delimiter: ["\n", "\r\n", "\r"],
    relax_column_count: true,
    relax_quotes: true,
    trim: true,
    max_record_size: MAX_ROW_LENGTH,
  };
}

function sampleOf(head: string, delimiter: string): Row[] {
  // The last row may be cut short, and a broken one is reported when the file is read.
  const options = { ...parsing(delimiter), to: SAMPLED_ROWS, skip_records_with_error: true };
  return parseAll(head, options)
    .map((row) => row.map(unguarded))
    .filter((row) => !isBlank(row));
}

function findDelimiter(head: string): string {
  const scores = DELIMITERS.map((delimiter) => {
    const { width, share } = usualWidth(sampleOf(head, delimiter));
    return width > 1 ? share : 0;
  });
  const best = Math.max(...scores);
  return best === 0 ? "," : DELIMITERS[scores.indexOf(best)];
}

/** Calls `visit` with each row and the line that it starts on. */
async function eachRow(
  name: string,
  text: AsyncIterable<string>,
  delimiter: string,
  firstLine: number,
  visit: (row: Row, line: number) => void,
): Promise<void> {
  let line = firstLine;
  const parser = parse(parsing(delimiter));
  parser.on("data", (row: string[]) => {
    try {
      visit(row.map(unguarded), line++);
      for (const cell of row) if (cell.includes("\n")) line += cell.split("\n").length - 1;
    } catch (error) {
      parser.destroy(error as Error);
    }
  });
  await pipeline(Readable.from(text), parser).catch((cause: unknown) => {
    if (!(cause instanceof CsvError)) throw cause;
    const problem =
      cause.code === "CSV_MAX_RECORD_SIZE"
        ? `a row is longer than ${MAX_ROW_LENGTH} characters`
        : "a quote is not closed, or text follows the closing one";
    throw new FileError(`${name}: line ${line}: ${problem}.`, { cause });
  });
}

async function* withoutLines(text: Text, count: number): AsyncGenerator<string> {
  for await (let piece of text()) {
    for (; count > 0 && piece !== ""; count--) {
      const end = /\r\n?|\n/.exec(piece);
      piece = end ? piece.slice(end.index + end[0].length) : "";
      if (!end) count++;
    }
    if (piece !== "") yield piece;
  }
}

export async function readCsv(
  name: string,
  text: Text,
  options: ReadOptions,
  notes: string[],
): Promise<Cells> {
  const declared = /^"?sep=(.)"?[\r\n]/i.exec((await text().next()).value)?.[1];
  const skip = options.skip ?? (declared ? 1 : 0);
  const head: string = (await withoutLines(text, skip).next()).value ?? "";
  const delimiter = options.delimiter ?? declared ?? findDelimiter(head);
  const sample = sampleOf(head, delimiter);
  if (sample.length === 0) throw mismatch(name, "a header and rows", "no whole line of text");
  const grid: Grid = {
    ...{ source: name, unit: "line", delimiter, sample },
    eachRow: (visit) => eachRow(name, withoutLines(text, skip), delimiter, skip + 1, visit),
  };
  return readGrid(grid, options, notes);
}
