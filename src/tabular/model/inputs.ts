// Which columns become inputs, and in which role.

import { ArgumentError, quote } from "../../pack";
import { retyped } from "../sources/read";
import { DATE_PATTERN, matches, numberPattern } from "../sources/spellings";
import { identifier } from "../tables/engine";
import type { Column, ColumnType, Table } from "../tables/table";
import { codesOf, finiteNumbers, inputLevels } from "./columns";
import { isCategorical, learnCategorical, learnContinuous, type Feature } from "./features";
import { owner, type FitTableOptions, type Role } from "./options";

const MAX_ONE_HOT_LEVELS = 10_000;

/** What a column that numbers its rows is called, also by pandas and when it has no name. */
const ROW_NAME = /^(column1|Unnamed: 0)$|(^|[\s_.-])(id|index|row)$/i;

/** Refuses text that is numbers or dates but for a slip, which as a category would say nothing. */
export async function checkIsText(table: Table, { name }: Column, advice: string): Promise<void> {
  const value = `${identifier(name)}::VARCHAR`;
  const kinds = { numbers: `${numberPattern(".")}|${numberPattern(",")}`, dates: DATE_PATTERN };
  for (const [kind, pattern] of Object.entries(kinds)) {
    const fits = matches(`lower(${value})`, pattern);
    const [[distinct, share, codes, misfit]] = await table.select(
      `count(DISTINCT ${value}) FILTER (${fits}), avg(${fits}::INTEGER), ` +
        `bool_or(${matches(value, "0\\d+")}), min(${value}) FILTER (NOT ${fits})`,
    );
    if (codes || misfit === null || Number(distinct) <= 8 || Number(share) < 0.9) continue;
    throw new ArgumentError(
      `${table.source}: the column ${quote(name)} holds ${kind}, but also ${quote(String(misfit))}. ` +
        `Correct that, or name it in the option missing (--missing).${advice && ` ${advice}.`}`,
    );
  }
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

async function learnFeature(
  table: Table,
  column: Column,
  given: Role | undefined,
  rows: Int32Array,
): Promise<[Feature | undefined, Float64Array]> {
  const { name, type } = column;
  const role = given ?? (type === "number" ? "continuous" : type === "date" ? "date" : "category");
  if (role === "continuous" || role === "date") {
    const values = await finiteNumbers(table, column);
    return [learnContinuous(name, role, values, rows), values];
  }
  const levels = await inputLevels(table, column);
  if (!given && levels.levels.some((level) => level && /^\W*\d/.test(level)))
    await checkIsText(table, column, 'If they are codes, give it the role "category" (--category)');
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
  for (const column of table.find([...names])) {
    const { name } = column;
    if (name === target.name || ignored.has(name)) continue;
    const [feature, values] = await learnFeature(table, column, roles.get(name), rows);
    const isAsked = listed !== undefined || roles.has(name);
    const flaw = feature ? !isAsked && flawOf(feature, values, rows) : "it has no value";
    if (flaw || !feature) {
      notes.push(`${quote(name)} is not an input: ${flaw}.`);
      continue;
    }
    features.push(feature);
    columns.push(values);
  }
  if (features.length > 0) return { features, columns };
  throw new ArgumentError([`${owner} expects at least one input, got none.`, ...notes].join(" "));
}
