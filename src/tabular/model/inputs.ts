// Which columns become inputs, and in which role.

import { ArgumentError } from "../../../kernels/base/errors";
import { quote } from "../../io/diagnose";
import { retyped } from "../sources/read";
import { DATE, isNumber, VERSION } from "../sources/spellings";
import type { Levels } from "../tables/arrays";
import { listNames } from "../tables/names";
import type { Column, ColumnType, Table } from "../tables/table";
import { codesOf, readInputs } from "./columns";
import { isCategorical, learnCategorical, learnContinuous, type Feature } from "./features";
import { alikeIn, merged, noteTotals, withOneMissing } from "./levels";
import { owner, type FitTableOptions, type Role } from "./options";

const MAX_ONE_HOT_LEVELS = 10_000;

/** What a column that numbers its rows is called, also by pandas and when it has no name. */
const ROW_NAME = /^(column1|level_0)$|(^|[\s_.-])(id|index|row)$/i;
/** An index without a name, as pandas stores it in Parquet and as it reads one from CSV. */
const PANDAS_INDEX = /^(?:__index_level_\d+__|Unnamed: 0(?:\.\d+)*)$/;

/** Refuses text that is numbers or dates but for a slip, which as a category would say nothing. */
export function checkIsText(source: string, name: string, read: Levels, advice: string): void {
  const { levels, codes } = read;
  if (levels.some((level) => /^0\d+$/.test(level ?? ""))) return;
  const isDate = (level: string): boolean => DATE.test(level) && !VERSION.test(level);
  for (const [kind, holds] of Object.entries({ numbers: isNumber, dates: isDate })) {
    const fits = levels.map((level) => (level === null ? undefined : holds(level)));
    const rowsWith = (fit: boolean): number => codes.filter((code) => fits[code] === fit).length;
    if (!fits.includes(false) || fits.filter(Boolean).length <= 8) continue;
    if (rowsWith(true) < 9 * rowsWith(false)) continue;
    const misfit = quote(String(levels[fits.indexOf(false)]));
    throw new ArgumentError(
      `${source}: the column ${quote(name)} holds ${kind}, but also ${misfit}. ` +
        `Correct that, or name it in the option missing (--missing).${advice && ` ${advice}.`}`,
    );
  }
}

/** After `concat` or `sample` its numbers repeat, so an index is known by its name, or its lack of one. */
function isPandasIndex({ columns }: Table, { name, sqlType }: Column): boolean {
  if (name !== "column1") return PANDAS_INDEX.test(name);
  return sqlType === "BIGINT" && columns.some((each) => !/^column\d+$/.test(each.name));
}

/** Why a feature would teach nothing, if so. */
function flawOf(feature: Feature, values: Float64Array, rows: Int32Array): string | undefined {
  if (isCategorical(feature)) {
    if (feature.levels.every((level) => level === null)) return "its values hardly repeat";
    return rows.every((row) => values[row] === values[rows[0]]) ? "it has one value" : undefined;
  }
  if (feature.min === feature.max) return feature.flagsMissing ? undefined : "it has one value";
  if (!ROW_NAME.test(feature.name.replace(/([a-z])I[dD]$/, "$1 id"))) return undefined;
  const sorted = values.slice().sort();
  const areIds = sorted.every((value, i) => Number.isInteger(value) && value !== sorted[i - 1]);
  return areIds ? "it numbers the rows" : undefined;
}

const roleOf = ({ type }: Column, given: Role | undefined): Role =>
  given ?? (type === "number" ? "continuous" : type === "date" ? "date" : "category");

/** The levels to learn from. A role that was given says that they are codes, to be taken as they are. */
function checkedLevels(
  source: string,
  name: string,
  raw: Levels,
  isGiven: boolean,
  notes: string[],
): Levels {
  const advice = 'If they are codes, give it the role "category" (--category)';
  if (!isGiven) checkIsText(source, name, raw, advice);
  const read = withOneMissing(raw);
  noteTotals(name, read, notes);
  const alike = alikeIn(read.levels);
  if (alike.length === 0) return read;
  const example = listNames(alike[0].map((code) => String(read.levels[code])));
  const spellings = `In ${quote(name)}, spellings such as ${example} are taken as`;
  notes.push(isGiven ? `${spellings} different levels.` : `${spellings} one level. ${advice}.`);
  return isGiven ? read : merged(read, alike);
}

function learnFeature(
  { source }: Table,
  column: Column,
  read: Levels | Float64Array,
  given: Role | undefined,
  rows: Int32Array,
  notes: string[],
): [Feature | undefined, Float64Array] {
  const { name } = column;
  const role = roleOf(column, given);
  if (role === "continuous" || role === "date")
    return [learnContinuous(name, role, read as Float64Array, rows), read as Float64Array];
  const levels = checkedLevels(source, name, read as Levels, given !== undefined, notes);
  const choice =
    typeof role === "object"
      ? { role: "embedding" as const, size: role.embedding }
      : { role: role === "category" ? undefined : role };
  const feature = learnCategorical(name, levels, rows, choice);
  if (feature.role === "oneHot" && feature.size > MAX_ONE_HOT_LEVELS) {
    throw new ArgumentError(
      `${owner} expects at most ${MAX_ONE_HOT_LEVELS} one-hot levels, got ${feature.size} in ${quote(name)}. Embed it.`,
    );
  }
  return [feature, codesOf(feature, levels)];
}

/** Learns the encoding of each input from the training `rows`, and reads its column. */
export async function learnFeatures(
  raw: Table,
  target: Column,
  rows: Int32Array,
  options: FitTableOptions,
  notes: string[],
): Promise<{ features: Feature[]; columns: Float64Array[] }> {
  const namesOf = (some: readonly string[]): string[] => raw.find(some).map(({ name }) => name);
  const givenRoles = Object.values(options.roles ?? {});
  const roles = new Map(
    namesOf(Object.keys(options.roles ?? {})).map((name, i) => [name, givenRoles[i]]),
  );
  const ignored = new Set(namesOf(options.ignore ?? []));
  const listed = options.inputs && namesOf(options.inputs);
  if (listed?.includes(target.name))
    throw new ArgumentError(
      `${owner} expects inputs other than the target, ${quote(target.name)}.`,
    );
  const names = new Set(listed ?? raw.columns.map(({ name }) => name));

  const types = [...roles].flatMap(([name, role]): [string, ColumnType][] =>
    role === "continuous" || role === "date" ? [[name, role === "date" ? "date" : "number"]] : [],
  );
  const table = await retyped(raw, { types: Object.fromEntries(types) });
  const [features, columns]: [Feature[], Float64Array[]] = [[], []];
  const candidates = table.find(
    [...names].filter((name) => name !== target.name && !ignored.has(name)),
  );
  const inputs = await readInputs(table, candidates, (column) => {
    const role = roleOf(column, roles.get(column.name));
    return role !== "continuous" && role !== "date";
  });
  for (const [i, column] of candidates.entries()) {
    const { name } = column;
    const isAsked = listed !== undefined || roles.has(name);
    if (!isAsked && isPandasIndex(table, column)) {
      notes.push(`${quote(name)} is not an input: it is the index of the rows.`);
      continue;
    }
    const [feature, values] = learnFeature(table, column, inputs[i], roles.get(name), rows, notes);
    const flaw = feature ? !isAsked && flawOf(feature, values, rows) : "it has no value";
    if (flaw || !feature) {
      notes.push(`${quote(name)} is not an input: ${flaw}.`);
      continue;
    }
    const convention = table.origin.conventions?.get(name) ?? {};
    features.push(Object.keys(convention).length > 0 ? { ...feature, convention } : feature);
    columns.push(values);
  }
  if (features.length > 0) return { features, columns };
  throw new ArgumentError([`${owner} expects at least one input, got none.`, ...notes].join(" "));
}
