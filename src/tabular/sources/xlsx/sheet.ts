// The rows of one sheet of an .xlsx workbook.

import { FileError } from "../../../../kernels/base/errors";
import type { ByteSource } from "../../../io/bytes";
import { mismatch, quote } from "../../../io/diagnose";
import { counted, listNames } from "../../tables/names";
import type { Cells } from "../cells";
import { isBlank, readGrid, SAMPLED_ROWS, type Grid, type Row } from "../grid";
import { advice, type ReadOptions } from "../options";
import type { Attributes } from "./archive";
import { openWorkbook, richText, type Sheet, type Workbook } from "./workbook";

/** Excel's own. */
const MAX_SIZE = { rows: 2 ** 20, columns: 2 ** 14 };
/** Empty cells and shared strings take no room in the file, so its size does not bound the sheet's. */
const MAX_LETTERS = 2 ** 29;

interface RowVisitor {
  visit(row: Row, place: number): void;
  /** Shorter rows are filled up to it. */
  readonly width?: number;
  readonly notes?: string[];
  isDone?(): boolean;
}

/** The position of the column in a reference such as AB12, or -1. */
function columnOf(reference: string): number {
  const [letters = ""] = /^[A-Z]{1,3}(?=\d)/.exec(reference) ?? [];
  return [...letters].reduce((sum, letter) => 26 * sum + letter.charCodeAt(0) - 64, 0) - 1;
}

/** `undefined` if `text` is not what a cell of that type holds. */
function valueOf(
  book: Workbook,
  { t: type = "n", s: style = "0" }: Attributes,
  text: string,
): Row[number] | undefined {
  if (text === "") return "";
  if (type === "s") return book.strings[Number(text)];
  if (type === "b") return String(text === "1" || text === "true");
  if (type !== "n") return text;
  const number = Number(text);
  return Number.isNaN(number) ? undefined : (book.formats[Number(style)]?.(number) ?? number);
}

async function eachRow(
  book: Workbook,
  sheet: Sheet,
  skip: number,
  visitor: RowVisitor,
): Promise<void> {
  const { name: source } = book.archive.source;
  let row: Row[number][] = [];
  let [place, column, letters] = [0, -1, 0];
  let cell: { attributes: Attributes; text?: string; hasFormula?: boolean } = { attributes: {} };
  const [merged, uncomputed]: string[][] = [[], []];
  const inline = richText("is", (text) => (cell.text = text));
  const fail = (expected: string, found = ""): never => {
    throw mismatch(`${source}: row ${place} of ${quote(sheet.name)}`, expected, quote(found));
  };

  function open(name: string, attributes: Attributes): void {
    const { r: reference, ref: range = "" } = attributes;
    if (name === "row") {
      const next = Number(reference ?? place + 1);
      if (!(next > place && next <= MAX_SIZE.rows)) fail("a later row after it", reference);
      [row, place, column] = [[], next, -1];
    } else if (name === "c") {
      const next = reference === undefined ? column + 1 : columnOf(reference);
      if (next <= column || next >= MAX_SIZE.columns) fail("cells from left to right", reference);
      [cell, column] = [{ attributes }, next];
    } else if (name === "mergeCell") merged.push(range);
  }

  function closeCell(): void {
    const { attributes, text = "", hasFormula } = cell;
    if (hasFormula && !text && attributes.t !== "str")
      uncomputed.push(attributes.r ?? `row ${place}`);
    const value = valueOf(book, attributes, text) ?? fail("a number or a known string", text);
    const trimmed = typeof value === "string" ? value.trim() : value;
    if (trimmed === "") return;
    while (row.length < column) row.push("");
    row.push(trimmed);
    letters += String(trimmed).length;
  }

  function closeRow(): void {
    if (place <= skip || isBlank(row)) return;
    while (row.length < (visitor.width ?? 0)) row.push("");
    if ((letters += row.length) > MAX_LETTERS)
      throw mismatch(source, `at most ${MAX_LETTERS} cells and characters in a sheet`, "more");
    visitor.visit(row, place);
  }

  await book.archive.visit(sheet.path, {
    open,
    close(name, text, parent) {
      if (name === "c") closeCell();
      else if (name === "row") closeRow();
      else if (name === "v") cell.text = text;
      else if (name === "f") cell.hasFormula = true;
      else inline(name, text, parent);
    },
    isDone: visitor.isDone,
  });
  const note = (some: string[], noun: string, remark: string): unknown =>
    some.length > 0 &&
    visitor.notes?.push(
      `The sheet has ${counted(some.length, noun)}, such as ${quote(some[0])}, ${remark}.`,
    );
  note(merged, "merged range", "of which only the first cell has the value");
  note(uncomputed, "formula", "saved without a result and so missing");
}

async function sampleOf(book: Workbook, sheet: Sheet, skip: number): Promise<Row[]> {
  const rows: Row[] = [];
  const isDone = (): boolean => rows.length === SAMPLED_ROWS;
  await eachRow(book, sheet, skip, { visit: (row) => isDone() || rows.push(row), isDone });
  const width = Math.max(...rows.map(({ length }) => length));
  return rows.map((row) => Array.from({ length: width }, (_, i) => row[i] ?? ""));
}

export async function readWorkbook(
  source: ByteSource,
  options: ReadOptions,
  notes: string[],
): Promise<Cells> {
  const { sheet: wanted, skip = 0 } = options;
  const book = await openWorkbook(source);
  const names = listNames(book.sheets.map(({ name }) => name));
  const candidates = book.sheets.filter(({ name, isHidden }) =>
    wanted === undefined ? !isHidden : name.toLowerCase() === wanted.toLowerCase(),
  );
  if (wanted !== undefined && candidates.length === 0)
    throw mismatch(source.name, `the sheet ${quote(wanted)}`, names || "none");
  // Sheets that name the same part are read once.
  for (const sheet of new Map(candidates.map((each) => [each.path, each])).values()) {
    const sample = await sampleOf(book, sheet, skip);
    if (sample.length === 0) continue;
    if (wanted === undefined && book.sheets.length > 1) {
      const other = book.sheets.find((each) => each !== sheet)?.name ?? "";
      const remedy = `For another, give ${advice("sheet", quote(other))}`;
      notes.push(`Of the sheets ${names}, ${quote(sheet.name)} was read. ${remedy}.`);
    }
    const grid: Grid = {
      ...{ source: source.name, unit: "row", sample },
      eachRow: (visit) => eachRow(book, sheet, skip, { visit, width: sample[0].length, notes }),
    };
    return readGrid(grid, options, notes);
  }
  throw new FileError(`${source.name}: expected a sheet with a header and rows, found none.`);
}
