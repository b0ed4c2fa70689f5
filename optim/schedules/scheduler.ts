// What every schedule shares: its optimizer, its count of steps, and saving both.

import { badArgument, feed, guardsItself } from "../../autograd";
import { ArgumentError } from "../../kernels/base/errors";
import type { StateDict } from "../../layers/state-dict";
import { numbersFromState, numbersToState, type Numbers } from "../flat-state";
import { Optimizer } from "../optimizer";

export type Group = Optimizer["paramGroups"][number];

/** One value for all parameter groups, or one for each. */
export type PerGroup<Value> = Value | readonly Value[];

export function perGroup<Value>(
  owner: string,
  name: string,
  value: PerGroup<Value>,
  { paramGroups }: Optimizer,
): Value[] {
  if (!Array.isArray(value)) return paramGroups.map(() => value as Value);
  if (value.length === paramGroups.length) return [...value];
  throw badArgument(owner, `one ${name}, or one for each of ${paramGroups.length} groups`, value);
}

export const ratesOf = ({ paramGroups }: Optimizer): number[] => paramGroups.map(({ lr }) => lr);

/** The base of the schedules, which change the learning rates of an optimizer. */
export abstract class Schedule<Own extends Numbers = Numbers> {
  /** @internal The settings and the progress, under PyTorch's keys. */
  protected state: Own & { last_epoch: number; _last_lr: number[] };

  /** @internal */
  constructor(
    readonly optimizer: Optimizer,
    own: Own,
  ) {
    if (!(optimizer instanceof Optimizer)) {
      throw badArgument(new.target.name, "an optimizer", optimizer);
    }
    guardsItself(this);
    this.state = { ...own, last_epoch: 0, _last_lr: ratesOf(optimizer) };
  }

  /** How many steps the schedule has taken. */
  get lastEpoch(): number {
    return this.state.last_epoch;
  }

  /** The rate that the schedule last gave each parameter group. */
  getLastLr(): number[] {
    return [...this.state._last_lr];
  }

  /** The settings and the progress as tensors. The rates in use are part of the optimizer's state. */
  stateDict(): StateDict {
    return numbersToState(this.state);
  }

  /** Takes the settings and the progress from {@link stateDict}. On an error it changes nothing. */
  loadStateDict(saved: Readonly<StateDict>): void {
    const owner = `${this.constructor.name}.loadStateDict`;
    const state = numbersFromState(owner, saved, this.state);
    const [found, groups] = [state._last_lr.length, this.optimizer.paramGroups.length];
    if (found > groups) {
      throw new ArgumentError(`${owner} expects rates for ${groups} groups, got ${found}.`);
    }
    this.state = state;
  }
}

/** The rate of each group before any schedule changed it, which all its schedules share. */
export const initialRates = new WeakMap<Group, number>();

/** A schedule whose rates depend only on how many steps it has taken. */
export abstract class LRScheduler<Own extends Numbers = Numbers> extends Schedule<
  Own & { base_lrs: number[] }
> {
  /** @internal A subclass ends its constructor with `moveTo(0)`, once its own fields are set. */
  constructor(optimizer: Optimizer, own: Own) {
    super(optimizer, { ...own, base_lrs: [] });
    this.adoptGroups();
  }

  /** Takes on groups that were added to the optimizer, at the rates that they have. */
  private adoptGroups(): void {
    this.optimizer.paramGroups.forEach((group, i) => {
      if (!initialRates.has(group)) initialRates.set(group, group.lr);
      this.state.base_lrs[i] ??= initialRates.get(group) as number;
    });
  }

  /** @internal The rate of group `index` after `epoch` steps, where `lr` is its rate until now. */
  protected abstract rateAt(epoch: number, lr: number, index: number): number;

  /** @internal */
  moveTo(epoch: number): void {
    this.adoptGroups();
    const { paramGroups } = this.optimizer;
    const rates = paramGroups.map(({ lr }, i) => this.rateAt(epoch, lr, i));
    paramGroups.forEach((group, i) => (group.lr = rates[i]));
    Object.assign(this.state, { last_epoch: Math.floor(epoch), _last_lr: rates });
  }

  /** @internal Starts again from the initial rates. */
  restart(): void {
    this.adoptGroups();
    this.optimizer.paramGroups.forEach((group, i) => (group.lr = this.state.base_lrs[i]));
    this.moveTo(0);
  }

  /** @internal Runs `change` now or, in a compiled step, on every call. */
  protected inTurn(change: () => void): void {
    // A feed rather than an effect, so that an optimizer's step later in the same call sees it.
    feed("schedule", { shape: [0], dtype: "int32" }, () => {
      change();
      return new Int32Array(0);
    });
  }

  /** Sets the rates for the next epoch, or step. Call it after `optimizer.step()`. */
  step(): void {
    this.inTurn(() => this.moveTo(this.lastEpoch + 1));
  }
}
