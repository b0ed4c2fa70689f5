// fit(): a whole training run in one call.

import { checkOptions } from "../../autograd";
import type { Given } from "../../autograd/arguments/inference";
import { keepModes } from "../../layers/mode";
import type { Module } from "../../layers/module";
import type { Optimizer } from "../../optim/optimizer";
import { synchronizeRanks, withShards } from "./data-parallel";
import { deferringSignals, interruptibly } from "./interrupts";
import { asLoader, Objective } from "./objective";
import { resume, startOf } from "./position";
import { Run } from "./run";
import { optionNames, readSettings, type Options } from "./settings";
import type { AnyBatch, Batches, FitOptions, History, Loss, OutputOf, TargetOf } from "./types";

/**
 * Trains `model` on batches `[...inputs, target]`, lowering `loss(model.forward(...inputs), target)`.
 * With a `checkpoint`, running the same program again goes on from wherever it was stopped.
 */
export async function fit<Model extends Module, Batch extends readonly unknown[]>(
  model: Model,
  data: Batches<Batch>,
  loss: Given<Loss<OutputOf<Model>, TargetOf<Batch>>>,
  optimizer: Optimizer,
  options?: Given<FitOptions<OutputOf<Model>, Batch>>,
): Promise<History>;
export async function fit(
  model: Module,
  data: Batches<AnyBatch>,
  loss: Loss<unknown, unknown>,
  optimizer: Optimizer,
  options: Options = {},
): Promise<History> {
  const objective = new Objective("fit", model, loss, checkOptions("fit", options, optionNames));
  const settings = readSettings(objective, optimizer, options);
  const { checkpoint, scheduler, mode, monitor, group } = settings;
  const loader = asLoader("fit", "its data", data);
  const validation =
    options.validation === undefined
      ? undefined
      : asLoader("fit", "validation", options.validation);
  const job = { objective, optimizer, loader, validation, settings };
  const start = startOf(model, objective.names, `${mode} ${monitor}`);

  const train = async (signal: AbortSignal | undefined): Promise<History> => {
    if (group) synchronizeRanks(group, model, optimizer, settings);
    if (!checkpoint) return new Run(job, { position: start }, signal).toEnd();
    const resumed = await resume(checkpoint, start, { model, optimizer, scheduler, loader }, group);
    return deferringSignals(signal, (either) => new Run(job, resumed, either).toEnd());
  };
  const restoreModes = keepModes(model);
  return interruptibly(settings.signal, (signal) =>
    withShards(group, [loader, validation], () => train(signal)).finally(restoreModes),
  );
}
