// One schedule after another, as for a warm-up.

import { badArgument } from "../../autograd";
import { checkStateDict, type StateDict } from "../../layers/state-dict";
import { loadAll, underPrefix, withPrefix } from "../flat-state";
import type { Optimizer } from "../optimizer";
import { checkMilestones } from "./factors";
import { LRScheduler } from "./scheduler";

const owner = "SequentialLR";

const prefixOf = (index: number): string => `_schedulers.${index}.`;

/** Follows `schedulers` in turn. At each of `milestones` the next starts, from the initial rates. */
export class SequentialLR extends LRScheduler<{ _milestones: number[] }> {
  private readonly schedulers: readonly LRScheduler[];

  constructor(
    optimizer: Optimizer,
    schedulers: readonly LRScheduler[],
    milestones: readonly number[],
  ) {
    super(optimizer, { _milestones: checkMilestones(owner, milestones) });
    if (!Array.isArray(schedulers) || schedulers.length !== milestones.length + 1) {
      const expected = `an array of ${milestones.length + 1} schedules, one more than milestones`;
      throw badArgument(owner, expected, schedulers);
    }
    for (const scheduler of schedulers) {
      if (scheduler instanceof LRScheduler && scheduler.optimizer === optimizer) continue;
      throw badArgument(owner, "schedules of its optimizer that need no metric", scheduler);
    }
    if (milestones.some((milestone, i) => milestone < milestones[i - 1])) {
      throw badArgument(owner, "milestones in rising order", milestones);
    }
    this.schedulers = [...schedulers];
    this.moveTo(0);
  }

  /** @internal */
  protected rateAt(_epoch: number, lr: number): number {
    return lr;
  }

  /** @internal */
  override moveTo(epoch: number): void {
    const starts = [0, ...this.state._milestones];
    const index = starts.findLastIndex((start) => start <= epoch);
    if (epoch === starts[index]) this.schedulers[index].restart();
    else this.schedulers[index].moveTo(epoch - starts[index]);
    super.moveTo(epoch);
  }

  override stateDict(): StateDict {
    const inner = this.schedulers.map((each, i) => withPrefix(prefixOf(i), each.stateDict()));
    return Object.assign(super.stateDict(), ...inner);
  }

  override loadStateDict(saved: Readonly<StateDict>): void {
    checkStateDict(`${owner}.loadStateDict`, saved);
    const isOwn = ([key]: [string, unknown]): boolean =>
      !this.schedulers.some((_, i) => key.startsWith(prefixOf(i)));
    const own = {
      stateDict: () => super.stateDict(),
      loadStateDict: (state: StateDict) => super.loadStateDict(state),
    };
    loadAll([
      [own, Object.fromEntries(Object.entries(saved).filter(isOwn))],
      ...this.schedulers.map((each, i) => [each, underPrefix(prefixOf(i), saved)] as const),
    ]);
  }
}
