// Delimited text: its delimiter, its header below any title, and its rows.

import { Readable } from "node:stream";
import { pipeline } from "node:stream/promises";
import { CsvError, parse, type Options } from "csv-parse";
import { parse as parseAll } from "csv-parse/sync";
import { FileError, mismatch, quote } from "../../pack";
import { counted } from "../tables/names";
import { cleanNames, storeCells, type Cells } from "./cells";
import type { Text } from "./decode";
import { advice, type ReadOptions } from "./options";

/** In the order of preference: a comma also stands inside numbers. */
const DELIMITERS = ["\t", ";", "|", ","];
const SAMPLED_ROWS = 200;
const MAX_ROW_LENGTH = 2 ** 24;

type Row = readonly string[];

const isBlank = (row: Row): boolean => row.every((cell) => cell === "");
const isNumber = (cell: string): boolean => /^[-+]?[\d.,]*\d$/.test(cell);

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

/** The most common length among `rows`, and the share of them that have it. */
function usualWidth(rows: readonly Row[]): { width: number; share: number } {
  const counts = new Map<number, number>();
  for (const { length } of rows) counts.set(length, (counts.get(length) ?? 0) + 1);
  const [[width, count] = [0, 0]] = [...counts].sort((a, b) => b[1] - a[1] || b[0] - a[0]);
  return { width, share: count / rows.length };
}

function sampleOf(head: string, delimiter: string): Row[] {
  // The last row may be cut short, and a broken one is reported when the file is read.
  const options = { ...parsing(delimiter), to: SAMPLED_ROWS, skip_records_with_error: true };
  return (parseAll(head, options) as Row[]).filter((row) => !isBlank(row));
}

function findDelimiter(head: string): string {
  const scores = DELIMITERS.map((delimiter) => {
    const { width, share } = usualWidth(sampleOf(head, delimiter));
    return width > 1 ? share : 0;
  });
  const best = Math.max(...scores);
  return best === 0 ? "," : DELIMITERS[scores.indexOf(best)];
}

/** How many of `rows` are a title: those before the first that fills most of the columns. */
function countTitles(rows: readonly Row[]): number {
  const { width } = usualWidth(rows);
  const ends = rows.flatMap((row) => (row.length === width ? row.findLastIndex(Boolean) + 1 : []));
  const used = Math.max(...ends);
  const isHeader = (row: Row): boolean =>
    row.length >= used && (2 * row.filter(Boolean).length > used || (used === 2 && row[1] !== ""));
  const first = Math.max(rows.findIndex(isHeader), 0);
  // Then the line above is a header that is too short, which is reported as that.
  return first > 0 && rows[first].some(isNumber) && rows[first - 1].length > used / 2
    ? first - 1
    : first;
}

/** The columns that have a name or a value. A spreadsheet may add empty ones on either side. */
function readHeader(name: string, line: number, [header, ...rows]: readonly Row[]): number[] {
  if (header.every((cell) => cell === "" || isNumber(cell))) {
    const found = `${quote(header.join(" "))} on line ${line}`;
    throw mismatch(name, "a header that names the columns", found);
  }
  return [...header.keys()].filter((i) => header[i] !== "" || rows.some((row) => row[i]));
}

/** Calls `visit` with each row and the line that it starts on. */
async function eachRow(
  name: string,
  text: AsyncIterable<string>,
  delimiter: string,
  firstLine: number,
  visit: (row: string[], line: number) => void,
): Promise<void> {
  let line = firstLine;
  const parser = parse(parsing(delimiter));
  parser.on("data", (row: string[]) => {
    try {
      visit(row, line++);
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
  let titles = options.skip === undefined ? countTitles(sample) : 0;
  const body = sample.slice(titles);
  const [header] = body;
  const headerLine =
    skip + 1 + (parseAll(head, { ...parsing(delimiter), to: titles + 1 }).length - 1);
  const kept = readHeader(name, headerLine, body);
  const names = cleanNames(
    name,
    kept.map((i) => unguarded(header[i])),
  );
  const needed = kept[kept.length - 1] + 1;
  let [blanks, inBody] = [0, false];

  const relation = await storeCells(kept.length, (add) =>
    eachRow(name, withoutLines(text, skip), delimiter, skip + 1, (row, line) => {
      if (isBlank(row)) return void (inBody && blanks++);
      if (titles-- > 0)
        return void notes.push(
          `Line ${line}, ${quote(row.join(" ").trim())}, was taken as a title.`,
        );
      if (!inBody) return void (inBody = true);
      const cells = kept.map((i) => unguarded(row[i] ?? ""));
      const isEven = row.length === kept.length && needed === row.length;
      const filled = (cells: Row): number => cells.filter(Boolean).length;
      if (isEven || (row.length >= needed && filled(row) === filled(cells)))
        return add(line, cells);
      throw new FileError(
        `${name}: line ${line}: expected ${counted(kept.length, "field")} as in the header, found ` +
          `${row.length}: ${quote(row.join(delimiter))}. If the header is not ` +
          `${quote(header.join(delimiter))}, give ${advice("skip", "2")}.`,
      );
    }),
  );
  if (blanks > 0) notes.push(`Skipped ${counted(blanks, "blank row")}.`);
  return { source: name, relation, names, unit: "line", delimiter };
}
