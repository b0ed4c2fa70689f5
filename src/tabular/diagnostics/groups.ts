// Sorting rows into labelled groups: by the quantiles of a number, or by the levels of a category.

import { dateOf, levelsOf, numbersOf } from "../tables/arrays";
import type { Table } from "../tables/table";
import { picked, quantilesOf, type Grouping } from "./statistics";

export const QUARTILES = [0, 0.25, 0.5, 0.75, 1];
/** Finer at the ends, where a model goes wrong first. */
export const SEGMENTS = [0, 0.1, 0.25, 0.5, 0.75, 0.9, 1];
export const DECILES = Array.from({ length: 11 }, (_, i) => i / 10);
export const MISSING_LABEL = "(missing)";

/** A column of no more numbers than this is grouped by each of them. */
const FEW_VALUES = 12;

/** Four digits, or all those of a whole part. */
export function brief(value: number): string {
  return String(Math.abs(value) >= 1000 ? Math.round(value) : Number(value.toPrecision(4)));
}

/** A range takes its upper end, and the first its lower end too, as in pandas' `qcut`. */
export function byQuantile(
  values: Float64Array,
  shares: readonly number[],
  show = brief,
  showFully: typeof brief = String,
): Grouping {
  const edges = quantilesOf(values, shares);
  const tops = edges.length > 1 ? edges.slice(1) : edges;
  const shown = new Set(edges.map(show)).size === edges.length ? show : showFully;
  const labels = [...tops.map((top, i) => `${shown(edges[i])} to ${shown(top)}`), MISSING_LABEL];
  const codeOf = (value: number): number =>
    Number.isNaN(value) ? tops.length : tops.findIndex((top) => value <= top);
  return { labels, codes: new Int32Array(values.length).map((_, row) => codeOf(values[row])) };
}

/** Groups `rows` by a column. Beyond the `most` frequent levels, the rest are one group. */
export async function byColumn(
  table: Table,
  name: string,
  rows: Int32Array,
  shares: readonly number[],
  most: number,
): Promise<Grouping> {
  const [column] = table.find([name]);
  const isOrdered = column.type === "number" || column.type === "date";
  if (isOrdered && (await table.describe(column.name, { top: 0 })).distinct > FEW_VALUES) {
    const values = picked((await numbersOf(table, [column]))[0], rows);
    if (column.type === "number") return byQuantile(values, shares);
    return byQuantile(values, shares, (days) => dateOf(Math.floor(days)), dateOf);
  }
  const [{ levels, codes }] = await levelsOf(table, [column]);
  const counts = new Int32Array(levels.length);
  for (const row of rows) counts[codes[row]]++;
  const labelOf = (code: number): string => levels[code] ?? MISSING_LABEL;
  const collator = new Intl.Collator("en", { numeric: true });
  const kept = [...levels.keys()]
    .sort((a, b) => counts[b] - counts[a])
    .slice(0, most)
    .sort(
      (a, b) => Number(labelOf(a)) - Number(labelOf(b)) || collator.compare(labelOf(a), labelOf(b)),
    );
  const positions = new Map(kept.map((code, i) => [code, i]));
  return {
    labels: [...kept.map(labelOf), "(others)"],
    codes: rows.map((row) => positions.get(codes[row]) ?? kept.length),
  };
}
