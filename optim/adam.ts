// Adam, with an L2 penalty or with decoupled weight decay.

import { applyInto, badArgument, checkOptions, guard, ops, type Tensor } from "../autograd";
import { Optimizer, type ParamGroup, type Params, type Update } from "./optimizer";
import { zeroAverages, type ParameterState } from "./state";

export interface AdamSettings {
  /** Default 1e-3. */
  readonly lr: number;
  /** The decay of the gradient's running mean, and of its square's. Default `[0.9, 0.999]`. */
  readonly betas: readonly [number, number];
  /** Added to the denominator. Default 1e-8. */
  readonly eps: number;
  /** Default 0 for Adam, and 0.01 for AdamW. */
  readonly weightDecay: number;
  /** Divides by the largest running square so far. Default `false`. */
  readonly amsgrad: boolean;
  /** Whether weight decay shrinks the parameter instead of adding to its gradient, as in AdamW. */
  readonly decoupledWeightDecay: boolean;
  /** Climbs instead of descending. Default `false`. */
  readonly maximize: boolean;
}

const defaults: AdamSettings = {
  lr: 1e-3,
  betas: [0.9, 0.999],
  eps: 1e-8,
  weightDecay: 0,
  amsgrad: false,
  decoupledWeightDecay: false,
  maximize: false,
};

const momentNames = (amsgrad: boolean): string[] => [
  "exp_avg",
  "exp_avg_sq",
  ...(amsgrad ? ["max_exp_avg_sq"] : []),
];

/** Steps by the running mean of the gradient over the root of its running square. */
export class Adam extends Optimizer<AdamSettings> {
  constructor(params: Params<AdamSettings>, options: Partial<AdamSettings> = {}) {
    super(params, options, defaults);
  }

  /** @internal */
  protected override checkSettings(settings: AdamSettings): void {
    super.checkSettings(settings);
    const { betas } = settings;
    const inRange = (beta: unknown): boolean => typeof beta === "number" && beta >= 0 && beta < 1;
    if (!Array.isArray(betas) || betas.length !== 2 || !betas.every(inRange)) {
      throw badArgument(this.constructor.name, "betas to be two numbers from 0 to below 1", betas);
    }
  }

  /** @internal */
  protected initialState(parameter: Tensor, { amsgrad }: AdamSettings): ParameterState {
    return zeroAverages(parameter, momentNames(amsgrad));
  }

  /** @internal */
  protected updater(group: ParamGroup<AdamSettings>): Update {
    const attrs = {
      decoupled: guard(() => group.decoupledWeightDecay),
      maximize: guard(() => group.maximize),
    };
    const names = momentNames(guard(() => group.amsgrad));
    const settings = this.feedSettings(group, () => [
      group.lr,
      group.weightDecay,
      ...group.betas,
      group.eps,
    ]);
    return (parameter, grad) => {
      const state = this.stateOf(parameter, group, names);
      const moments = names.map((name) => state[name]);
      applyInto(ops.adam, [parameter, grad, settings, state.step.add_(1), ...moments], attrs, [
        parameter,
        ...moments,
      ]);
    };
  }
}

/** {@link Adam}, whose weight decay shrinks each parameter by `lr * weightDecay` at every step. */
export class AdamW extends Adam {
  constructor(params: Params<AdamSettings>, options: Partial<AdamSettings> = {}) {
    const { weightDecay = 0.01 } = checkOptions(
      "AdamW",
      options,
      Object.keys(defaults) as (keyof AdamSettings)[],
    );
    super(params, { decoupledWeightDecay: true, ...options, weightDecay });
  }
}
