// What every benchmark is given, and how its figures are summed up.

export interface Settings {
  readonly threads: number;
  readonly rounds: number;
  /** The length of one contender's turn. */
  readonly seconds: number;
  /** A folder for temporary files. */
  readonly scratch: string;
}

export interface Workload {
  readonly name: string;
  /** Measures, prints, and gives its ratio if it has one. Rejects if a contender breaks or the outputs disagree. */
  readonly run: (settings: Settings) => Promise<number | void>;
}

export function mean(values: readonly number[]): number {
  return values.reduce((sum, value) => sum + value, 0) / values.length;
}

/** The value that a `share` of the values lie below. */
export function quantile(values: readonly number[], share: number): number {
  const sorted = [...values].sort((a, b) => a - b);
  const position = share * (sorted.length - 1);
  const [below, above] = [sorted[Math.floor(position)], sorted[Math.ceil(position)]];
  return below + (above - below) * (position % 1);
}

export function median(values: readonly number[]): number {
  return quantile(values, 0.5);
}

/** The median and spread of times in seconds, at a fixed width. */
export function formatTimes(times: readonly number[]): string {
  const middle = median(times);
  const spread = (quantile(times, 0.75) - quantile(times, 0.25)) / 2 / middle;
  const time =
    middle < 1e-3 ? `${(middle * 1e6).toFixed(1)} us` : `${(middle * 1e3).toFixed(2)} ms`;
  return `${time.padStart(10)} ${`±${Math.round(spread * 100)}%`.padStart(5)}`;
}

export function formatBytes(bytes: number): string {
  return `${Math.round(bytes / 2 ** 20)} MiB`;
}
