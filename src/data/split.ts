// Dividing samples at random into parts that share none.

import {
  badArgument,
  checkInteger,
  checkOptions,
  drawSeed,
  permutation,
  uniformNumbers,
} from "../../autograd";
import { asDataset, Subset, type Indexed } from "./dataset";
import { opener, through, type AnyIterable, type Stream } from "./stream";

const owner = "randomSplit";

export interface SplitOptions {
  /** Decides which part each sample falls in. Without it, `manualSeed` does. */
  readonly seed?: number;
}

const total = (values: readonly number[]): number => values.reduce((sum, value) => sum + value, 0);

const areFractions = (lengths: readonly number[]): boolean => Math.abs(total(lengths) - 1) < 1e-9;

/** As in PyTorch, fractions round down, and what is left goes to the first parts. */
function sizesOf(lengths: readonly number[], count: number): readonly number[] {
  if (areFractions(lengths)) {
    const floors = lengths.map((fraction) => Math.floor(fraction * count));
    const left = count - total(floors);
    return floors.map((size, i) => size + Number(i < left));
  }
  if (lengths.every(Number.isInteger) && total(lengths) === count) return lengths;
  throw badArgument(owner, `fractions that add up to 1, or sizes that add up to ${count}`, lengths);
}

/**
 * Divides a data set into parts whose `lengths` are sizes or fractions. An iterable is divided by
 * fractions, sample by sample, so its parts have only about those sizes, and each reads all of it.
 */
export function randomSplit<Sample>(
  source: Indexed<Sample>,
  lengths: readonly number[],
  options?: SplitOptions,
): Subset<Sample>[];
export function randomSplit<Sample>(
  source: Stream<Sample>,
  lengths: readonly number[],
  options?: SplitOptions,
): (() => AnyIterable<Sample>)[];
export function randomSplit(
  source: unknown,
  lengths: readonly number[],
  options: SplitOptions = {},
): unknown[] {
  const { seed = drawSeed() } = checkOptions(owner, options, ["seed"]);
  const random = (): (() => number) => uniformNumbers(`split/${seed}`);
  checkInteger(owner, "seed", seed);
  if (!Array.isArray(lengths) || !lengths.every((size) => typeof size === "number" && size >= 0)) {
    throw badArgument(owner, "an array of sizes or fractions", lengths);
  }
  const ranges = (sizes: readonly number[]): [number, number][] =>
    sizes.map((_, i) => [total(sizes.slice(0, i)), total(sizes.slice(0, i + 1))]);

  const dataset = asDataset(owner, source);
  if (dataset) {
    const order = permutation(dataset.length, random());
    return ranges(sizesOf(lengths, dataset.length)).map(
      ([start, end]) => new Subset(dataset, order.subarray(start, end)),
    );
  }
  const open = opener(owner, source);
  if (!areFractions(lengths)) {
    throw badArgument(owner, "fractions that add up to 1 for an iterable", lengths);
  }
  return ranges(lengths).map(([start, end]) => () => {
    const next = random();
    const isMine = (draw: number): boolean => draw >= start && draw < end;
    return through(open(), { push: (sample) => (isMine(next() * total(lengths)) ? [sample] : []) });
  });
}
