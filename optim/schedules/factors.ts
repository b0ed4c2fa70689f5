// Schedules that multiply the rate. All but LambdaLR scale it as it is, so several can be combined.

import {
  badArgument,
  checkFunction,
  checkInteger,
  checkNumber,
  checkOptions,
} from "../../autograd";
import type { Optimizer } from "../optimizer";
import { LRScheduler, perGroup, type PerGroup } from "./scheduler";

export interface GammaOptions {
  /** What the rate is multiplied by. Default 0.1. */
  readonly gamma?: number;
}

function readGamma(owner: string, options: GammaOptions): number {
  const { gamma = 0.1 } = checkOptions(owner, options, ["gamma"]);
  return checkNumber(owner, "gamma", gamma, 0);
}

/** A factor that later steps divide by, and so may not be 0. */
function checkFactor(owner: string, name: string, value: number): number {
  if (checkNumber(owner, name, value, 0, 1) > 0) return value;
  throw badArgument(owner, `${name} to be above 0`, value);
}

/** Multiplies the rate by `gamma` after every `stepSize` steps. */
export class StepLR extends LRScheduler<{ step_size: number; gamma: number }> {
  constructor(optimizer: Optimizer, stepSize: number, options: GammaOptions = {}) {
    super(optimizer, {
      step_size: checkInteger("StepLR", "stepSize", stepSize, 1),
      gamma: readGamma("StepLR", options),
    });
    this.moveTo(0);
  }

  /** @internal */
  protected rateAt(epoch: number, lr: number): number {
    return epoch > 0 && epoch % this.state.step_size === 0 ? lr * this.state.gamma : lr;
  }
}

export function checkMilestones(owner: string, milestones: readonly number[]): number[] {
  if (!Array.isArray(milestones)) throw badArgument(owner, "an array of milestones", milestones);
  return milestones.map((milestone) => checkInteger(owner, "each milestone", milestone, 0));
}

/** Multiplies the rate by `gamma` when the count of steps reaches each of `milestones`. */
export class MultiStepLR extends LRScheduler<{ milestones: number[]; gamma: number }> {
  constructor(optimizer: Optimizer, milestones: readonly number[], options: GammaOptions = {}) {
    super(optimizer, {
      milestones: checkMilestones("MultiStepLR", milestones),
      gamma: readGamma("MultiStepLR", options),
    });
    this.moveTo(0);
  }

  /** @internal */
  protected rateAt(epoch: number, lr: number): number {
    const { milestones, gamma } = this.state;
    return lr * gamma ** milestones.filter((milestone) => milestone === epoch).length;
  }
}

/** Multiplies the rate by `gamma` at every step. */
export class ExponentialLR extends LRScheduler<{ gamma: number }> {
  constructor(optimizer: Optimizer, gamma: number) {
    super(optimizer, { gamma: checkNumber("ExponentialLR", "gamma", gamma, 0) });
    this.moveTo(0);
  }

  /** @internal */
  protected rateAt(epoch: number, lr: number): number {
    return epoch > 0 ? lr * this.state.gamma : lr;
  }
}

export interface LinearLROptions {
  /** Default 1/3. */
  readonly startFactor?: number;
  /** Default 1. */
  readonly endFactor?: number;
  /** Default 5. */
  readonly totalIters?: number;
}

/** Moves the rate in a straight line, from `startFactor` to `endFactor` times itself. */
export class LinearLR extends LRScheduler<
  Record<"start_factor" | "end_factor" | "total_iters", number>
> {
  constructor(optimizer: Optimizer, options: LinearLROptions = {}) {
    checkOptions("LinearLR", options, ["startFactor", "endFactor", "totalIters"]);
    const { startFactor = 1 / 3, endFactor = 1, totalIters = 5 } = options;
    super(optimizer, {
      start_factor: checkFactor("LinearLR", "startFactor", startFactor),
      end_factor: checkNumber("LinearLR", "endFactor", endFactor, 0, 1),
      total_iters: checkInteger("LinearLR", "totalIters", totalIters, 0),
    });
    this.moveTo(0);
  }

  /** @internal */
  protected rateAt(epoch: number, lr: number): number {
    const { start_factor: start, end_factor: end, total_iters: total } = this.state;
    if (epoch === 0) return lr * start;
    if (epoch > total) return lr;
    // Rounding can take the last step towards an `endFactor` of 0 just below it.
    return lr * Math.max(1 + (end - start) / (total * start + (epoch - 1) * (end - start)), 0);
  }
}

export interface ConstantLROptions {
  /** Default 1/3. */
  readonly factor?: number;
  /** Default 5. */
  readonly totalIters?: number;
}

/** Holds the rate at `factor` times itself for the first `totalIters` steps. */
export class ConstantLR extends LRScheduler<{ factor: number; total_iters: number }> {
  constructor(optimizer: Optimizer, options: ConstantLROptions = {}) {
    checkOptions("ConstantLR", options, ["factor", "totalIters"]);
    const { factor = 1 / 3, totalIters = 5 } = options;
    super(optimizer, {
      factor: checkNumber("ConstantLR", "factor", factor, 0, 1),
      total_iters: checkInteger("ConstantLR", "totalIters", totalIters, 0),
    });
    this.moveTo(0);
  }

  /** @internal */
  protected rateAt(epoch: number, lr: number, index: number): number {
    const { factor, total_iters: total, base_lrs: bases } = this.state;
    if (epoch === 0) return lr * factor;
    if (epoch !== total) return lr;
    return factor === 0 ? bases[index] : lr * (1 / factor);
  }
}

/** Sets the rate to its initial value times `lrLambda(steps)`. The function is not saved. */
export class LambdaLR extends LRScheduler<Record<never, never>> {
  private readonly lambdas: readonly ((epoch: number) => number)[];

  constructor(optimizer: Optimizer, lrLambda: PerGroup<(epoch: number) => number>) {
    super(optimizer, {});
    this.lambdas = perGroup("LambdaLR", "function", lrLambda, optimizer);
    for (const lambda of this.lambdas) checkFunction("LambdaLR", "lrLambda", lambda);
    this.moveTo(0);
  }

  /** @internal */
  protected rateAt(epoch: number, _lr: number, index: number): number {
    const factor = (this.lambdas[index] ?? this.lambdas[this.lambdas.length - 1])(epoch);
    return this.state.base_lrs[index] * checkNumber("LambdaLR", `lrLambda(${epoch})`, factor, 0);
  }
}
