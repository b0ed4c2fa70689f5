// The one-cycle schedule: the rate rises and falls, while the momentum falls and rises.

import { checkBoolean, checkChoice, checkInteger, checkNumber, checkOptions } from "../../autograd";
import { ArgumentError } from "../../kernels/base/errors";
import type { Optimizer } from "../optimizer";
import { cosine } from "./cosine";
import { initialRates, LRScheduler, perGroup, type Group, type PerGroup } from "./scheduler";

const owner = "OneCycleLR";

export interface OneCycleOptions {
  /** The length of the cycle. Give this, or `epochs` and `stepsPerEpoch`. */
  readonly totalSteps?: number;
  readonly epochs?: number;
  readonly stepsPerEpoch?: number;
  /** The share of the cycle in which the rate rises. Default 0.3. */
  readonly pctStart?: number;
  /** Default `"cos"`. */
  readonly annealStrategy?: "cos" | "linear";
  /** Also moves the optimizer's `momentum`, or the first of its `betas`. Default `true`. */
  readonly cycleMomentum?: boolean;
  /** The momentum at the highest rate. Default 0.85. */
  readonly baseMomentum?: PerGroup<number>;
  /** The momentum at both ends. Default 0.95. */
  readonly maxMomentum?: PerGroup<number>;
  /** The first rate is `maxLr / divFactor`. Default 25. */
  readonly divFactor?: number;
  /** The last rate is the first over this. Default 1e4. */
  readonly finalDivFactor?: number;
  /** Falls to the first rate as fast as it rose, and to the last after that. Default `false`. */
  readonly threePhase?: boolean;
}

const defaults = {
  pctStart: 0.3,
  annealStrategy: "cos",
  cycleMomentum: true,
  baseMomentum: 0.85,
  maxMomentum: 0.95,
  divFactor: 25,
  finalDivFactor: 1e4,
  threePhase: false,
} as const satisfies OneCycleOptions;

const linear: typeof cosine = (start, end, share) => (end - start) * share + start;

function readLength({ totalSteps, epochs, stepsPerEpoch }: OneCycleOptions): number {
  if (totalSteps !== undefined) return checkInteger(owner, "totalSteps", totalSteps, 1);
  if (epochs === undefined && stepsPerEpoch === undefined) {
    throw new ArgumentError(`${owner} expects totalSteps, or epochs and stepsPerEpoch.`);
  }
  const count = checkInteger(owner, "epochs", epochs, 1);
  return count * checkInteger(owner, "stepsPerEpoch", stepsPerEpoch, 1);
}

function setMomentum(group: Group & { betas?: readonly number[] }, momentum: number): void {
  Object.assign(group, group.betas ? { betas: [momentum, group.betas[1]] } : { momentum });
}

/** Raises the rate to `maxLr`, and lowers it to almost nothing. Step it after every batch. */
export class OneCycleLR extends LRScheduler<{ total_steps: number; _phase_ends: number[] }> {
  private readonly anneal: typeof cosine;
  /** For each group, the values at the start of the cycle and at the end of each phase. */
  private readonly rates: readonly number[][];
  private readonly momenta: readonly number[][];

  constructor(optimizer: Optimizer, maxLr: PerGroup<number>, options: OneCycleOptions) {
    const names = Object.keys(defaults) as (keyof typeof defaults)[];
    checkOptions(owner, options, ["totalSteps", "epochs", "stepsPerEpoch", ...names]);
    const read = <Name extends keyof typeof defaults>(
      name: Name,
    ): Required<OneCycleOptions>[Name] =>
      (options[name] ?? defaults[name]) as Required<OneCycleOptions>[Name];
    const total = readLength(options);
    const rise = checkNumber(owner, "pctStart", read("pctStart"), 0, 1) * total;
    const threePhase = checkBoolean(owner, "threePhase", read("threePhase"));
    const ends = [rise - 1, ...(threePhase ? [2 * rise - 2] : []), total - 1];
    super(optimizer, { total_steps: total, _phase_ends: ends });

    const strategy = checkChoice(owner, "annealStrategy", read("annealStrategy"), [
      "cos",
      "linear",
    ]);
    this.anneal = strategy === "cos" ? cosine : linear;
    const numbers = (name: string, value: PerGroup<number>): number[] =>
      perGroup(owner, name, value, optimizer).map((each) => checkNumber(owner, name, each, 0));
    const corners = (first: number, peak: number, last: number): number[] =>
      threePhase ? [first, peak, first, last] : [first, peak, last];
    const [rising, falling] = (["divFactor", "finalDivFactor"] as const).map((name) =>
      checkNumber(owner, name, read(name), Number.EPSILON),
    );
    this.rates = numbers("maxLr", maxLr).map((peak) =>
      corners(peak / rising, peak, peak / rising / falling),
    );
    const cycles = checkBoolean(owner, "cycleMomentum", read("cycleMomentum"));
    if (cycles && !("momentum" in optimizer.defaults || "betas" in optimizer.defaults)) {
      throw new ArgumentError(
        `${owner} expects cycleMomentum: false, since ${optimizer.constructor.name} has no momentum.`,
      );
    }
    const lows = numbers("baseMomentum", read("baseMomentum"));
    const highs = cycles ? numbers("maxMomentum", read("maxMomentum")) : [];
    this.momenta = highs.map((high, i) => corners(high, lows[i], high));
    this.state.base_lrs = this.rates.map(([first]) => first);
    optimizer.paramGroups.forEach((group, i) => initialRates.set(group, this.rates[i][0]));
    this.moveTo(0);
  }

  private valueAt(step: number, corners: readonly number[]): number {
    const ends = this.state._phase_ends;
    const phase = ends.findIndex((end, i) => step <= end || i === ends.length - 1);
    const start = phase === 0 ? 0 : ends[phase - 1];
    const share = ends[phase] === start ? 1 : (step - start) / (ends[phase] - start);
    return this.anneal(corners[phase], corners[phase + 1], share);
  }

  /** @internal */
  protected rateAt(step: number, _lr: number, index: number): number {
    // The step after the last batch goes past the end, where a straight line is below zero.
    return Math.max(this.valueAt(step, this.rates[index]), 0);
  }

  /** @internal */
  override moveTo(step: number): void {
    const { paramGroups } = this.optimizer;
    if (step > this.state.total_steps) {
      throw new ArgumentError(`${owner} was stepped beyond its ${this.state.total_steps} steps.`);
    }
    if (paramGroups.length !== this.rates.length) {
      throw new ArgumentError(`${owner} has no maxLr for a group that was added after it.`);
    }
    super.moveTo(step);
    this.momenta.forEach((corners, i) => setMomentum(paramGroups[i], this.valueAt(step, corners)));
  }
}
