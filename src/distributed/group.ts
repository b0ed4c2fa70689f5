// Group: the ranks of one job, and what they do together with tensors and models.

import {
  apply,
  badArgument,
  cat,
  checkInteger,
  checkNumber,
  checkOptions,
  checkTensor,
  feed,
  noGrad,
  ops,
  Tensor,
} from "../../autograd";
import type { TypedArray } from "../../kernels/base/dtype";
import { byteSizeOf, formatSpec } from "../../kernels/base/shape";
import { Module } from "../../layers/module";
import { DataLoader } from "../data/loader";
import type { Channel } from "./channel";

export interface AverageOptions {
  /**
   * How many samples this rank's gradients are the mean of, which may be 0. By default all ranks count
   * alike. Inside `compile`, a number is fixed for each shape of the inputs.
   */
  readonly weight?: number | Tensor;
  /** Gradients travel together in pieces of about this size. Default 25 MiB. */
  readonly bucketBytes?: number;
}

const BUCKET_BYTES = 25 * 2 ** 20;

/** Runs of one dtype that are no larger than `bytes`, unless a tensor alone is. */
function bucketsOf(tensors: readonly Tensor[], bytes: number): Tensor[][] {
  const buckets: Tensor[][] = [];
  let room = 0;
  for (const each of tensors) {
    if (byteSizeOf(each) > room || each.dtype !== buckets.at(-1)?.[0].dtype) {
      buckets.push([]);
      room = bytes;
    }
    buckets[buckets.length - 1].push(each);
    room -= byteSizeOf(each);
  }
  return buckets;
}

/** Every rank must make the same calls in the same order. If they do not, all of them throw. */
export class Group {
  /** This process, from 0. */
  readonly rank: number;
  readonly size: number;

  /** @internal */
  constructor(/** @internal */ readonly channel: Channel) {
    [this.rank, this.size] = [channel.rank, channel.size];
  }

  private collective(x: Tensor, run: (values: TypedArray) => unknown): Tensor {
    // A feed, so that no pass takes the call for one whose result is known.
    const turn = feed("collective", { shape: [0], dtype: "int32" }, () => new Int32Array(0));
    return apply(ops.collective, [x.detach(), turn], { run });
  }

  /** The sum of every rank's `x`, as a new tensor with no gradient. It works inside `compile` too. */
  allReduce(x: Tensor): Tensor {
    const call = `allReduce of ${formatSpec(checkTensor("allReduce", "its argument", x))}`;
    return this.collective(x.dtype === "bool" ? x.to("int64") : x, (values) =>
      this.channel.sum(call, values),
    );
  }

  /** Overwrites `x` with that of the rank `src` (0), and returns it. */
  broadcast(x: Tensor, options: { readonly src?: number } = {}): Tensor {
    const { src = 0 } = checkOptions("broadcast", options, ["src"]);
    checkNumber("broadcast", "src", checkInteger("broadcast", "src", src), 0, this.size - 1);
    const call = `broadcast of ${formatSpec(checkTensor("broadcast", "its argument", x))} from rank ${src}`;
    return noGrad(() =>
      x.copy_(this.collective(x, (values) => this.channel.broadcast(call, values, src))),
    );
  }

  /** Returns once every rank has called it. */
  barrier(): void {
    this.channel.sum("barrier", new Int32Array(0));
  }

  /** Checks that every rank has the same model, and gives it the parameters and buffers of rank 0. */
  synchronize(model: Module): void {
    if (!(model instanceof Module)) throw badArgument("synchronize", "a module", model);
    const trained = new Set(
      model.parameters().flatMap((each) => (each.requiresGrad ? each.storage : [])),
    );
    const state = Object.entries(model.stateDict());
    this.channel.checkSame("their models", [
      ...state.map(
        ([key, each]) =>
          `"${key}" of ${formatSpec(each)}${trained.has(each.storage) ? "" : ", not trained"}`,
      ),
      ...model.modules().map((module) => `a ${module.constructor.name}`),
    ]);
    for (const each of [...model.parameters(), ...model.buffers()]) this.broadcast(each);
  }

  /** Replaces each gradient by its weighted mean over the ranks. Call it between `backward` and `step`. */
  averageGradients(parameters: Module | Iterable<Tensor>, options: AverageOptions = {}): void {
    const owner = "averageGradients";
    const { weight = 1, bucketBytes = BUCKET_BYTES } = checkOptions(owner, options, [
      "weight",
      "bucketBytes",
    ]);
    if (!(weight instanceof Tensor)) checkNumber(owner, "weight", weight, 0);
    const all = parameters instanceof Module ? parameters.parameters() : [...parameters];
    const graded = all.filter((each) => checkTensor(owner, "each parameter", each).grad);
    const buckets = bucketsOf(graded, checkInteger(owner, "bucketBytes", bucketBytes, 1));
    if (this.size === 1) return;
    noGrad(() => {
      const own = (
        weight instanceof Tensor
          ? weight
          : feed("weight", { shape: [], dtype: "float64" }, () => Float64Array.of(weight))
      ).to("float64");
      const share = own.div(this.allReduce(own).maximum(Number.MIN_VALUE));
      for (const bucket of buckets) {
        const flat = cat(bucket.map(({ grad }) => (grad as Tensor).flatten()));
        // A mean over no samples may have left NaNs.
        const weighted = flat.mul(share.to(flat.dtype)).where(share.gt(0), 0);
        const call = `${owner} of ${bucket.length} tensors, ${formatSpec(flat)} in all`;
        const means = this.collective(weighted, (values) => this.channel.sum(call, values)).split(
          bucket.map((each) => each.numel()),
        );
        bucket.forEach((each, i) => (each.grad = means[i].reshape(each.shape)));
      }
    });
  }

  /**
   * Has `loader` give this rank its part of each batch, and returns it. Together the ranks then get
   * exactly the batches of one process. A part of a small last batch may have no rows.
   */
  shard<Sample, Batch>(loader: DataLoader<Sample, Batch>): DataLoader<Sample, Batch> {
    if (!(loader instanceof DataLoader)) throw badArgument("shard", "a DataLoader", loader);
    this.channel.checkSame(
      "their data",
      Object.entries(loader.layout()).map(([name, value]) => `${name} ${value}`),
    );
    const { rank, size } = this;
    const agreed = (seed: number): number =>
      this.channel.broadcast("the start of a pass", Float64Array.of(seed))[0];
    loader.shard = size > 1 ? { rank, size, agreed } : undefined;
    return loader;
  }

  /** Leaves the job, once every rank does. */
  async close(): Promise<void> {
    this.channel.close();
  }
}

export function checkGroup(owner: string, group: unknown): Group | undefined {
  if (group === undefined || group instanceof Group) return group;
  throw badArgument(owner, "group to be what init() of gradsmith/distributed gives", group);
}
