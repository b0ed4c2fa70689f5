// DataLoader: passes over a source in batches, which can be repeated exactly and resumed.

import {
  borrowSeed,
  checkBoolean,
  checkFunction,
  checkInteger,
  checkOptions,
  drawSeed,
  uniformNumbers,
} from "../../autograd";
import { withCleanup } from "../../kernels/base/cleanup";
import { ArgumentError } from "../../kernels/base/errors";
import type { StateDict } from "../../layers/state-dict";
import { numbersFromState, numbersToState } from "../../optim/flat-state";
import {
  batchesOfDataset,
  batchesOfStream,
  countBatches,
  isPromise,
  type Batching,
  type LazyBatch,
  type Shard,
} from "./batches";
import type { Collated } from "./collate";
import { asDataset, type Dataset, type Indexed } from "./dataset";
import { isAsync, opener, type AnyIterable, type Stream } from "./stream";

export interface DataLoaderOptions<Sample, Batch> {
  /** Default 1. */
  readonly batchSize?: number;
  /** Takes the samples in a new order on each pass. Default `false`. */
  readonly shuffle?: boolean;
  /** How many samples of an iterable are held to shuffle them. Default 1024. */
  readonly shuffleBuffer?: number;
  /** Leaves out a last batch that is smaller than the others. Default `false`. */
  readonly dropLast?: boolean;
  /** Makes a batch of samples. By default, tensors and numbers are stacked field by field. */
  readonly collateFn?: (samples: Sample[]) => Batch | Promise<Batch>;
  /** Decides the order of every pass. Without it, `manualSeed` does. */
  readonly seed?: number;
}

/** Where a loader is. */
export interface Place {
  /** How many passes have begun. */
  readonly passes: number;
  /** Decides everything random in the latest pass. */
  readonly seed: number;
  /** How many batches that pass has given. */
  readonly batches: number;
  readonly finished: boolean;
}

/** What a place within a pass means depends on these. */
type Layout = Record<"batch_size" | "samples" | "shuffle", number>;

function needsAwait(): ArgumentError {
  return new ArgumentError("DataLoader has an asynchronous source. Read it with `for await`.");
}

/** `pending`, or a rejection as soon as `signal` aborts. */
function unlessAborted<Value>(pending: Promise<Value>, signal?: AbortSignal): Promise<Value> {
  if (!signal) return pending;
  return new Promise((resolve, reject) => {
    const abort = (): void => reject(signal.reason);
    signal.addEventListener("abort", abort);
    pending.then(resolve, reject).finally(() => signal.removeEventListener("abort", abort));
    if (signal.aborted) abort();
  });
}

/** Gives the samples of a source in batches. Each `for` or `for await` loop over it is one pass. */
export class DataLoader<Sample = unknown, Batch = Collated<Sample>> {
  /** @internal */
  place: Place = { passes: 0, seed: 0, batches: 0, finished: true };
  /** @internal */
  shard: Shard | undefined;
  /** @internal Whether its samples are whole batches, of which `collateFn` takes this rank's part. */
  holdsBatches = false;
  private resuming = false;
  private readonly batching: Batching;
  private readonly seed: number | undefined;
  private readonly dataset: Dataset | undefined;
  private readonly open: (seed: number) => AnyIterable<LazyBatch>;

  constructor(
    source: Indexed<Sample> | Stream<Sample>,
    options: DataLoaderOptions<Sample, Batch> = {},
  ) {
    const owner = "DataLoader";
    const {
      batchSize = 1,
      shuffle = false,
      shuffleBuffer = 1024,
      dropLast = false,
    } = options ?? {};
    const { collateFn, seed } = checkOptions(owner, options, [
      "batchSize",
      "shuffle",
      "shuffleBuffer",
      "dropLast",
      "collateFn",
      "seed",
    ]);
    const batching = {
      batchSize: checkInteger(owner, "batchSize", batchSize, 1),
      shuffle: checkBoolean(owner, "shuffle", shuffle),
      shuffleBuffer: checkInteger(owner, "shuffleBuffer", shuffleBuffer, 1),
      dropLast: checkBoolean(owner, "dropLast", dropLast),
      collateFn: collateFn === undefined ? undefined : checkFunction(owner, "collateFn", collateFn),
    };
    if (options.shuffleBuffer !== undefined && !shuffle) {
      throw new ArgumentError(`${owner} expects shuffle: true with shuffleBuffer.`);
    }
    this.batching = batching;
    this.seed = seed === undefined ? undefined : checkInteger(owner, "seed", seed);
    const dataset = (this.dataset = asDataset(owner, source));
    if (dataset) {
      this.open = (passSeed) => batchesOfDataset(dataset, batching, passSeed, this.shardOfSamples);
    } else {
      const samples = opener(owner, source);
      this.open = (passSeed) => batchesOfStream(samples(), batching, passSeed, this.shardOfSamples);
    }
  }

  /** The number of batches in a pass, which is `undefined` for an iterable source. */
  get length(): number | undefined {
    return this.dataset && countBatches(this.dataset.length, this.batching);
  }

  private get shardOfSamples(): Shard | undefined {
    return this.holdsBatches ? undefined : this.shard;
  }

  /** Ranks draw their own numbers for their own samples, but the same ones if all read one stream. */
  private seedOf({ seed }: Place, index: number): string {
    const rank = this.dataset && this.shardOfSamples?.rank;
    return `${seed}/${index}${rank ? `/${rank}` : ""}`;
  }

  /** Starts a pass, or goes on with the one that was loaded. */
  private begin(): Place {
    if (!this.resuming) {
      const passes = this.place.passes + 1;
      const seed =
        this.seed === undefined ? drawSeed() : uniformNumbers(`${this.seed}/${passes}`)() * 2 ** 53;
      this.place = { passes, seed: this.shard?.agreed(seed) ?? seed, batches: 0, finished: false };
    }
    this.resuming = false;
    return this.place;
  }

  private finish(start: Place, batches: number): void {
    if (batches < start.batches) {
      throw new ArgumentError(
        `DataLoader cannot resume after batch ${start.batches}: its source ends after ${batches}.`,
      );
    }
    this.place = { ...start, batches, finished: true };
  }

  // Each batch is read under a seed of its own, so a source that draws random numbers draws the
  // same ones when a pass is resumed, whatever the model drew in between.
  *[Symbol.iterator](): Generator<Batch, void, undefined> {
    const start = this.begin();
    let pending: Iterator<LazyBatch> | undefined;
    try {
      for (let index = 0; ; index++) {
        const take = (): IteratorResult<unknown> => {
          if (!pending) {
            const batches = this.open(start.seed);
            if (isAsync(batches)) throw needsAwait();
            pending = batches[Symbol.iterator]();
          }
          const next = pending.next();
          return next.done || index < start.batches ? next : { value: next.value() };
        };
        const { done, value: batch } = withCleanup(take, borrowSeed(this.seedOf(start, index)));
        if (done) return this.finish(start, index);
        if (index < start.batches) continue;
        if (isPromise(batch)) throw needsAwait();
        this.place = { ...start, batches: index + 1 };
        yield batch as Batch;
      }
    } finally {
      pending?.return?.();
    }
  }

  [Symbol.asyncIterator](): AsyncGenerator<Batch, void, undefined> {
    return this.read();
  }

  private async *readAhead(signal?: AbortSignal): AsyncGenerator<Batch, void, undefined> {
    const start = this.begin();
    const batches = [...(this.open(start.seed) as Iterable<LazyBatch>)];
    const request = (index: number): Promise<unknown> | undefined => {
      if (index >= batches.length) return undefined;
      const coming = withCleanup(
        async () => batches[index](),
        borrowSeed(this.seedOf(start, index)),
      );
      // It may fail before its turn, or have none.
      coming.catch(() => undefined);
      return coming;
    };
    for (let index = start.batches, coming = request(index); coming; index++) {
      const batch = await unlessAborted(coming, signal);
      coming = request(index + 1);
      this.place = { ...start, batches: index + 1 };
      yield batch as Batch;
    }
    this.finish(start, batches.length);
  }

  /** @internal A pass that stops waiting for its source, with an error, when `signal` aborts. */
  async *read(signal?: AbortSignal): AsyncGenerator<Batch, void, undefined> {
    if (this.dataset?.readsAhead) return yield* this.readAhead(signal);
    const start = this.begin();
    let pending: Iterator<LazyBatch> | AsyncIterator<LazyBatch> | undefined;
    try {
      for (let index = 0; ; index++) {
        signal?.throwIfAborted();
        const giveBack = borrowSeed(this.seedOf(start, index));
        let batch: unknown;
        try {
          if (!pending) {
            const batches = this.open(start.seed);
            pending = isAsync(batches)
              ? batches[Symbol.asyncIterator]()
              : batches[Symbol.iterator]();
          }
          const coming = pending.next();
          const next = isPromise(coming) ? await unlessAborted(coming, signal) : coming;
          if (next.done) return this.finish(start, index);
          if (index < start.batches) continue;
          batch = next.value();
          if (isPromise(batch)) batch = await unlessAborted(batch, signal);
        } finally {
          giveBack();
        }
        this.place = { ...start, batches: index + 1 };
        yield batch as Batch;
      }
    } finally {
      const closing = Promise.resolve(pending?.return?.());
      // A source that is stalled closes only after its next sample.
      if (signal?.aborted) closing.catch(() => undefined);
      else await closing;
    }
  }

  /** @internal */
  layout(): Layout {
    const { batchSize, shuffle, shuffleBuffer } = this.batching;
    return {
      batch_size: batchSize,
      samples: this.dataset?.length ?? -1,
      shuffle: shuffle ? (this.dataset ? 1 : shuffleBuffer) : 0,
    };
  }

  private numbers(place: Place = this.place): Record<keyof Place, number> & Layout {
    return { ...place, finished: Number(place.finished), ...this.layout() };
  }

  /** @internal The state from before the last `unused` batches of this pass were given. */
  stateBefore(unused: number): StateDict {
    const { place } = this;
    return numbersToState(
      this.numbers({ ...place, batches: place.batches - unused, finished: false }),
    );
  }

  /** The pass that the loader is in, and how many batches it has given. */
  stateDict(): StateDict {
    return numbersToState(this.numbers());
  }

  /** The next loop goes on after the last batch that was given before {@link stateDict}. */
  loadStateDict(saved: Readonly<StateDict>): void {
    const owner = "DataLoader.loadStateDict";
    const { passes, seed, batches, finished, ...layout } = numbersFromState(
      owner,
      saved,
      this.numbers(),
    );
    const [then, now] = [layout, this.layout()].map((numbers) => JSON.stringify(numbers));
    if (!finished && then !== now) {
      throw new ArgumentError(
        `${owner} cannot go on in the middle of a pass that was saved with ${then}: it has ${now}.`,
      );
    }
    this.place = {
      passes: checkInteger(owner, "passes", passes, 0),
      seed,
      batches: checkInteger(owner, "batches", batches, 0),
      finished: Boolean(finished),
    };
    this.resuming = !finished;
  }
}
