// Adagrad.

import { fullLike, pointwise, zeros, type Tensor } from "../autograd";
import { directionFor, normalised } from "./formulas";
import { Optimizer, type ParamGroup, type Params, type Update } from "./optimizer";
import type { ParameterState } from "./state";

export interface AdagradSettings {
  /** Default 1e-2. */
  readonly lr: number;
  /** After `n` steps the rate is `lr / (1 + n * lrDecay)`. Default 0. */
  readonly lrDecay: number;
  /** An L2 penalty, added to the gradient. Default 0. */
  readonly weightDecay: number;
  /** What the sum of squares starts from. Default 0. */
  readonly initialAccumulatorValue: number;
  /** Added to the denominator. Default 1e-10. */
  readonly eps: number;
  /** Climbs instead of descending. Default `false`. */
  readonly maximize: boolean;
}

const defaults: AdagradSettings = {
  lr: 1e-2,
  lrDecay: 0,
  weightDecay: 0,
  initialAccumulatorValue: 0,
  eps: 1e-10,
  maximize: false,
};

const plusSquare = pointwise((sum, grad) => sum.add(grad.mul(grad)));
const decayedRate = pointwise((lr, lrDecay, step) => lr.div(step.sub(1).mul(lrDecay).add(1)));

/** Steps by the gradient over the root of the sum of all its squares, as `torch.optim.Adagrad`. */
export class Adagrad extends Optimizer<AdagradSettings> {
  constructor(params: Params<AdagradSettings>, options: Partial<AdagradSettings> = {}) {
    super(params, options, defaults);
  }

  /** @internal */
  protected initialState(parameter: Tensor, settings: AdagradSettings): ParameterState {
    return { step: zeros([]), sum: fullLike(parameter, settings.initialAccumulatorValue) };
  }

  /** @internal */
  protected updater(group: ParamGroup<AdagradSettings>): Update {
    const direction = directionFor(group);
    const scalarsFor = this.feedScalars(group, () => [
      group.lr,
      group.lrDecay,
      group.weightDecay,
      group.eps,
    ]);
    return (parameter, rawGrad) => {
      const [lr, lrDecay, weightDecay, eps] = scalarsFor(parameter);
      const { step, sum } = this.stateOf(parameter, group, ["sum"]);
      const grad = direction(rawGrad, parameter, weightDecay);
      const rate = decayedRate(lr, lrDecay, step.add_(1).to(parameter.dtype));
      parameter.sub_(normalised(grad, sum.copy_(plusSquare(sum, grad)), eps, rate));
    };
  }
}
