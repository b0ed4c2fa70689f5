// The encoding of columns as numbers: what it learns from the training rows, and how it is applied.

import { tensor, type Tensor } from "../../index";
import type { Levels } from "../tables/arrays";
import type { Convention } from "../tables/table";

interface Input {
  readonly name: string;
  /** How the training file wrote it, which settles a new file that could be read in two ways. */
  readonly convention?: Convention;
}

/** A number, or a date as its days since 1970. */
export interface Continuous extends Input {
  readonly role: "continuous" | "date";
  readonly mean: number;
  readonly scale: number;
  readonly min: number;
  readonly max: number;
  /** Whether a further input is 1 where the value is missing. The value itself is then the mean. */
  readonly flagsMissing: boolean;
  /** The lengths in days of the cycles whose sine and cosine are further inputs. */
  readonly periods: readonly number[];
}

export interface Categorical extends Input {
  readonly role: "oneHot" | "embedding";
  /** The code of a level is its position here plus one, and that of any other is 0. */
  readonly levels: readonly (string | null)[];
  /** How many inputs of the first layer it fills. */
  readonly size: number;
}

export type Feature = Continuous | Categorical;

export type Target =
  | { readonly name: string; readonly mean: number; readonly scale: number }
  | { readonly name: string; readonly classes: readonly string[]; readonly sqlType: string };

/** Up to this many levels, a category is one-hot by default. */
const MAX_ONE_HOT = 16;
const MAX_LEVELS = 100_000;
/** An embedded level that is rarer than this gets code 0, which so learns to stand for new ones. */
const MIN_EMBEDDED_COUNT = 3;
const [DAY, WEEK, YEAR] = [1, 7, 365.2425];

export const isCategorical = (feature: Feature): feature is Categorical => "levels" in feature;

/** Of the values at `rows` that are not NaN. The scale is their standard deviation, or 1 for 0. */
export function momentsOf(
  values: Float64Array,
  rows: Int32Array,
): Record<"count" | "mean" | "scale" | "min" | "max", number> {
  let [count, mean, squares, min, max] = [0, 0, 0, Infinity, -Infinity];
  for (const row of rows) {
    const value = values[row];
    if (Number.isNaN(value)) continue;
    const step = value - mean;
    mean += step / ++count;
    squares += step * (value - mean);
    if (value < min) min = value;
    if (value > max) max = value;
  }
  return { count, mean, scale: Math.sqrt(squares / count) || 1, min, max };
}

/** The cycles that the dates cover finely enough to learn from. */
function periodsOf(days: Float64Array, rows: Int32Array, span: number): number[] {
  const wholeDays = new Set<number>();
  for (const row of rows) wholeDays.add(Math.floor(days[row]));
  return [
    ...(span > 60 ? [YEAR] : []),
    ...(span > 2 * WEEK && wholeDays.size > span / 5 ? [WEEK, WEEK / 2] : []),
    ...(rows.some((row) => Math.abs(days[row] % 1) > 0) ? [DAY, DAY / 2] : []),
  ];
}

/** `undefined` if the training rows have no value. */
export function learnContinuous(
  name: string,
  role: Continuous["role"],
  values: Float64Array,
  rows: Int32Array,
): Continuous | undefined {
  const { count, ...moments } = momentsOf(values, rows);
  if (count === 0) return undefined;
  const periods = role === "date" ? periodsOf(values, rows, moments.max - moments.min) : [];
  return { name, role, ...moments, flagsMissing: count < rows.length, periods };
}

export function learnCategorical(
  name: string,
  { levels: all, codes }: Levels,
  rows: Int32Array,
  given: { readonly role?: Categorical["role"]; readonly size?: number },
): Categorical {
  const counts = new Int32Array(all.length);
  for (const row of rows) counts[codes[row]]++;
  const seen = [...all.keys()].filter((code) => counts[code] > 0);
  const { role = seen.length <= MAX_ONE_HOT ? "oneHot" : "embedding" } = given;
  const levels = seen
    .filter((code) => role === "oneHot" || counts[code] >= MIN_EMBEDDED_COUNT)
    .sort((a, b) => counts[b] - counts[a] || a - b)
    .slice(0, MAX_LEVELS)
    .map((code) => all[code]);
  const { size = Math.min(32, Math.max(2, Math.round(1.6 * levels.length ** 0.45))) } = given;
  return { name, role, levels, size: role === "oneHot" ? levels.length : size };
}

function slotsOf(feature: Feature): number {
  return isCategorical(feature) ? 1 : 1 + Number(feature.flagsMissing) + 2 * feature.periods.length;
}

/** The first column of each feature in an encoded row, where numbers come before codes. */
export function layoutOf(features: readonly Feature[]): {
  starts: number[];
  numbers: number;
  width: number;
} {
  const starts: number[] = [];
  let width = 0;
  const place = (areCodes: boolean): number => {
    features.forEach((feature, i) => {
      if (isCategorical(feature) !== areCodes) return;
      starts[i] = width;
      width += slotsOf(feature);
    });
    return width;
  };
  return { starts, numbers: place(false), width: place(true) };
}

/** `columns` has the values or the codes of each feature. Gives `[rows, width]`. */
export function encodeRows(
  features: readonly Feature[],
  columns: readonly Float64Array[],
  rows: Int32Array,
): Tensor {
  const { starts, width } = layoutOf(features);
  const encoded = tensor(new Float32Array(rows.length * width), { shape: [rows.length, width] });
  const out = encoded.data() as Float32Array;
  features.forEach((feature, f) => {
    for (let i = 0; i < rows.length; i++) {
      const value = columns[f][rows[i]];
      let at = i * width + starts[f];
      if (isCategorical(feature)) out[at] = value;
      else if (Number.isNaN(value)) out[at + Number(feature.flagsMissing)] = +feature.flagsMissing;
      else {
        out[at] = (value - feature.mean) / feature.scale;
        at += Number(feature.flagsMissing);
        for (const period of feature.periods) {
          out[++at] = Math.sin((2 * Math.PI * value) / period);
          out[++at] = Math.cos((2 * Math.PI * value) / period);
        }
      }
    }
  });
  return encoded;
}

export const rowsFrom = (start: number, end: number): Int32Array =>
  new Int32Array(end - start).map((_, i) => start + i);
