// Tensor methods that draw at random, with the tensor's elements as the chances.

import {
  badShape,
  checkBoolean,
  checkInteger,
  checkOptions,
  commonFloat,
} from "../arguments/checks";
import { rand, randLike } from "../functions/random";
import { searchsorted } from "../functions/search";
import type { Tensor } from "../tensor";
import { provided } from "../arguments/value-checks";

/** Each draw is a point along the running total, and picks the weight that it lands in. */
function withReplacement(weights: Tensor, count: number): Tensor {
  const ends = weights.div(weights.amax(-1, { keepDim: true })).cumsum(-1);
  const points = rand(weights.shape.with(-1, count), { dtype: "float64" });
  return searchsorted(ends.div(ends.slice(-1, -1)), points, { right: true });
}

/** The largest logarithms, after Gumbel noise, are in the order of draws made one by one. */
function withoutReplacement(weights: Tensor, count: number): Tensor {
  const waits = randLike(weights).neg().log1p().neg();
  const scores = weights.log().sub(waits.log()).maskedFill(weights.eq(0), -Infinity);
  return scores.topk(count).indices;
}

export class Sampling {
  /** 1 with the probability that each element gives, and otherwise 0, in the same dtype. */
  bernoulli(this: Tensor): Tensor {
    const dtype = commonFloat("bernoulli", [this]);
    const valid = this.ge(0).logicalAnd(this.le(1));
    return provided(
      "bernoulli",
      "probabilities from 0 to 1",
      valid,
      randLike(this).lt(this).to(dtype),
    );
  }

  /**
   * Draws `count` positions from each row of weights, which need not sum to 1: `[n]` gives `int64`
   * `[count]`, and `[rows, n]` gives `[rows, count]`. None comes twice, unless `replacement` is set.
   */
  multinomial(
    this: Tensor,
    count: number,
    options: { readonly replacement?: boolean } = {},
  ): Tensor {
    const owner = "multinomial";
    const { replacement = false } = checkOptions(owner, options, ["replacement"]);
    checkInteger(owner, "the number of draws", count, 1);
    const needed = checkBoolean(owner, "replacement", replacement) ? 1 : count;
    commonFloat(owner, [this]);
    if (this.ndim < 1 || this.ndim > 2 || this.size(-1) < needed) {
      throw badShape(owner, `weights of shape [n] or [rows, n], with n at least ${needed}`, this);
    }
    const weights = this.detach().to("float64");
    const usable = weights.ge(0).logicalAnd(weights.isfinite()).all(-1);
    const valid = usable.logicalAnd(weights.gt(0).to("float32").sum(-1).ge(needed));
    const expected = `finite weights that are not negative, with ${needed} or more above 0 in each row`;
    const draw = replacement || count === 1 ? withReplacement : withoutReplacement;
    return provided(owner, expected, valid, draw(weights, count));
  }
}
