// A model with its loss and metrics, and their means over batches of different sizes.

import {
  badArgument,
  badShape,
  checkFunction,
  checkNumber,
  checkTensor,
  isPlainObject,
  noGrad,
  Tensor,
} from "../../autograd";
import { isBuiltIn } from "../../kernels/base/strict";
import { hasUserHooks } from "../../layers/hooks";
import { Module } from "../../layers/module";
import { holdsFunction } from "../../layers/watching";
import { mapTensors, tensorsIn } from "../../passes/trace/tree";
import { partOfBatch } from "../data/batches";
import { DataLoader } from "../data/loader";
import type { AnyBatch, Batches, EvaluateOptions, Loss, Scores } from "./types";

/** What one batch gave, off the tape. The output is there only if a metric needs it. */
export interface Outcome {
  readonly loss: Tensor;
  readonly output?: unknown;
}

/** The weighted sum of each score, and the sum of the weights. */
export interface Totals {
  weight: number;
  readonly sums: Record<string, number>;
}

export const noTotals = (): Totals => ({ weight: 0, sums: {} });

export function addTotals(totals: Totals, { weight, sums }: Totals): void {
  totals.weight += weight;
  for (const [name, sum] of Object.entries(sums))
    totals.sums[name] = (totals.sums[name] ?? 0) + sum;
}

export function meansOf({ weight, sums }: Totals): Scores {
  const means = Object.entries(sums).map(([name, sum]) => [name, sum / weight]);
  return Object.fromEntries(means) as Scores;
}

/** A loader as it is, and anything else as a loader of the batches that it holds. */
export function asLoader(owner: string, name: string, data: unknown): DataLoader<never, unknown> {
  if (data instanceof DataLoader) return data as DataLoader<never, unknown>;
  const isIterable = [Symbol.iterator, Symbol.asyncIterator].some((key) => key in Object(data));
  if (typeof data !== "function" && (!isIterable || data instanceof Tensor)) {
    throw badArgument(owner, `${name} to be a DataLoader or an iterable of batches`, data);
  }
  const loader: DataLoader<never, unknown> = new DataLoader(data as Batches<never>, {
    collateFn: ([batch]) => (loader.shard ? partOfBatch(batch, loader.shard) : batch),
  });
  loader.holdsBatches = true;
  return loader;
}

export class Objective {
  private readonly loss: (output: unknown, target: unknown) => unknown;
  private readonly metrics: [string, (output: unknown, target: unknown) => unknown][];
  private readonly batchWeight: ((batch: AnyBatch) => number) | undefined;

  constructor(
    readonly owner: string,
    readonly model: Module,
    private readonly criterion: Loss<unknown, unknown>,
    { metrics = {}, batchWeight }: EvaluateOptions<unknown, AnyBatch>,
  ) {
    if (!(model instanceof Module)) throw badArgument(owner, "a module", model);
    if (typeof criterion === "function") this.loss = criterion;
    else if (criterion instanceof Module)
      this.loss = (output, target) => criterion.forward(output, target);
    else throw badArgument(owner, "a loss, such as F.crossEntropy", criterion);
    if (!isPlainObject(metrics)) {
      throw badArgument(owner, "metrics such as { accuracy: F.accuracy }", metrics);
    }
    this.metrics = Object.entries(metrics);
    for (const [name, metric] of this.metrics) {
      checkFunction(owner, `the metric ${name}`, metric);
      if (!/^(loss|epoch|step|lr|__proto__|)$|^val[A-Z]/.test(name)) continue;
      throw badArgument(owner, "a metric's name that the history does not use", name);
    }
    if (batchWeight !== undefined) checkFunction(owner, "batchWeight", batchWeight);
    this.batchWeight = batchWeight;
  }

  /** Whether the model and the loss are gradsmith's own throughout, and so run no code of the user's. */
  isBuiltIn(): boolean {
    const { model, criterion } = this;
    const isPlain = (module: Module): boolean =>
      isBuiltIn(module) && !holdsFunction(module) && !hasUserHooks(module);
    const isPlainTree = (root: Module): boolean => root.modules().every(isPlain);
    return (
      isPlainTree(model) &&
      (criterion instanceof Module ? isPlainTree(criterion) : isBuiltIn(criterion))
    );
  }

  get names(): string[] {
    return ["loss", ...this.metrics.map(([name]) => name)];
  }

  checkBatch(batch: unknown): AnyBatch {
    if (Array.isArray(batch) && batch.length >= 2) return batch;
    throw badArgument(this.owner, "each batch to be an array [input, target]", batch);
  }

  /** Elements rather than rows, so that a batch of longer sequences counts for more. */
  weightOf(batch: AnyBatch): number {
    const { owner, batchWeight } = this;
    if (batchWeight) return checkNumber(owner, "batchWeight's result", batchWeight(batch), 0);
    const [sized] = tensorsIn([batch.at(-1), batch]);
    if (sized) return sized.numel();
    throw badArgument(owner, "a tensor in each batch (a DataLoader makes them)", batch);
  }

  /** Runs the model and the loss, and hands the loss to `use` while it is still on the tape. */
  run(batch: AnyBatch, use?: (loss: Tensor) => void): Outcome {
    const output = this.model.forward(...batch.slice(0, -1));
    const loss = checkTensor(this.owner, "the loss", this.loss(output, batch.at(-1)));
    if (loss.numel() !== 1) throw badShape(this.owner, "a loss of one element", loss);
    use?.(loss);
    const kept = this.metrics.length > 0 ? { loss, output } : { loss };
    return mapTensors(kept, (tensor) => tensor.detach()) as Outcome;
  }

  /** Adds a batch to `totals`. Metrics are never compiled, so they may be any JavaScript. */
  score(totals: Totals, batch: AnyBatch, weight: number, { loss, output }: Outcome): void {
    const add = (name: string, value: number): void => {
      totals.sums[name] = (totals.sums[name] ?? 0) + value * weight;
    };
    add("loss", loss.item());
    for (const [name, metric] of this.metrics) {
      const value = noGrad(() => metric(output, batch.at(-1)));
      if (typeof value === "number") add(name, value);
      else if (value instanceof Tensor && value.numel() === 1) add(name, value.item());
      else throw badArgument(this.owner, `the metric ${name} to give one number`, value);
    }
    totals.weight += weight;
  }
}
