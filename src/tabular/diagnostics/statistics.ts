// Statistics of fitted values against observed ones, as scikit-learn and SciPy define them.

/** How many rows of each kind score at least each threshold, from the highest threshold down. */
export interface Ranking {
  readonly thresholds: readonly number[];
  readonly hits: readonly number[];
  readonly falseAlarms: readonly number[];
  readonly positives: number;
  readonly negatives: number;
}

export interface Roc {
  readonly auc: number;
  /** The first is infinite. */
  readonly thresholds: readonly number[];
  readonly falsePositiveRate: readonly number[];
  readonly truePositiveRate: readonly number[];
}

export interface PrecisionRecall {
  readonly averagePrecision: number;
  readonly thresholds: readonly number[];
  readonly precision: readonly number[];
  readonly recall: readonly number[];
}

/** The largest gap between the distributions of the fitted values of the two outcomes. */
export interface Ks {
  readonly statistic: number;
  readonly threshold: number;
  readonly meanOfPositives: number;
  readonly meanOfNegatives: number;
}

/** The means over some rows. */
export interface Group {
  readonly label: string;
  readonly rows: number;
  readonly observed: number;
  readonly fitted: number;
  /** Of the mean of the observed values. */
  readonly standardError: number;
}

export function meanOf(values: Float64Array | readonly number[]): number {
  let sum = 0;
  for (const value of values) sum += value;
  return sum / values.length;
}

export function rankingOf(observed: Float64Array, fitted: Float64Array): Ranking {
  const [yes, no] = [1, 0].map((outcome) =>
    fitted.filter((_, i) => observed[i] === outcome).sort(),
  );
  const [thresholds, hits, falseAlarms] = [[Infinity], [0], [0]];
  for (let [i, j] = [yes.length, no.length]; i > 0 || j > 0;) {
    const threshold = Math.max(yes[i - 1] ?? -Infinity, no[j - 1] ?? -Infinity);
    while (yes[i - 1] === threshold) i--;
    while (no[j - 1] === threshold) j--;
    thresholds.push(threshold);
    hits.push(yes.length - i);
    falseAlarms.push(no.length - j);
  }
  return { thresholds, hits, falseAlarms, positives: yes.length, negatives: no.length };
}

export function rocOf({ thresholds, hits, falseAlarms, positives, negatives }: Ranking): Roc {
  let area = 0;
  for (let i = 1; i < hits.length; i++)
    area += ((falseAlarms[i] - falseAlarms[i - 1]) * (hits[i] + hits[i - 1])) / 2;
  return {
    auc: area / (positives * negatives),
    thresholds,
    falsePositiveRate: falseAlarms.map((count) => count / negatives),
    truePositiveRate: hits.map((count) => count / positives),
  };
}

export function precisionRecallOf(ranking: Ranking): PrecisionRecall {
  const { thresholds, hits, falseAlarms, positives } = ranking;
  const precision = hits.map((count, i) => (i === 0 ? 1 : count / (count + falseAlarms[i])));
  let sum = 0;
  for (let i = 1; i < hits.length; i++) sum += (hits[i] - hits[i - 1]) * precision[i];
  const recall = hits.map((count) => count / positives);
  return { averagePrecision: sum / positives, thresholds, precision, recall };
}

export function ksOf({ thresholds, hits, falseAlarms, positives, negatives }: Ranking): Ks {
  const gap = (i: number): number => Math.abs(hits[i] / positives - falseAlarms[i] / negatives);
  const widest = thresholds.reduce((best, _, i) => (gap(i) > gap(best) ? i : best), 0);
  const total = (counts: readonly number[]): number =>
    counts.reduce((sum, count, i) => (i ? sum + (count - counts[i - 1]) * thresholds[i] : 0), 0);
  return {
    statistic: gap(widest),
    threshold: thresholds[widest],
    meanOfPositives: total(hits) / positives,
    meanOfNegatives: total(falseAlarms) / negatives,
  };
}

/** Of the decisions `chosen`. With nothing to divide by, each is 0. */
export function decisionScores(
  observed: Float64Array,
  chosen: (row: number) => boolean,
): Record<"accuracy" | "precision" | "recall" | "f1", number> {
  let [hits, falseAlarms, misses] = [0, 0, 0];
  observed.forEach((outcome, row) => {
    if (!chosen(row)) misses += outcome;
    else if (outcome === 1) hits++;
    else falseAlarms++;
  });
  return {
    accuracy: 1 - (falseAlarms + misses) / observed.length,
    precision: hits / (hits + falseAlarms) || 0,
    recall: hits / (hits + misses) || 0,
    f1: (2 * hits) / (2 * hits + falseAlarms + misses) || 0,
  };
}

/** From the probability that each row's own outcome was given. */
export const logLossOf = (probabilities: Float64Array): number =>
  meanOf(probabilities.map((each) => -Math.log(Math.max(each, Number.EPSILON))));

export function errorScores(
  observed: Float64Array,
  fitted: Float64Array,
): Record<"r2" | "rmse" | "mae", number> {
  const mean = meanOf(observed);
  const errors = observed.map((value, i) => Math.abs(value - fitted[i]));
  const squared = meanOf(errors.map((error) => error ** 2));
  const variance = meanOf(observed.map((value) => (value - mean) ** 2));
  const r2 = variance === 0 ? Number(squared === 0) : 1 - squared / variance;
  return { r2: observed.length < 2 ? NaN : r2, rmse: Math.sqrt(squared), mae: meanOf(errors) };
}

/** The distinct quantiles of what is not NaN, interpolated linearly. */
export function quantilesOf(values: Float64Array, shares: readonly number[]): number[] {
  const sorted = values.filter((value) => !Number.isNaN(value)).sort();
  const quantiles = shares.map((share) => {
    // Rounded, so that a tenth of 30 is 3 and not just below it.
    const position = Number((share * (sorted.length - 1)).toFixed(6));
    const below = sorted[Math.floor(position)];
    return below + (sorted[Math.ceil(position)] - below) * (position % 1);
  });
  return sorted.length > 0 ? [...new Set(quantiles)] : [];
}

/** Each row's label, as a position in `labels`. */
export interface Grouping {
  readonly labels: readonly string[];
  readonly codes: Int32Array;
}

export function rowsByGroup({ labels, codes }: Grouping): [label: string, rows: Int32Array][] {
  const members = labels.map((): number[] => []);
  codes.forEach((code, row) => members[code].push(row));
  return members.flatMap((rows, i) =>
    rows.length > 0 ? [[labels[i], Int32Array.from(rows)]] : [],
  );
}

export const picked = (values: Float64Array, rows: Int32Array): Float64Array =>
  new Float64Array(rows).map((row) => values[row]);

export function groupMeans(observed: Float64Array, fitted: Float64Array, by: Grouping): Group[] {
  return rowsByGroup(by).map(([label, rows]) => {
    const values = picked(observed, rows);
    const mean = meanOf(values);
    const variance = meanOf(values.map((value) => (value - mean) ** 2));
    const standardError = Math.sqrt(variance / (rows.length - 1));
    return {
      label,
      rows: rows.length,
      observed: mean,
      fitted: meanOf(picked(fitted, rows)),
      standardError,
    };
  });
}
