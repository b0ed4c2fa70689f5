// RMSprop, plain or centered, with or without momentum.

import { guard, pointwise, type Tensor } from "../autograd";
import { directionFor, normalised } from "./formulas";
import { Optimizer, type ParamGroup, type Params, type Update } from "./optimizer";
import { zeroAverages, type ParameterState } from "./state";

export interface RMSpropSettings {
  /** Default 1e-2. */
  readonly lr: number;
  /** The decay of the gradient's running square. Default 0.99. */
  readonly alpha: number;
  /** Added to the denominator. Default 1e-8. */
  readonly eps: number;
  /** An L2 penalty, added to the gradient. Default 0. */
  readonly weightDecay: number;
  /** Default 0. */
  readonly momentum: number;
  /** Divides by the gradient's standard deviation instead. Default `false`. */
  readonly centered: boolean;
  /** Climbs instead of descending. Default `false`. */
  readonly maximize: boolean;
}

const defaults: RMSpropSettings = {
  lr: 1e-2,
  alpha: 0.99,
  eps: 1e-8,
  weightDecay: 0,
  momentum: 0,
  centered: false,
  maximize: false,
};

const averageNames = (hasMomentum: boolean, centered: boolean): string[] => [
  "square_avg",
  ...(hasMomentum ? ["momentum_buffer"] : []),
  ...(centered ? ["grad_avg"] : []),
];

const runningSquare = pointwise((square, grad, alpha, rest) =>
  square.mul(alpha).add(rest.mul(grad).mul(grad)),
);
const runningMean = pointwise((mean, grad, rest) => mean.add(rest.mul(grad.sub(mean))));
const variance = pointwise((square, mean) => square.sub(mean.mul(mean)));
const accelerated = pointwise((velocity, momentum, grad, square, eps) =>
  velocity.mul(momentum).add(grad.div(square.sqrt().add(eps))),
);

/** Steps by the gradient over the root of its running square, as `torch.optim.RMSprop`. */
export class RMSprop extends Optimizer<RMSpropSettings> {
  constructor(params: Params<RMSpropSettings>, options: Partial<RMSpropSettings> = {}) {
    super(params, options, defaults);
  }

  /** @internal */
  protected initialState(parameter: Tensor, settings: RMSpropSettings): ParameterState {
    return zeroAverages(parameter, averageNames(settings.momentum > 0, settings.centered));
  }

  /** @internal */
  protected updater(group: ParamGroup<RMSpropSettings>): Update {
    const hasMomentum = guard(() => group.momentum > 0);
    const centered = guard(() => group.centered);
    const direction = directionFor(group);
    const scalarsFor = this.feedScalars(group, () => [
      group.lr,
      group.alpha,
      1 - group.alpha,
      group.eps,
      group.weightDecay,
      group.momentum,
    ]);
    return (parameter, rawGrad) => {
      const [lr, alpha, rest, eps, weightDecay, momentum] = scalarsFor(parameter);
      const state = this.stateOf(parameter, group, averageNames(hasMomentum, centered));
      const { step, square_avg: square, grad_avg: mean, momentum_buffer: velocity } = state;
      const grad = direction(rawGrad, parameter, weightDecay);
      step.add_(1);
      square.copy_(runningSquare(square, grad, alpha, rest));
      const spread = centered
        ? variance(square, mean.copy_(runningMean(mean, grad, rest)))
        : square;
      parameter.sub_(
        hasMomentum
          ? velocity.copy_(accelerated(velocity, momentum, grad, spread, eps)).mul(lr)
          : normalised(grad, spread, eps, lr),
      );
    };
  }
}
