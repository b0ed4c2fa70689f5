// Stochastic gradient descent.

import {
  applyInto,
  badArgument,
  checkNumber,
  effect,
  guard,
  ops,
  zerosLike,
  type Tensor,
} from "../autograd";
import { Optimizer, type ParamGroup, type Params, type Update } from "./optimizer";
import type { ParameterState } from "./state";

export interface SGDSettings {
  /** Default 1e-3. */
  readonly lr: number;
  /** Default 0. */
  readonly momentum: number;
  /** The share of each gradient that the momentum leaves out. Default 0. */
  readonly dampening: number;
  /** An L2 penalty, added to the gradient. Default 0. */
  readonly weightDecay: number;
  /** Needs a momentum, and no dampening. Default `false`. */
  readonly nesterov: boolean;
  /** Climbs instead of descending. Default `false`. */
  readonly maximize: boolean;
}

const defaults: SGDSettings = {
  lr: 1e-3,
  momentum: 0,
  dampening: 0,
  weightDecay: 0,
  nesterov: false,
  maximize: false,
};

/** `v = momentum * v + grad`, then `p -= lr * v`, as `torch.optim.SGD`. */
export class SGD extends Optimizer<SGDSettings> {
  /** Velocities that have seen no gradient yet. The first is taken whole, without dampening. */
  private readonly unstarted = new WeakSet<Tensor>();

  constructor(params: Params<SGDSettings>, options: Partial<SGDSettings> = {}) {
    super(params, options, defaults);
  }

  /** @internal */
  protected override checkSettings(settings: SGDSettings): void {
    const { lr, momentum, dampening, weightDecay, nesterov } = settings;
    checkNumber("SGD", "lr", lr, 0);
    checkNumber("SGD", "momentum", momentum, 0);
    checkNumber("SGD", "dampening", dampening);
    checkNumber("SGD", "weightDecay", weightDecay, 0);
    if (nesterov && (momentum === 0 || dampening !== 0)) {
      throw badArgument("SGD", "a momentum and no dampening with nesterov", [momentum, dampening]);
    }
  }

  /** @internal */
  protected initialState(parameter: Tensor): ParameterState {
    return { momentum_buffer: zerosLike(parameter) };
  }

  /** @internal */
  protected updater(group: ParamGroup<SGDSettings>): Update {
    const attrs = { nesterov: guard(() => group.nesterov), maximize: guard(() => group.maximize) };
    const settingsWith = (dampening: () => number): Tensor =>
      this.feedSettings(group, () => [group.lr, group.weightDecay, group.momentum, dampening()]);
    const settings = settingsWith(() => group.dampening);
    if (guard(() => group.momentum === 0)) {
      return (parameter, grad) =>
        applyInto(ops.sgd, [parameter, grad, settings], attrs, [parameter]);
    }
    const dampened = guard(() => group.dampening !== 0);
    return (parameter, grad) => {
      const isNew = !this.state.has(parameter);
      const velocity = this.stateOf(parameter, group, ["momentum_buffer"]).momentum_buffer;
      if (isNew) this.unstarted.add(velocity);
      const first = dampened && guard(() => this.unstarted.has(velocity));
      applyInto(
        ops.sgd,
        [parameter, grad, first ? settingsWith(() => 0) : settings, velocity],
        attrs,
        [parameter, velocity],
      );
      if (this.unstarted.has(velocity)) effect(() => this.unstarted.delete(velocity));
    };
  }
}
