// Rows as a person lays them out: a title, a header or none, the body, and perhaps its totals.

import { FileError } from "../../../kernels/base/errors";
import { quote } from "../../io/diagnose";
import { counted } from "../tables/names";
import { Cells, cleanNames } from "./cells";
import { advice, type ReadOptions } from "./options";
import { DATE, isNothing, isNumber, NUMBER, numberFrom, TOTAL } from "./spellings";
import { isTotals } from "./totals";

export const SAMPLED_ROWS = 200;

const TAKEN_AS_HEADER =
  "was taken as the header. If it is data, give the option header as false (--no-header).";
const TAKEN_AS_DATA =
  "was taken as data, so the columns are named column1, column2 and so on. " +
  "If it is the header, give the option header as true (--header).";

export type Row = readonly (string | number)[];

/** What a CSV file and a sheet have in common. */
export interface Grid extends Pick<Cells, "source" | "unit" | "delimiter"> {
  /** The first rows that are not blank. There is at least one. */
  readonly sample: readonly Row[];
  eachRow(visit: (row: Row, place: number) => void): Promise<void>;
}

const isFilled = (cell: Row[number]): boolean => cell !== "";
const filled = (row: Row): number => row.filter(isFilled).length;
export const isBlank = (row: Row): boolean => !row.some(isFilled);
const isValue = (cell: string): boolean => isNumber(cell) || DATE.test(cell);

/** The most common length among `rows`, and the share of them that have it. */
export function usualWidth(rows: readonly Row[]): { width: number; share: number } {
  const counts = new Map<number, number>();
  for (const { length } of rows) counts.set(length, (counts.get(length) ?? 0) + 1);
  const [[width, count] = [0, 0]] = [...counts].sort((a, b) => b[1] - a[1] || b[0] - a[0]);
  return { width, share: count / rows.length };
}

/** How many of `rows` are a title: those before the first that fills most of the columns. */
function countTitles(rows: readonly string[][]): number {
  const { width } = usualWidth(rows);
  const ends = rows.flatMap((row) => (row.length === width ? row.findLastIndex(isFilled) + 1 : []));
  const used = Math.max(...ends);
  const isHeader = (row: Row): boolean =>
    row.length >= used && (2 * filled(row) > used || (used === 2 && row[1] !== ""));
  const first = Math.max(rows.findIndex(isHeader), 0);
  // Then the line above is a header that is too short, which is reported as that.
  return first > 0 && rows[first].some(isNumber) && rows[first - 1].length > used / 2
    ? first - 1
    : first;
}

/** Whether values in a first row may name columns, as years, days, wavelengths or positions do. */
function areLabels(values: readonly string[], isAmongWords: boolean): boolean {
  const numbers = values.map((each) => (NUMBER["."].test(each) ? numberFrom(each, ".") : NaN));
  const isYear = (number: number): boolean => number % 1 === 0 && number > 1800 && number < 2200;
  const areCounted = numbers.every((number, i) => number === numbers[0] + i);
  if (!isAmongWords)
    return values.length > 1 && areCounted && (numbers[0] === 0 || isYear(numbers[0]));
  const areRising = numbers.length > 2 && numbers.every((each, i) => !i || each > numbers[i - 1]);
  return areCounted || areRising || numbers.every(isYear) || !values.some(isNumber);
}

/** Whether the `first` row names the columns, or `undefined` if it probably does. */
function isHeader(first: readonly string[], rest: readonly string[][]): boolean | undefined {
  const below = (i: number): string[] =>
    rest.map((row) => row[i] ?? "").filter((cell) => !isNothing(cell));
  const values = first.filter(isValue);
  const words = [...first.keys()].filter((i) => !isNothing(first[i]) && !isValue(first[i]));
  const standsOverValues = (i: number): boolean =>
    2 * below(i).filter(isValue).length > below(i).length;
  if (words.some(standsOverValues)) return true;
  // A header recurs too, where files were joined.
  const others = rest.filter((row) => row.some((cell, i) => cell !== first[i]));
  const recurring = words.filter((i) => others.some((row) => row[i] === first[i]));
  if (values.length === 0) return words.length < 2 || recurring.length < words.length;
  return recurring.length === 0 && areLabels(values, words.length > 0) ? undefined : false;
}

/** The cells of the body, under the names of the header. What is left out is noted. */
export async function readGrid(grid: Grid, options: ReadOptions, notes: string[]): Promise<Cells> {
  const { source, unit, delimiter } = grid;
  const sample = grid.sample.map((row) => row.map(String));
  let titles = options.skip === undefined ? countTitles(sample) : 0;
  const [first, ...rest] = sample.slice(titles);
  const verdict = options.header ?? isHeader(first, rest);
  const hasHeader = verdict ?? true;
  // A spreadsheet may add empty columns on either side.
  const kept = [...first.keys()].filter((i) => first[i] !== "" || rest.some((row) => row[i]));
  const names = cleanNames(
    source,
    kept.map((i) => (hasHeader ? first[i] : "")),
  );
  const cells = new Cells(source, names, unit, delimiter);
  const needed = kept[kept.length - 1] + 1;
  const shown = (row: Row): string => quote(row.join(delimiter ?? " ").trim());
  const describe = (row: Row, place: number): string =>
    `${unit === "line" ? "Line" : "Row"} ${place}, ${quote(row.join(" ").trim())},`;
  let [blanks, inBody] = [0, false];
  let last: { row: Row; place: number } | undefined;

  await grid.eachRow((row, place) => {
    if (isBlank(row)) return void (inBody && blanks++);
    if (titles-- > 0) return void notes.push(`${describe(row, place)} was taken as a title.`);
    if (!inBody) {
      inBody = true;
      if (verdict !== true && options.header === undefined)
        notes.push(`${describe(row, place)} ${hasHeader ? TAKEN_AS_HEADER : TAKEN_AS_DATA}`);
      if (hasHeader) return;
    }
    const isEven = row.length === kept.length && needed === row.length;
    const own = isEven ? row : kept.map((i) => row[i] ?? "");
    if (!isEven && (row.length < needed || filled(row) !== filled(own))) {
      throw new FileError(
        `${source}: ${unit} ${place}: expected ${counted(kept.length, "field")} as in the ` +
          `${hasHeader ? "header" : "first row"}, found ${row.length}: ${shown(row)}. ` +
          `If the table does not start with ${shown(first)}, give ${advice("skip", "2")}.`,
      );
    }
    if (last) cells.add(last.place, last.row);
    last = { row: own, place };
  });
  if (blanks > 0) notes.push(`Skipped ${counted(blanks, "blank row")}.`);
  if (!last) return cells;

  const isNamed = last.row.some((cell) => TOTAL.test(String(cell)));
  const addsUp = isTotals(last.row.map(String), cells, isNamed);
  const lastRow = describe(last.row, last.place);
  if (isNamed && addsUp) notes.push(`${lastRow} holds the totals, and was left out.`);
  else cells.add(last.place, last.row);
  if (isNamed !== addsUp) notes.push(`${lastRow} may hold totals, but was kept.`);
  return cells;
}
