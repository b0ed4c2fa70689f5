// One step of training: the gradients of some batches, and then the optimizer's update.

import { AnomalyError, enableGrad, feed, type Tensor } from "../../autograd";
import { ArgumentError } from "../../kernels/base/errors";
import { isBuiltIn } from "../../kernels/base/strict";
import { clipGradNorm_, clipGradValue_ } from "../../layers/utils";
import type { Optimizer } from "../../optim";
import { unobserved } from "../../passes/trace/deferred";
import { compiledIfPossible, tracedOnce } from "./compiling";
import { addTotals, noTotals, type Objective } from "./objective";
import type { Position } from "./position";
import type { Settings } from "./settings";
import { fillGradients, reduceTotals } from "./data-parallel";
import type { AnyBatch } from "./types";

function checkTrainable(parameters: readonly Tensor[]): void {
  if (parameters.some(({ requiresGrad }) => requiresGrad)) return;
  throw new ArgumentError(
    "fit expects an optimizer with something to train, but all of its parameters are frozen. " +
      "Make the optimizer after lora.apply, or unfreeze some with requiresGrad_().",
  );
}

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
  const { accumulate, compile, clipGradNorm, clipGradValue, group } = settings;
  const { choices } = position;
  const trainedParameters = (): Tensor[] => optimizer.paramGroups.flatMap(({ params }) => params);

  /** The part of the step's samples that the batch which is running holds. */
  let share = 1;
  /** The weight of all the step's batches on this rank. */
  let total = 0;
  const backward = (loss: Tensor): void => {
    if (accumulate === 1) return loss.backward();
    const factor = feed("share", { shape: [], dtype: "float64" }, () => Float64Array.of(share));
    loss.mul(factor.to(loss.dtype)).backward();
  };
  const addGradients = compiledIfPossible(
    compile,
    objective,
    choices.gradients,
    (batch: AnyBatch) => objective.run(batch, (loss) => unobserved(() => backward(loss))),
    settings.recompute,
  );
  const updateEagerly = (): void => {
    const trained = trainedParameters();
    if (group) {
      const weight = feed("weight", { shape: [], dtype: "float64" }, () => Float64Array.of(total));
      group.averageGradients(trained, { weight });
    }
    if (clipGradValue !== undefined) clipGradValue_(trained, clipGradValue);
    if (clipGradNorm !== undefined) clipGradNorm_(trained, clipGradNorm);
    optimizer.step();
  };
  // A step of the user's own may depend on anything, so by default only a built-in one is traced.
  const isOwnStep = (): boolean => !isBuiltIn(optimizer) || Object.hasOwn(optimizer, "step");
  const updateCompiled = tracedOnce(model, choices.update, updateEagerly);

  const parameters = model.parameters();
  return (batches) => {
    const weights = batches.map((batch) => objective.weightOf(batch));
    total = weights.reduce((sum, weight) => sum + weight, 0);
    if (!model.training) model.train();
    if (position.step === 0) checkTrainable(trainedParameters());
    optimizer.zeroGrad();
    for (const parameter of parameters) parameter.grad = null;
    const own = noTotals();
    batches.forEach((batch, i) => {
      if (weights[i] === 0) return;
      share = weights[i] / total;
      const outcome = enableGrad(() => addGradients(batch));
      objective.score(own, batch, weights[i], outcome);
    });
    const all = group ? reduceTotals(group, objective.names, own) : own;
    if (all.weight === 0) return undefined;
    const mean = all.sums.loss / all.weight;
    if (!Number.isFinite(mean)) throw new AnomalyError(`the loss is ${mean}.`);
    addTotals(position.totals, all);
    if (group) fillGradients(group, trainedParameters());
    if (compile === "static" || (compile && !isOwnStep())) updateCompiled();
    else updateEagerly();
    return mean;
  };
}
