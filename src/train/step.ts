// One step of training: the gradients of some batches, and then the optimizer's update.

import { AnomalyError, enableGrad, feed, type Tensor } from "../../autograd";
import { clipGradNorm_, clipGradValue_ } from "../../layers/utils";
import type { Optimizer } from "../../optim/optimizer";
import { compiledIfPossible, type Choices } from "./compiling";
import type { Objective, Outcome } from "./objective";
import type { Position } from "./position";
import type { Settings } from "./settings";
import type { AnyBatch } from "./types";

/**
 * Gives the function that takes a step on `batches`, adds their scores to `position`, and returns
 * their loss. Gradients and update are compiled apart, so a NaN loss never reaches the weights.
 */
export function stepper(
  objective: Objective,
  optimizer: Optimizer,
  settings: Settings,
  position: Position,
): (batches: readonly AnyBatch[]) => number | undefined {
  const { model } = objective;
  const { accumulate, clipGradNorm, clipGradValue } = settings;
  const prepare = <Args extends unknown[], Result>(
    choices: Choices,
    fn: (...args: Args) => Result,
  ): ((...args: Args) => Result) =>
    settings.compile ? compiledIfPossible(model, choices, fn) : fn;

  /** The part of the step's samples that the batch which is running holds. */
  let share = 1;
  const backward = (loss: Tensor): void => {
    if (accumulate === 1) return loss.backward();
    const factor = feed("share", { shape: [], dtype: "float64" }, () => Float64Array.of(share));
    loss.mul(factor.to(loss.dtype)).backward();
  };
  const addGradients = prepare(position.choices.gradients, (batch: AnyBatch): Outcome =>
    objective.run(batch, backward),
  );
  const update = prepare(position.choices.update, (): void => {
    const trained = optimizer.paramGroups.flatMap(({ params }) => params);
    if (clipGradValue !== undefined) clipGradValue_(trained, clipGradValue);
    if (clipGradNorm !== undefined) clipGradNorm_(trained, clipGradNorm);
    optimizer.step();
  });

  const parameters = model.parameters();
  return (batches) => {
    const weights = batches.map((batch) => objective.weightOf(batch));
    const total = weights.reduce((sum, weight) => sum + weight, 0);
    if (total === 0) return undefined;
    if (!model.training) model.train();
    optimizer.zeroGrad();
    for (const parameter of parameters) parameter.grad = null;
    let mean = 0;
    batches.forEach((batch, i) => {
      if (weights[i] === 0) return;
      share = weights[i] / total;
      const outcome = enableGrad(() => addGradients(batch));
      const loss = outcome.loss.item();
      if (!Number.isFinite(loss)) throw new AnomalyError(`the loss is ${loss}.`);
      objective.score(position.totals, batch, weights[i], outcome);
      mean += loss * share;
    });
    update();
    return mean;
  };
}
