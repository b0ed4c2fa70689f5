// What the training loop takes and gives.

import type { Tensor } from "../../autograd";
import type { Given } from "../../autograd/arguments/inference";
import type { Module } from "../../layers/module";
import type { LRScheduler, ReduceLROnPlateau } from "../../optim/schedules";
import type { Stream } from "../data/stream";
import type { Group } from "../distributed/group";

/** A `DataLoader`, or any array or iterable of batches. A batch is `[...inputs, target]`. */
export type Batches<Batch> = Stream<Batch>;

export type OutputOf<Model extends Module> = ReturnType<Model["forward"]>;

export type TargetOf<Batch extends readonly unknown[]> = Batch extends readonly [
  ...unknown[],
  infer Target,
]
  ? Target
  : Batch[number];

/** Gives the mean loss of a batch: a function such as `F.crossEntropy`, or a loss module. */
export type Loss<Output, Target> =
  | ((output: Output, target: Target) => Tensor)
  | { forward(output: Output, target: Target): Tensor };

export interface EvaluateOptions<Output, Batch extends readonly unknown[]> {
  /** Functions that give a mean over a batch, such as `{ accuracy: F.accuracy }`. */
  readonly metrics?: Readonly<
    Record<string, (output: Output, target: TargetOf<Batch>) => Tensor | number>
  >;
  /** How many terms the loss of a batch is the mean of. By default, the elements of its target. */
  readonly batchWeight?: (batch: Batch) => number;
  /**
   * Whether the model and the loss run as a plan where that is possible. By default they do, and their
   * JavaScript still runs on every batch. With `"static"` it runs only to trace them, as in `compile`.
   */
  readonly compile?: boolean | "static";
  /** From `gradsmith/distributed`. Each rank then takes a part of every batch, and all get the same scores. */
  readonly group?: Group;
}

/** The loss and each metric, as means over the samples. */
export interface Scores {
  loss: number;
  [metric: string]: number;
}

/** One epoch. Each score from validation is there too, named as in `valLoss` and `valAccuracy`. */
export interface EpochRecord extends Scores {
  /** Counts from 1. */
  epoch: number;
  /** The optimizer's steps up to the end of the epoch. */
  step: number;
  /** The learning rate of the first parameter group in the last of them. */
  lr: number;
}

/** One step of the optimizer. */
export interface StepRecord {
  readonly epoch: number;
  /** Counts from 1, over all epochs. */
  readonly step: number;
  /** How many batches of the epoch are done. */
  readonly batch: number;
  /** How many it has, if that is known. */
  readonly batches: number | undefined;
  readonly lr: number;
  /** The loss of this step alone. */
  readonly loss: number;
  /** The means over the epoch so far. */
  readonly scores: Scores;
}

export interface History {
  /** Every finished epoch, also those from before a resume. */
  readonly epochs: readonly EpochRecord[];
  /** The epoch with the best monitored value. Its record is `epochs[bestEpoch - 1]`. */
  readonly bestEpoch: number | undefined;
  /** `"stopped"` is by a callback, and `"interrupted"` by a signal. */
  readonly ending: "finished" | "early" | "stopped" | "interrupted";
  /** Whether the step ran compiled. */
  readonly compiled: boolean;
}

export interface FitControl {
  /** The epochs that are finished. */
  readonly epochs: readonly EpochRecord[];
  /** Ends training before the next step. */
  stop(): void;
}

/** Each method may be asynchronous, and training waits for it. */
export interface FitCallback {
  /** Runs before the first step, once any checkpoint is loaded. */
  onStart?(control: FitControl): unknown;
  onStepEnd?(record: StepRecord, control: FitControl): unknown;
  /** Runs after validation. Numbers that it adds to the record are kept, and can be monitored. */
  onEpochEnd?(record: EpochRecord, control: FitControl): unknown;
  onEnd?(history: History): unknown;
}

export interface EarlyStopping {
  /** Stops after this many epochs in a row without improvement. */
  readonly patience: number;
  /** An improvement is larger than this. Default 0. */
  readonly minDelta?: number;
  /** No epoch before this one stays the best, as one may by luck. Default 1. */
  readonly minEpochs?: number;
  /** Leaves the model as it was after its best epoch. Default `true`. */
  readonly restoreBestWeights?: boolean;
}

export interface FitOptions<Output, Batch extends readonly unknown[]> extends EvaluateOptions<
  Output,
  Batch
> {
  /** Passes over the data, counting those from before a resume. Default 1. */
  readonly epochs?: number;
  /** Batches to evaluate after each epoch. */
  readonly validation?: Batches<Given<Batch>>;
  /** The value that decides the best epoch. Default `"valLoss"`, or `"loss"` without validation. */
  readonly monitor?: string;
  /** Whether it should fall or rise. Needed unless it is a loss. */
  readonly mode?: "min" | "max";
  readonly earlyStopping?: EarlyStopping;
  readonly scheduler?: LRScheduler | ReduceLROnPlateau;
  /** When the schedule steps. Default `"epoch"`, but `"step"` for `OneCycleLR`. */
  readonly schedulerInterval?: "epoch" | "step";
  /** How many batches make one step, as if they were one large batch. Default 1. */
  readonly accumulate?: number;
  /** Keeps a quarter to a third of the activations, and computes the others again. It needs `compile`. */
  readonly recompute?: boolean;
  /** The largest norm of all gradients together. */
  readonly clipGradNorm?: number;
  /** The largest size of any element of a gradient. */
  readonly clipGradValue?: number;
  readonly callbacks?: readonly FitCallback[];
  /** The file to save to after each epoch and on Ctrl+C. If it exists, training resumes from it. */
  readonly checkpoint?: string | URL;
  /** Also saves after every so many steps. By default, every five minutes. */
  readonly checkpointEvery?: number;
  /** Shows progress on stderr. Default `true`. */
  readonly progress?: boolean;
  /** Names the operator that makes a NaN. It is slow. Default `false`. */
  readonly detectAnomaly?: boolean;
  /** Interrupts training after the step that is running, and saves the checkpoint. */
  readonly signal?: AbortSignal;
}

/** A batch, as the loop sees it once it is checked. */
export type AnyBatch = readonly unknown[];
