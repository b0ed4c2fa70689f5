// The columns that a model takes, from a table whose types and spellings may differ from training.

import { ArgumentError, quote } from "../../pack";
import { checkReadOptions, type ReadOptions } from "../sources/options";
import { readSource, retyped } from "../sources/read";
import { MISSING, PERHAPS_MISSING } from "../sources/spellings";
import { levelsOf, numbersOf, type Levels } from "../tables/arrays";
import { counted } from "../tables/names";
import { Table, type Column, type ColumnType } from "../tables/table";
import { isCategorical, type Categorical, type Continuous, type Feature } from "./features";

/** A value this many times the training range away from it is more likely in another unit. */
const FAR = 10;

/** What a level may differ by and still be the same, where no level has its exact spelling. */
function fold(level: string, isYesOrNo: boolean): string {
  const text = level.normalize("NFC").toLowerCase().replace(/\s+/g, " ").trim();
  const plain = text.replace(/^(-?\d+)[.,]0+$/, "$1").replace(/^(-?\d+),(\d+)$/, "$1.$2");
  if (!isYesOrNo) return plain;
  return plain.replace(/^(yes|y|t|1)$/, "true").replace(/^(no|n|f|0)$/, "false");
}

/** Gives the position of a level among `known`, or -1. */
export function levelFinder(known: readonly (string | null)[]): (level: string | null) => number {
  const isYesOrNo = known.every((each) => each === null || /^(true|false)$/.test(fold(each, true)));
  const exact = new Map(known.map((level, i) => [level, i]));
  const folded = new Map<string, number>();
  known.forEach((level, i) => {
    const key = level === null ? undefined : fold(level, isYesOrNo);
    if (key !== undefined) folded.set(key, folded.has(key) ? -1 : i);
  });
  return (level) =>
    exact.get(level) ?? (level === null ? -1 : (folded.get(fold(level, isYesOrNo)) ?? -1));
}

/** The levels of an input, in which all ways of saying that nothing is there are one. */
export async function inputLevels(table: Table, column: Column): Promise<Levels> {
  const { levels, codes } = await levelsOf(table, column);
  const nothing = new Set(["", ...MISSING, ...PERHAPS_MISSING]);
  const merged = levels.map((level) => (nothing.has(level?.toLowerCase() ?? "") ? null : level));
  const first = merged.indexOf(null);
  return { levels: merged, codes: codes.map((code) => (merged[code] === null ? first : code)) };
}

export function codesOf(feature: Categorical, { levels, codes }: Levels): Float64Array {
  const find = levelFinder(feature.levels);
  const ours = levels.map((level) => find(level) + 1);
  return new Float64Array(codes).map((code) => ours[code]);
}

export async function finiteNumbers(table: Table, column: Column): Promise<Float64Array> {
  const values = await numbersOf(table, column);
  const row = values.findIndex((value) => Math.abs(value) > 1e150);
  if (row < 0) return values;
  throw new ArgumentError(
    `${table.source}: the column ${quote(column.name)} should hold finite numbers, ` +
      `but has ${values[row]} on row ${row + 1}.`,
  );
}

function countOf(values: Float64Array, holds: (value: number) => boolean): number {
  return values.reduce((count, value) => count + Number(holds(value)), 0);
}

function noteOddNumbers(feature: Continuous, values: Float64Array, notes: string[]): void {
  const { name, min, max, flagsMissing } = feature;
  const missing = flagsMissing ? 0 : countOf(values, Number.isNaN);
  if (missing > 0) {
    const rows = counted(missing, "row");
    notes.push(
      `${quote(name)} is missing in ${rows}, and never was in training: its mean stands in.`,
    );
  }
  const reach = FAR * (max - min || 1);
  const far = countOf(values, (value) => value < min - reach || value > max + reach);
  if (far > 0)
    notes.push(`${quote(name)} is far outside its training range in ${counted(far, "row")}.`);
}

/** The values or the codes of each feature. */
export async function readFeatures(
  table: Table,
  features: readonly Feature[],
  notes: string[],
): Promise<Float64Array[]> {
  const found = table.find(features.map(({ name }) => name));
  const columns: Float64Array[] = [];
  for (const [i, feature] of features.entries()) {
    if (!isCategorical(feature)) {
      columns.push(await finiteNumbers(table, found[i]));
      noteOddNumbers(feature, columns[i], notes);
      continue;
    }
    const read = await inputLevels(table, found[i]);
    columns.push(codesOf(feature, read));
    const first = columns[i].indexOf(0);
    if (first < 0) continue;
    const example = read.levels[read.codes[first]];
    const rows = counted(
      countOf(columns[i], (code) => code === 0),
      "row",
    );
    notes.push(
      `${quote(feature.name)} has a level that training saw too seldom or never in ${rows}, ` +
        `such as ${example === null ? "a missing one" : quote(example)}.`,
    );
  }
  return columns;
}

const typeOf = ({ role }: Feature): ColumnType =>
  role === "continuous" ? "number" : role === "date" ? "date" : "text";

/** `source` as a table in which each of `features` has the type that it needs. */
export async function tableFor(
  owner: string,
  source: unknown,
  features: readonly Feature[],
  options: ReadOptions = {},
): Promise<Table> {
  const { types } = checkReadOptions(owner, options);
  const typed = (some: readonly Feature[]): ReadOptions => ({
    ...options,
    types: { ...types, ...Object.fromEntries(some.map((each) => [each.name, typeOf(each)])) },
  });
  if (!(source instanceof Table))
    return readSource(owner, source, { ...typed(features), othersAsText: true });
  source.find(features.map(({ name }) => name));
  return retyped(source, typed(features.filter((feature) => !isCategorical(feature))));
}
