// The schedule that lowers the rate when a metric stops improving.

import {
  badArgument,
  badShape,
  checkChoice,
  checkInteger,
  checkNumber,
  checkOptions,
  effect,
  noGrad,
  Tensor,
  untraced,
  zeros,
} from "../../autograd";
import type { Optimizer } from "../optimizer";
import { perGroup, ratesOf, Schedule, type PerGroup } from "./scheduler";

const owner = "ReduceLROnPlateau";

export interface PlateauOptions {
  /** Whether the metric should fall or rise. Default `"min"`. */
  readonly mode?: "min" | "max";
  /** What the rate is multiplied by. Default 0.1. */
  readonly factor?: number;
  /** How many steps without improvement are let pass. Default 10. */
  readonly patience?: number;
  /** How much counts as an improvement. Default 1e-4. */
  readonly threshold?: number;
  /** Whether `threshold` is a share of the best value, or a difference. Default `"rel"`. */
  readonly thresholdMode?: "rel" | "abs";
  /** How many steps after a reduction are not counted. Default 0. */
  readonly cooldown?: number;
  /** Default 0. */
  readonly minLr?: PerGroup<number>;
  /** A smaller change of the rate is not made. Default 1e-8. */
  readonly eps?: number;
}

type Setting = "factor" | "patience" | "threshold" | "cooldown" | "eps";
type Progress = "best" | "num_bad_epochs" | "cooldown_counter";

/** Multiplies the rate by `factor` when a metric has not improved for more than `patience` steps. */
export class ReduceLROnPlateau extends Schedule<
  Record<Setting | Progress, number> & { min_lrs: number[] }
> {
  readonly mode: "min" | "max";
  private readonly isRelative: boolean;

  constructor(optimizer: Optimizer, options: PlateauOptions = {}) {
    checkOptions(owner, options, [
      "mode",
      "factor",
      "patience",
      "threshold",
      "thresholdMode",
      "cooldown",
      "minLr",
      "eps",
    ]);
    const { mode = "min", factor = 0.1, patience = 10, threshold = 1e-4 } = options;
    const { thresholdMode = "rel", cooldown = 0, minLr = 0, eps = 1e-8 } = options;
    if (checkNumber(owner, "factor", factor, 0) >= 1) {
      throw badArgument(owner, "factor to be below 1", factor);
    }
    super(optimizer, {
      factor,
      patience: checkInteger(owner, "patience", patience, 0),
      threshold: checkNumber(owner, "threshold", threshold, 0),
      cooldown: checkInteger(owner, "cooldown", cooldown, 0),
      eps: checkNumber(owner, "eps", eps, 0),
      best: mode === "min" ? Infinity : -Infinity,
      num_bad_epochs: 0,
      cooldown_counter: 0,
      min_lrs: [],
    });
    this.mode = checkChoice(owner, "mode", mode, ["min", "max"]);
    this.isRelative = checkChoice(owner, "thresholdMode", thresholdMode, ["rel", "abs"]) === "rel";
    this.state.min_lrs = perGroup(owner, "minLr", minLr, optimizer).map((lowest) =>
      checkNumber(owner, "minLr", lowest, 0),
    );
  }

  private isBetter(value: number): boolean {
    const { best, threshold } = this.state;
    const margin = this.mode === "min" ? -threshold : threshold;
    const bar = this.isRelative ? best * (1 + margin) : best + margin;
    return this.mode === "min" ? value < bar : value > bar;
  }

  private observe(value: number): void {
    const { state, optimizer } = this;
    state.last_epoch++;
    if (this.isBetter(value)) [state.best, state.num_bad_epochs] = [value, 0];
    else state.num_bad_epochs++;
    if (state.cooldown_counter > 0) {
      state.cooldown_counter--;
      state.num_bad_epochs = 0;
    }
    if (state.num_bad_epochs > state.patience) {
      optimizer.paramGroups.forEach((group, i) => {
        const lowest = state.min_lrs[Math.min(i, state.min_lrs.length - 1)];
        const lowered = Math.max(group.lr * state.factor, lowest);
        if (group.lr - lowered > state.eps) group.lr = lowered;
      });
      [state.cooldown_counter, state.num_bad_epochs] = [state.cooldown, 0];
    }
    state._last_lr = ratesOf(optimizer);
  }

  /** Takes the latest value of the metric, usually the validation loss of an epoch. */
  step(metric: number | Tensor): void {
    if (typeof metric === "number") return effect(() => this.observe(metric));
    if (!(metric instanceof Tensor)) throw badArgument(`${owner}.step`, "a metric", metric);
    if (metric.numel() !== 1) throw badShape(`${owner}.step`, "one element", metric);
    // A compiled step has the value only after its run, in a tensor that outlasts the trace.
    const latest = untraced(() => zeros(metric.shape, { dtype: "float64" }));
    noGrad(() => latest.copy_(metric));
    effect(() => this.observe(latest.item()));
  }
}
