// One step of an optimizer, from the domain ai.onnx.preview.training.

import { badArgument, type Tensor } from "../../../../autograd";
import type { NodeCall, Operator, OperatorTable } from "../operator";

/** From the rate, the step count, a tensor, its gradient and its states, to it and its states. */
type Update = (node: NodeCall, rate: Tensor, steps: Tensor, ...tensors: Tensor[]) => Tensor[];

/** The inputs are all the tensors, then all their gradients, then each kind of state. */
function optimizer(states: number, update: Update): Operator {
  return {
    since: 1,
    run(node) {
      const [rate, steps, ...lists] = node.inputs;
      const count = lists.length / (2 + states);
      if (!Number.isInteger(count) || count === 0) {
        throw badArgument("it", `${2 + states} inputs for each tensor`, lists.length);
      }
      const results = lists.slice(0, count).map((x, i) => {
        const [gradient, ...rest] = lists.slice(count).filter((_, at) => at % count === i);
        const penalized = gradient.add(x.mul(node.float("norm_coefficient", 0)));
        return update(node, rate, steps.to(x.dtype), x, penalized, ...rest);
      });
      return results[0].flatMap((_, kind) => results.map((result) => result[kind]));
    },
  };
}

const mix = (old: Tensor, fresh: Tensor, kept: number): Tensor =>
  old.mul(kept).add(fresh.mul(1 - kept));

const rootOf = (node: NodeCall, squares: Tensor): Tensor =>
  squares.sqrt().add(node.float("epsilon", 1e-6));

export const optimizerOperators: OperatorTable = {
  Adagrad: optimizer(1, (node, rate, steps, x, gradient, squares) => {
    const decayed = rate.div(steps.mul(node.float("decay_factor", 0)).add(1));
    const sums = squares.add(gradient.square());
    return [x.sub(gradient.mul(decayed).div(rootOf(node, sums))), sums];
  }),
  Adam: optimizer(2, (node, rate, steps, x, gradient, ...averages) => {
    const [alpha, beta] = [node.float("alpha", 0.9), node.float("beta", 0.999)];
    const mean = mix(averages[0], gradient, alpha);
    const square = mix(averages[1], gradient.square(), beta);
    const warmth = (kept: number): Tensor => steps.mul(Math.log(kept)).expm1().neg();
    const corrected = rate.mul(warmth(beta).sqrt()).div(warmth(alpha)).where(steps.gt(0), rate);
    const moved = x.sub(mean.mul(corrected).div(rootOf(node, square)));
    return [moved.mul(1 - node.float("norm_coefficient_post", 0)), mean, square];
  }),
  Momentum: optimizer(1, (node, rate, steps, x, gradient, last) => {
    const alpha = node.float("alpha");
    const speed = last
      .mul(alpha)
      .add(gradient.mul(node.float("beta")).where(steps.gt(0), gradient));
    const isNesterov = node.choice("mode", ["standard", "nesterov"]) === "nesterov";
    return [x.sub((isNesterov ? gradient.add(speed.mul(alpha)) : speed).mul(rate)), speed];
  }),
};
