// Schedules that follow half a cosine.

import { checkInteger, checkNumber, checkOptions } from "../../autograd";
import type { Optimizer } from "../optimizer";
import { LRScheduler } from "./scheduler";

/** Goes from `start` to `end` along half a cosine, as `share` goes from 0 to 1. */
export function cosine(start: number, end: number, share: number): number {
  return end + ((start - end) / 2) * (Math.cos(Math.PI * share) + 1);
}

export interface CosineOptions {
  /** The lowest rate. Default 0. */
  readonly etaMin?: number;
}

/** Lowers the rate to `etaMin` in `tMax` steps. As in PyTorch, it then rises again. */
export class CosineAnnealingLR extends LRScheduler<{ T_max: number; eta_min: number }> {
  constructor(optimizer: Optimizer, tMax: number, options: CosineOptions = {}) {
    const owner = "CosineAnnealingLR";
    const { etaMin = 0 } = checkOptions(owner, options, ["etaMin"]);
    super(optimizer, {
      T_max: checkInteger(owner, "tMax", tMax, 1),
      eta_min: checkNumber(owner, "etaMin", etaMin, 0),
    });
    this.moveTo(0);
  }

  /** @internal Each rate follows from the one before, so that other changes to it last. */
  protected rateAt(epoch: number, lr: number, index: number): number {
    const { T_max: period, eta_min: lowest, base_lrs: bases } = this.state;
    if (epoch === 0) return lr;
    const leavesBottom = (epoch - 1) % (2 * period) === period;
    if (leavesBottom) return lr + cosine(0, bases[index] - lowest, 1 / period);
    const height = (at: number): number => cosine(1, 0, at / period);
    return (height(epoch) / height(epoch - 1)) * (lr - lowest) + lowest;
  }
}

export interface WarmRestartsOptions extends CosineOptions {
  /** How many times longer each period is than the one before. Default 1. */
  readonly tMult?: number;
}

/** Lowers the rate towards `etaMin` in `t0` steps, and then starts again from the top. */
export class CosineAnnealingWarmRestarts extends LRScheduler<
  Record<"T_0" | "T_mult" | "eta_min", number>
> {
  constructor(optimizer: Optimizer, t0: number, options: WarmRestartsOptions = {}) {
    const owner = "CosineAnnealingWarmRestarts";
    const { tMult = 1, etaMin = 0 } = checkOptions(owner, options, ["tMult", "etaMin"]);
    super(optimizer, {
      T_0: checkInteger(owner, "t0", t0, 1),
      T_mult: checkInteger(owner, "tMult", tMult, 1),
      eta_min: checkNumber(owner, "etaMin", etaMin, 0),
    });
    this.moveTo(0);
  }

  /** @internal */
  protected rateAt(epoch: number, _lr: number, index: number): number {
    const { T_0: first, T_mult: growth, eta_min: lowest, base_lrs: bases } = this.state;
    let [elapsed, period] = [growth === 1 ? epoch % first : epoch, first];
    for (; elapsed >= period; period *= growth) elapsed -= period;
    return cosine(bases[index], lowest, elapsed / period);
  }

  /** Takes one step, or goes to `epoch`, which may have a fraction. */
  override step(epoch?: number): void {
    if (epoch === undefined) return super.step();
    checkNumber(this.constructor.name, "epoch", epoch, 0, Number.MAX_SAFE_INTEGER);
    this.inTurn(() => this.moveTo(epoch));
  }
}
