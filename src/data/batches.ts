// The batches of one pass over a source, each made only if it is wanted.

import { kindOf, permutation, uniformNumbers } from "../../autograd";
import { collate } from "./collate";
import type { Dataset } from "./dataset";
import { grouping, shuffling, through, type AnyIterable } from "./stream";

export interface Batching {
  readonly batchSize: number;
  readonly shuffle: boolean;
  readonly shuffleBuffer: number;
  readonly dropLast: boolean;
  readonly collateFn?: (samples: never[]) => unknown;
}

/** Makes a batch, or a promise of one. A pass that resumes leaves out the calls before its place. */
export type LazyBatch = () => unknown;

export function isPromise(value: unknown): value is Promise<unknown> {
  return kindOf(value) === "Promise";
}

export function countBatches(samples: number, { batchSize, dropLast }: Batching): number {
  return (dropLast ? Math.floor : Math.ceil)(samples / batchSize);
}

function joiner({ collateFn = collate }: Batching): (samples: unknown[]) => unknown {
  return (samples) => collateFn(samples as never[]);
}

export function* batchesOfDataset(
  dataset: Dataset,
  batching: Batching,
  seed: number,
): Iterable<LazyBatch> {
  const { batchSize, shuffle, collateFn } = batching;
  const { length } = dataset;
  const order = shuffle ? permutation(length, uniformNumbers(String(seed))) : undefined;
  const join = joiner(batching);
  const load = (start: number): unknown => {
    const indices = new Int32Array(Math.min(batchSize, length - start));
    for (let i = 0; i < indices.length; i++) indices[i] = order ? order[start + i] : start + i;
    const gathered = collateFn ? undefined : dataset.gather?.(indices);
    if (gathered) return gathered;
    const samples = Array.from(indices, (index) => dataset.get(index));
    return samples.some(isPromise) ? Promise.all(samples).then(join) : join(samples);
  };
  for (let i = 0; i < countBatches(length, batching); i++) yield () => load(i * batchSize);
}

export function batchesOfStream(
  samples: AnyIterable<unknown>,
  batching: Batching,
  seed: number,
): AnyIterable<LazyBatch> {
  const { batchSize, shuffle, shuffleBuffer, dropLast } = batching;
  const join = joiner(batching);
  const ordered = shuffle
    ? through(samples, shuffling(shuffleBuffer, uniformNumbers(String(seed))))
    : samples;
  const groups = through(ordered, grouping(batchSize, dropLast));
  return through(groups, { push: (group) => [() => join(group)] });
}
