// Samples that can be read in any order.

import { badArgument, badShape, checkInteger, fromValues, tensor, Tensor } from "../../autograd";
import type { NestedValues } from "../../autograd";
import { IndexError } from "../../kernels/base/errors";

/** Samples by position. Extend it, or give any object that has a `length` and a `get`. */
export abstract class Dataset<Sample = unknown> {
  abstract readonly length: number;

  /** The sample at `index`. If it is a promise, the loader must be read with `for await`. */
  abstract get(index: number): Sample | Promise<Sample>;

  /**
   * Has `for await` and `fit` ask for the next batch before they use the present one. `get` must then
   * draw any random numbers before its first `await`, since only those are seeded.
   */
  declare readonly readsAhead?: boolean;

  /** @internal A whole batch at once, where that is faster than collating its samples. */
  gather?(indices: Int32Array): unknown;
}

/** What has samples by position. Those of a tensor are its rows. */
export type Indexed<Sample> = Dataset<Sample> | ArrayLike<Sample> | (Tensor & Sample);

function checkIndex(owner: string, index: number, length: number): number {
  if (checkInteger(owner, "an index", index) >= 0 && index < length) return index;
  throw new IndexError(`${owner} expects an index from 0 to ${length - 1}, got ${index}.`);
}

type TensorsFor<Columns> = { -readonly [Key in keyof Columns]: Tensor };

/** Tensors of shapes `[n, ...]`. A sample is a row of each, and a batch is gathered in one step. */
export class TensorDataset<
  Columns extends readonly (Tensor | NestedValues)[] = Tensor[],
> extends Dataset<TensorsFor<Columns>> {
  readonly tensors: TensorsFor<Columns>;
  readonly length: number;

  /** Tensors are shared. Arrays and typed arrays are converted as by `tensor`. */
  constructor(...columns: Columns) {
    super();
    if (columns.length === 0) throw badArgument("TensorDataset", "one or more tensors", undefined);
    const tensors = columns.map((column) => (column instanceof Tensor ? column : tensor(column)));
    const [first] = tensors;
    if (first.ndim === 0) throw badShape("TensorDataset", "at least one dimension", first);
    const misfit = tensors.find(({ shape }) => shape[0] !== first.shape[0]);
    if (misfit) throw badShape("TensorDataset", "the same number of rows in each", first, misfit);
    this.tensors = tensors as TensorsFor<Columns>;
    this.length = first.shape[0];
  }

  private mapColumns(pick: (column: Tensor) => Tensor): TensorsFor<Columns> {
    return (this.tensors as readonly Tensor[]).map(pick) as TensorsFor<Columns>;
  }

  get(index: number): TensorsFor<Columns> {
    checkIndex("TensorDataset", index, this.length);
    return this.mapColumns((column) => column.select(0, index));
  }

  /** @internal */
  override gather(indices: Int32Array): unknown {
    // A subclass that changes the samples must be asked for each.
    if (this.get !== TensorDataset.prototype.get) return undefined;
    return this.mapColumns((column) => rowsOf(column, indices));
  }
}

function rowsOf(rows: Tensor, indices: Int32Array): Tensor {
  return rows.indexSelect(0, fromValues(indices, [indices.length], "int32")).contiguous();
}

/** Some of the samples of another data set. */
export class Subset<Sample> extends Dataset<Sample> {
  readonly length: number;
  declare readonly readsAhead?: boolean;

  /** @internal */
  constructor(
    private readonly whole: Dataset<Sample>,
    /** The position of each sample in the whole. */
    readonly indices: Int32Array,
  ) {
    super();
    this.length = indices.length;
    this.readsAhead = whole.readsAhead;
  }

  get(index: number): Sample | Promise<Sample> {
    return this.whole.get(this.indices[checkIndex("A split", index, this.length)]);
  }

  /** @internal */
  override gather(indices: Int32Array): unknown {
    return this.whole.gather?.(indices.map((index) => this.indices[index]));
  }
}

/** `source` as a data set, or `undefined` if it has no samples by position. */
export function asDataset(owner: string, source: unknown): Dataset | undefined {
  if (source instanceof Tensor) {
    if (source.ndim === 0) throw badShape(owner, "at least one dimension", source);
    return {
      length: source.shape[0],
      get: (index) => source.select(0, index),
      gather: (indices) => rowsOf(source, indices),
    };
  }
  if (Array.isArray(source)) {
    return {
      get length() {
        return source.length;
      },
      get: (index): unknown => source[index],
    };
  }
  if (ArrayBuffer.isView(source)) return asDataset(owner, tensor(source as NestedValues));
  const dataset = source as Dataset | undefined;
  if (typeof dataset?.get !== "function") return undefined;
  checkInteger(owner, "the length of the data set", dataset.length, 0);
  return dataset;
}
