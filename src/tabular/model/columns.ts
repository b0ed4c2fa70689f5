// The columns that a model takes, from a table whose types and spellings may differ from training.

import { ArgumentError } from "../../../kernels/base/errors";
import { quote } from "../../io/diagnose";
import { checkReadOptions, type ReadOptions } from "../sources/options";
import { readSource, retyped } from "../sources/read";
import type { Typing } from "../sources/typing";
import { levelsOf, numbersOf, type Levels } from "../tables/arrays";
import { counted } from "../tables/names";
import { Table, type Column, type ColumnType } from "../tables/table";
import { isCategorical, type Categorical, type Continuous, type Feature } from "./features";
import { levelFinder, withOneMissing } from "./levels";

/** A value this many times the training range away from it is more likely in another unit. */
const FAR = 10;

export function codesOf(feature: Categorical, { levels, codes }: Levels): Float64Array {
  const find = levelFinder(feature.levels);
  const ours = levels.map((level) => find(level) + 1);
  return new Float64Array(codes).map((code) => ours[code]);
}

export async function finiteNumbers(
  table: Table,
  columns: readonly Column[],
): Promise<Float64Array[]> {
  return (await numbersOf(table, columns)).map((values, i) => {
    const row = values.findIndex((value) => Math.abs(value) > 1e150);
    if (row < 0) return values;
    throw new ArgumentError(
      `${table.source}: the column ${quote(columns[i].name)} should hold finite numbers, ` +
        `but has ${values[row]} on row ${row + 1}.`,
    );
  });
}

/** Each of `columns`, as levels if it is a category and otherwise as numbers. */
export async function readInputs(
  table: Table,
  columns: readonly Column[],
  isCategory: (column: Column, position: number) => boolean,
): Promise<(Levels | Float64Array)[]> {
  const levels = await levelsOf(table, columns.filter(isCategory));
  const numbers = await finiteNumbers(
    table,
    columns.filter((each, i) => !isCategory(each, i)),
  );
  let [nextLevels, nextNumbers] = [0, 0];
  return columns.map((each, i) =>
    isCategory(each, i) ? levels[nextLevels++] : numbers[nextNumbers++],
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

function noteNewLevels(
  feature: Categorical,
  read: Levels,
  codes: Float64Array,
  notes: string[],
): void {
  const first = codes.indexOf(0);
  if (first < 0) return;
  const example = read.levels[read.codes[first]];
  const count = countOf(codes, (code) => code === 0);
  notes.push(
    `${quote(feature.name)} has a level that training saw too seldom or never in ${counted(count, "row")}, ` +
      `such as ${example === null ? "a missing one" : quote(example)}.`,
  );
}

/** The values or the codes of each feature. */
export async function readFeatures(
  table: Table,
  features: readonly Feature[],
  notes: string[],
): Promise<Float64Array[]> {
  const found = table.find(features.map(({ name }) => name));
  const inputs = await readInputs(table, found, (_, i) => isCategorical(features[i]));
  return features.map((feature, i) => {
    if (isCategorical(feature)) {
      const levels = withOneMissing(inputs[i] as Levels);
      const codes = codesOf(feature, levels);
      noteNewLevels(feature, levels, codes, notes);
      return codes;
    }
    // `readTable` could not know of the model.
    if (feature.convention?.decimal === "," && table.origin.assumed?.has(found[i].name)) {
      notes.push(
        `${quote(feature.name)} had decimal commas in training, but this table was read with ` +
          "points. Give the path of its file instead, or read it with the option decimal.",
      );
    }
    noteOddNumbers(feature, inputs[i] as Float64Array, notes);
    return inputs[i] as Float64Array;
  });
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
  const typed = (some: readonly Feature[]): Typing => ({
    ...options,
    remembered: new Map(some.map(({ name, convention = {} }) => [name, convention])),
    types: { ...types, ...Object.fromEntries(some.map((each) => [each.name, typeOf(each)])) },
  });
  if (!(source instanceof Table))
    return readSource(owner, source, { ...typed(features), othersAsText: true });
  source.find(features.map(({ name }) => name));
  return retyped(source, typed(features.filter((feature) => !isCategorical(feature))));
}
