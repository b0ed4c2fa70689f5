// Marginal effects: what the model gives when one input is varied and the others are held.

import { isCategorical, rowsFrom, type Feature } from "../model/features";
import { byQuantile, MISSING_LABEL, SEGMENTS } from "./groups";
import { meanOf, picked, quantilesOf, rowsByGroup } from "./statistics";

export interface Effect {
  /** `"all"`, or the range of fitted values whose rows these are. */
  readonly label: string;
  /** Quantiles of the input among these rows, or the most frequent levels. A date is in days. */
  readonly values: readonly (number | string)[];
  /** The mean output with the input set to each value. */
  readonly fitted: readonly number[];
  /** For levels, the share of these rows that have each. */
  readonly shares?: readonly number[];
}

const GRID = [0.025, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.975];
const MAX_LEVELS = 12;
const MAX_ROWS = 400;

function spreadOver(rows: Int32Array): Int32Array {
  const step = Math.max(rows.length / MAX_ROWS, 1);
  return rowsFrom(0, Math.min(rows.length, MAX_ROWS)).map((i) => rows[Math.floor(i * step)]);
}

/** The effect over all rows, then within six ranges of `fitted`. `columns` are those of the features. */
export function effectsOf(
  feature: Feature,
  position: number,
  columns: readonly Float64Array[],
  fitted: Float64Array,
  predict: (columns: readonly Float64Array[]) => Float64Array,
): Effect[] {
  const groups = rowsByGroup(byQuantile(fitted, SEGMENTS));
  return [["all", rowsFrom(0, fitted.length)] as const, ...groups].map(([label, rows]) => {
    const own = picked(columns[position], rows);
    const sample = spreadOver(rows);
    const held = columns.map((column) => picked(column, sample));
    const outputAt = (value: number): number => {
      held[position].fill(value);
      return meanOf(predict(held));
    };
    if (!isCategorical(feature)) {
      const values = quantilesOf(own, GRID);
      return { label, values, fitted: values.map(outputAt) };
    }
    const levels = feature.levels.slice(0, MAX_LEVELS);
    return {
      label,
      values: levels.map((level) => level ?? MISSING_LABEL),
      fitted: levels.map((_, i) => outputAt(i + 1)),
      shares: levels.map((_, i) => meanOf(own.map((code) => Number(code === i + 1)))),
    };
  });
}
