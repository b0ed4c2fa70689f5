// Measuring a model on data, without training it.

import { checkOptions, noGrad } from "../../autograd";
import type { Given } from "../../autograd/arguments/inference";
import { ArgumentError } from "../../kernels/base/errors";
import { keepModes } from "../../layers/mode";
import type { Module } from "../../layers/module";
import type { DataLoader } from "../data/loader";
import { checkGroup, type Group } from "../distributed/group";
import { eventLoopYielder } from "./event-loop";
import {
  checkCompileMode,
  compiledIfPossible,
  noChoices,
  type Choices,
  type CompileMode,
} from "./compiling";
import { interruptibly } from "./interrupts";
import { asLoader, meansOf, noTotals, Objective, type Outcome } from "./objective";
import { reduceTotals, withShards } from "./data-parallel";
import type { AnyBatch, Batches, EvaluateOptions, Loss, OutputOf, Scores, TargetOf } from "./types";

/** Gives the function that makes one pass over `loader`. */
export function evaluator(
  objective: Objective,
  loader: DataLoader<never, unknown>,
  mode: CompileMode,
  choices: Choices,
  group: Group | undefined,
  guarded: (compute: () => Outcome) => Outcome = (compute) => compute(),
): (signal?: AbortSignal) => Promise<Scores> {
  const { model, owner } = objective;
  const run = compiledIfPossible(mode, objective, choices, (batch: AnyBatch) =>
    objective.run(batch),
  );
  return async (signal) => {
    const totals = noTotals();
    const yieldIfDue = eventLoopYielder();
    const restoreModes = keepModes(model);
    try {
      model.eval();
      for await (const item of loader.read(signal)) {
        const batch = objective.checkBatch(item);
        const weight = objective.weightOf(batch);
        if (weight > 0) {
          const outcome = guarded(() => noGrad(() => run(batch)));
          objective.score(totals, batch, weight, outcome);
        }
        await yieldIfDue();
      }
    } finally {
      restoreModes();
    }
    const all = group ? reduceTotals(group, objective.names, totals) : totals;
    if (all.weight > 0) return meansOf(all);
    throw new ArgumentError(`${owner} expects data to evaluate on, got no samples.`);
  };
}

/** The mean loss and metrics of `model` over `data`, in evaluation mode and without gradients. */
export async function evaluate<Model extends Module, Batch extends readonly unknown[]>(
  model: Model,
  data: Batches<Batch>,
  loss: Given<Loss<OutputOf<Model>, TargetOf<Batch>>>,
  options?: Given<EvaluateOptions<OutputOf<Model>, Batch>>,
): Promise<Scores>;
export async function evaluate(
  model: Module,
  data: Batches<AnyBatch>,
  loss: Loss<unknown, unknown>,
  options: EvaluateOptions<unknown, AnyBatch> = {},
): Promise<Scores> {
  const owner = "evaluate";
  const { compile } = checkOptions(owner, options, ["metrics", "batchWeight", "compile", "group"]);
  const mode = checkCompileMode(owner, compile);
  const objective = new Objective(owner, model, loss, options);
  const [loader, group] = [asLoader(owner, "its data", data), checkGroup(owner, options.group)];
  return withShards(group, [loader], () =>
    interruptibly(undefined, evaluator(objective, loader, mode, noChoices(), group)),
  );
}
