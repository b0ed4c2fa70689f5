// The batches of one pass over a source, each made only if it is wanted.

import { badShape, kindOf, permutation, uniformNumbers } from "../../autograd";
import { mapTensors } from "../../passes/trace/tree";
import { collate } from "./collate";
import type { Dataset } from "./dataset";
import { grouping, shuffling, through, type AnyIterable } from "./stream";

export interface Batching {
  readonly batchSize: number;
  readonly shuffle: boolean;
  readonly shuffleBuffer: number;
  readonly dropLast: boolean;
  collateFn?(this: void, samples: unknown[]): unknown;
}

/** Makes a batch, or a promise of one. A pass that resumes leaves out the calls before its place. */
export type LazyBatch = () => unknown;

/** One of several ranks, each of which takes a part of every batch. */
export interface Shard {
  readonly rank: number;
  readonly size: number;
  /** Gives rank 0's seed, so that all see the same order. */
  agreed(seed: number): number;
}

/** This rank's start and end among `count` rows. The first ranks take what does not divide. */
function partOf(count: number, { rank, size }: Shard): [start: number, end: number] {
  const at = (index: number): number =>
    index * Math.floor(count / size) + Math.min(index, count % size);
  return [at(rank), at(rank + 1)];
}

/** This rank's rows of a batch that is made already. */
export function partOfBatch(batch: unknown, shard: Shard): unknown {
  let rows: number | undefined;
  return mapTensors(batch, (x) => {
    if (x.ndim > 0 && x.size(0) === (rows ??= x.size(0))) return x.slice(0, ...partOf(rows, shard));
    throw badShape("A batch for several ranks", "the same number of rows in each tensor", x);
  });
}

/** Makes a batch of this rank's part of `items`. If that is empty, one of them shows the shapes. */
function loadPart<Items extends { length: number; slice(start: number, end: number): Items }>(
  items: Items,
  shard: Shard | undefined,
  load: (items: Items) => unknown,
): unknown {
  if (!shard) return load(items);
  const [start, end] = partOf(items.length, shard);
  if (start < end) return load(items.slice(start, end));
  const emptied = (batch: unknown): unknown =>
    mapTensors(batch, (x) => (x.ndim > 0 ? x.slice(0, 0, 0) : x));
  const sample = load(items.slice(0, 1));
  return isPromise(sample) ? sample.then(emptied) : emptied(sample);
}

export function isPromise(value: unknown): value is Promise<unknown> {
  return kindOf(value) === "Promise";
}

export function countBatches(samples: number, { batchSize, dropLast }: Batching): number {
  return (dropLast ? Math.floor : Math.ceil)(samples / batchSize);
}

export function* batchesOfDataset(
  dataset: Dataset,
  batching: Batching,
  seed: number,
  shard?: Shard,
): Iterable<LazyBatch> {
  const { batchSize, shuffle, collateFn } = batching;
  const { length } = dataset;
  const order = shuffle ? permutation(length, uniformNumbers(String(seed))) : undefined;
  const join = collateFn ?? collate;
  const indicesFrom = (start: number): Int32Array => {
    const indices = new Int32Array(Math.min(batchSize, length - start));
    for (let i = 0; i < indices.length; i++) indices[i] = order ? order[start + i] : start + i;
    return indices;
  };
  const load = (indices: Int32Array): unknown => {
    const gathered = collateFn ? undefined : dataset.gather?.(indices);
    if (gathered) return gathered;
    const samples = Array.from(indices, (index) => dataset.get(index));
    return samples.some(isPromise) ? Promise.all(samples).then(join) : join(samples);
  };
  for (let i = 0; i < countBatches(length, batching); i++)
    yield () => loadPart(indicesFrom(i * batchSize), shard, load);
}

export function batchesOfStream(
  samples: AnyIterable<unknown>,
  batching: Batching,
  seed: number,
  shard?: Shard,
): AnyIterable<LazyBatch> {
  const { batchSize, shuffle, shuffleBuffer, dropLast, collateFn = collate } = batching;
  const ordered = shuffle
    ? through(samples, shuffling(shuffleBuffer, uniformNumbers(String(seed))))
    : samples;
  const groups = through(ordered, grouping(batchSize, dropLast));
  return through(groups, { push: (group) => [() => loadPart(group, shard, collateFn)] });
}
