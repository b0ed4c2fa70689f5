// The options of fit(), checked and with their defaults, before any training starts.

import {
  badArgument,
  checkBoolean,
  checkChoice,
  checkFunction,
  checkInteger,
  checkNumber,
  checkOptions,
  isPlainObject,
} from "../../autograd";
import { ArgumentError } from "../../kernels/base/errors";
import { Optimizer } from "../../optim/optimizer";
import { OneCycleLR, ReduceLROnPlateau } from "../../optim/schedules";
import { Schedule } from "../../optim/schedules/scheduler";
import { checkGroup } from "../distributed/group";
import { toPath } from "../io/files";
import { checkCompileMode } from "./compiling";
import type { Objective } from "./objective";
import type { AnyBatch, EarlyStopping, FitCallback, FitOptions } from "./types";

const owner = "fit";

export type Options = FitOptions<unknown, AnyBatch>;

type Defaulted = "epochs" | "monitor" | "mode" | "schedulerInterval" | "accumulate" | "callbacks";
type Flag = "compile" | "progress" | "detectAnomaly" | "recompute";

export type Settings = Omit<Options, "checkpoint" | "earlyStopping"> &
  Required<Pick<Options, Defaulted | Flag>> & {
    readonly checkpoint: string | undefined;
    readonly earlyStopping: Required<EarlyStopping> | undefined;
  };

// prettier-ignore
export const optionNames: readonly (keyof Options)[] = [
  "epochs", "validation", "metrics", "monitor", "mode", "earlyStopping", "scheduler",
  "schedulerInterval", "accumulate", "batchWeight", "clipGradNorm", "clipGradValue", "callbacks",
  "checkpoint", "checkpointEvery", "compile", "progress", "detectAnomaly", "signal", "group",
  "recompute",
];

const hooks = ["onStart", "onStepEnd", "onEpochEnd", "onEnd"] as const;

/** The name of a score from validation: `valLoss` for `loss`. */
export const validationName = (name: string): string =>
  `val${name[0].toUpperCase()}${name.slice(1)}`;

function checkOptimizer({ model }: Objective, optimizer: Optimizer): void {
  if (!(optimizer instanceof Optimizer)) throw badArgument(owner, "an optimizer", optimizer);
  const parameters = new Set<unknown>(model.parameters());
  const trained = optimizer.paramGroups.flatMap(({ params }) => params);
  if (parameters.size === 0 || trained.some((parameter) => parameters.has(parameter))) return;
  throw new ArgumentError(
    `${owner} expects an optimizer of the model's parameters, but it has none.`,
  );
}

function readCallbacks({ callbacks = [] }: Options): readonly FitCallback[] {
  if (!Array.isArray(callbacks)) throw badArgument(owner, "an array of callbacks", callbacks);
  for (const callback of callbacks as readonly FitCallback[]) {
    const given = hooks.filter((hook) => callback?.[hook] !== undefined);
    for (const hook of given) checkFunction(owner, hook, callback[hook]);
    // A callback may have fields of its own, but one that is named like a hook is a misspelt hook.
    const misspelt = Object.keys(isPlainObject(callback) ? callback : {}).find(
      (key) => /^on[A-Z]/.test(key) && !(hooks as readonly string[]).includes(key),
    );
    if (given.length > 0 && !misspelt) continue;
    throw badArgument(owner, `callbacks with any of ${hooks.join(", ")}`, misspelt ?? callback);
  }
  return callbacks;
}

function readMonitor(objective: Objective, options: Options): Pick<Settings, "monitor" | "mode"> {
  const { validation, callbacks, monitor = validation ? "valLoss" : "loss" } = options;
  const names = [...objective.names, ...(validation ? objective.names.map(validationName) : [])];
  // A callback may add the value, so then this has to wait for the first epoch.
  if (!callbacks?.some(({ onEpochEnd }) => onEpochEnd))
    checkChoice(owner, "monitor", monitor, names);
  const { mode = /^(loss|valLoss)$/.test(monitor) ? "min" : undefined } = options;
  if (mode) return { monitor, mode: checkChoice(owner, "mode", mode, ["min", "max"]) };
  throw new ArgumentError(`${owner} expects mode: "min" or "max", to monitor ${monitor}.`);
}

function readEarlyStopping({ earlyStopping }: Options): Settings["earlyStopping"] {
  if (earlyStopping === undefined) return undefined;
  const name = `${owner}'s earlyStopping`;
  checkOptions(name, earlyStopping, ["patience", "minDelta", "minEpochs", "restoreBestWeights"]);
  const { patience, minDelta = 0, minEpochs = 1, restoreBestWeights = true } = earlyStopping;
  return {
    patience: checkInteger(name, "patience", patience, 0),
    minDelta: checkNumber(name, "minDelta", minDelta, 0),
    minEpochs: checkInteger(name, "minEpochs", minEpochs, 1),
    restoreBestWeights: checkBoolean(name, "restoreBestWeights", restoreBestWeights),
  };
}

function readInterval(optimizer: Optimizer, options: Options, mode: string): "epoch" | "step" {
  const { scheduler, schedulerInterval = scheduler instanceof OneCycleLR ? "step" : "epoch" } =
    options;
  if (scheduler !== undefined && !(scheduler instanceof Schedule)) {
    throw badArgument(owner, "scheduler to be one of optim.lrScheduler", scheduler);
  }
  if (scheduler && scheduler.optimizer !== optimizer) {
    throw new ArgumentError(`${owner} expects a scheduler of the optimizer that it is given.`);
  }
  if (!(scheduler instanceof ReduceLROnPlateau)) {
    return checkChoice(owner, "schedulerInterval", schedulerInterval, ["epoch", "step"]);
  }
  if (scheduler.mode !== mode) {
    throw badArgument(owner, `ReduceLROnPlateau to have its own mode, "${mode}"`, scheduler.mode);
  }
  return checkChoice(owner, "schedulerInterval for ReduceLROnPlateau", schedulerInterval, [
    "epoch",
  ]);
}

export function readSettings(
  objective: Objective,
  optimizer: Optimizer,
  options: Options,
): Settings {
  const { epochs = 1, accumulate = 1, checkpoint, checkpointEvery, signal } = options;
  const { progress = true, detectAnomaly = false, recompute = false } = options;
  checkOptimizer(objective, optimizer);
  for (const name of ["clipGradNorm", "clipGradValue"] as const) {
    if (options[name] !== undefined) checkNumber(owner, name, options[name], 0);
  }
  if (checkpointEvery !== undefined) {
    checkInteger(owner, "checkpointEvery", checkpointEvery, 1);
    if (!checkpoint) throw new ArgumentError(`${owner} expects a checkpoint with checkpointEvery.`);
  }
  if (signal !== undefined && typeof signal?.addEventListener !== "function") {
    throw badArgument(owner, "signal to be an AbortSignal", signal);
  }
  if (checkBoolean(owner, "recompute", recompute) && options.compile === false) {
    throw new ArgumentError(
      `${owner} expects a compiled step with recompute. With compile: false, use checkpoint() in forward.`,
    );
  }
  const callbacks = readCallbacks(options);
  const { monitor, mode } = readMonitor(objective, options);
  return {
    ...options,
    epochs: epochs === Infinity ? epochs : checkInteger(owner, "epochs", epochs, 0),
    accumulate: checkInteger(owner, "accumulate", accumulate, 1),
    group: checkGroup(owner, options.group),
    recompute,
    callbacks,
    monitor,
    mode,
    earlyStopping: readEarlyStopping(options),
    schedulerInterval: readInterval(optimizer, options, mode),
    checkpoint: checkpoint === undefined ? undefined : toPath(owner, checkpoint),
    compile: checkCompileMode(owner, options.compile),
    progress: checkBoolean(owner, "progress", progress) && !options.group?.rank,
    detectAnomaly: checkBoolean(owner, "detectAnomaly", detectAnomaly),
  };
}
