// Running a function compiled where that does the same, and eagerly where it does not.

import {
  activeTracer,
  badArgument,
  feed,
  isDetectingAnomalies,
  leafHooks,
  withTracer,
} from "../../autograd";
import { withCleanup } from "../../kernels/base/cleanup";
import { GraphError } from "../../kernels/base/errors";
import { formatSpec, sizeOf } from "../../kernels/base/shape";
import { hasUserHooks } from "../../layers/hooks";
import type { Module } from "../../layers/module";
import { compile } from "../../passes/plan/compile";
import { DeferredCalls, type Learned } from "../../passes/plan/deferred";
import { Recorder } from "../../passes/trace/recorder";
import { flattenTree, isTraced, tensorsIn } from "../../passes/trace/tree";
import { messageOf } from "../io/diagnose";
import type { Objective } from "./objective";

/** For a small model, batches of further shapes run eagerly: a trace would cost more than it saves. */
const MAX_SHAPES = 16;

/** With values of this many elements on average, a plan saves its own cost in the step that makes it. */
const LARGE_VALUES = 30_000;

/** After the first shape, one is compiled only once it has come this often, and so may repay that. */
const USES_BEFORE_COMPILING = 8;
const MAX_COUNTED_SHAPES = 256;

/** Each shape has a plan with and one without gradients to add to. These are for its branches. */
const SPARE_PLANS = 8;

/** `true` runs the user's JavaScript on every call, and `"static"` only to trace it. */
export type CompileMode = boolean | "static";

export function checkCompileMode(owner: string, mode: unknown = true): CompileMode {
  if (typeof mode === "boolean" || mode === "static") return mode;
  throw badArgument(owner, 'compile to be true, false or "static"', mode);
}

/** What was chosen so far. A checkpoint holds it, because the two ways may round differently. */
export interface Choices {
  /** Why the function cannot be compiled, once that is known. */
  obstacle: string | null;
  /** The kinds of arguments that run compiled or, if all do, the latest. */
  readonly shapes: string[];
  /** Once the model has proved large, so that all kinds run compiled: how many have left `shapes`. */
  dropped?: number;
  /** How often each of the other kinds has come. */
  seen?: Record<string, number>;
  learned?: Learned;
}

export const noChoices = (): Choices => ({ obstacle: null, shapes: [] });

/** Call this at the end of a trace. */
function noteSize(choices: Choices): void {
  const tracer = activeTracer();
  if (choices.dropped !== undefined || !(tracer instanceof Recorder)) return;
  const { nodes } = tracer.draft;
  const elements = nodes.reduce((sum, { outputs }) => sum + sizeOf(outputs[0].shape), 0);
  if (elements > LARGE_VALUES * nodes.length) choices.dropped = 0;
}

/** Adds a kind of arguments to those that run compiled, if there is room for it. */
function admit(choices: Choices, signature: string): boolean {
  if (choices.shapes.length === MAX_SHAPES) {
    if (choices.dropped === undefined) return false;
    choices.shapes.shift();
    choices.dropped++;
  }
  choices.shapes.push(signature);
  return true;
}

function signatureOf(args: unknown[]): string {
  const key: unknown[] = [];
  flattenTree(args, [], [], key);
  return key.filter((part) => typeof part !== "function" && typeof part !== "object").join();
}

/**
 * Call before a trace. The result undoes what `forward` did to its module that a plan would not do
 * again, such as counting calls or keeping an activation, and gives the names of those fields.
 */
function watchFields(model: Module): () => string[] {
  const modules = model.modules().map((module) => ({
    module,
    before: new Map<string, unknown>(Object.entries(module)),
    memory: module.parameters().map(({ storage }) => storage),
  }));
  const holdsTraced = (value: unknown): boolean => [value].flat().some(isTraced);
  return () =>
    modules.flatMap(({ module, before, memory }) => {
      const changed = Object.entries(module).filter(
        ([key, now]) => !Object.is(now, before.get(key)),
      );
      // A layer that sizes itself or fills a cache on its first call changes numbers only then.
      const initialises =
        changed.some(([, now]) => typeof now === "object" && !holdsTraced(now)) ||
        module.parameters().some(({ storage }, i) => storage !== memory[i]);
      const stateful = changed.filter(
        ([, now]) => holdsTraced(now) || (typeof now === "number" && !initialises),
      );
      for (const [key] of stateful) Reflect.set(module, key, before.get(key));
      return stateful.map(([key]) => `${module.constructor.name}.${key}`);
    });
}

/**
 * `fn`, which runs `model`, traced once for each shape. Where it cannot be, `otherwise` runs in its
 * place. No call takes effect twice.
 */
export function tracedOnce<Args extends unknown[], Result>(
  model: Module,
  choices: Choices,
  fn: (...args: Args) => Result,
  otherwise = fn,
  recompute = false,
): (...args: Args) => Result {
  let running = false;
  const traced = (...args: Args): Result => {
    running = !activeTracer();
    if (running) return fn(...args);
    // Feeds are read when a plan starts to run. Until then, nothing has been changed.
    feed("started", { shape: [0], dtype: "int32" }, () => {
      running = true;
      return new Int32Array(0);
    });
    // These look at every field, on which the trace must not come to depend.
    const undo = withTracer(null, () => {
      if (model.modules().some(hasUserHooks) || model.parameters().some(leafHooks))
        throw new GraphError("The model has hooks.");
      return watchFields(model);
    });
    let changed: string[] = [];
    const result = withCleanup(
      () => fn(...args),
      () => (changed = withTracer(null, undo)),
    );
    noteSize(choices);
    if (changed.length === 0) return result;
    throw new GraphError(`forward changes ${changed.join(", ")}.`);
  };
  const compiled = compile(traced, { recompute });

  return (...args) => {
    if (choices.obstacle !== null || isDetectingAnomalies()) return otherwise(...args);
    const signature = signatureOf(args);
    if (!choices.shapes.includes(signature) && !admit(choices, signature))
      return otherwise(...args);
    running = false;
    try {
      return compiled(...args);
    } catch (error) {
      if (running) throw error;
      choices.obstacle = messageOf(error);
      return otherwise(...args);
    }
  };
}

function isWorthCompiling(choices: Choices, signature: string): boolean {
  const { shapes } = choices;
  if (shapes.includes(signature)) return true;
  if (choices.dropped !== undefined) return admit(choices, signature);
  if (shapes.length === MAX_SHAPES) return false;
  const seen = (choices.seen ??= {});
  if (signature in seen || Object.keys(seen).length < MAX_COUNTED_SHAPES)
    seen[signature] = (seen[signature] ?? 0) + 1;
  const isDue = shapes.length === 0 || seen[signature] >= USES_BEFORE_COMPILING;
  return isDue && admit(choices, signature);
}

/** `fn`, whose JavaScript runs on every call while its operators run as a plan. */
function deferred<Args extends unknown[], Result>(
  objective: Objective,
  choices: Choices,
  fn: (...args: Args) => Result,
  recompute: boolean,
): (...args: Args) => Result {
  const calls = new DeferredCalls((choices.learned ??= { varying: [], readLater: [] }), recompute);
  const maxPlans = (): number => 2 * (choices.shapes.length + (choices.dropped ?? 0)) + SPARE_PLANS;
  const sized = (...args: Args): Result => {
    const result = fn(...args);
    noteSize(choices);
    return result;
  };
  const recorded = (...args: Args): Result => {
    const { result, obstacle = null } = calls.call(
      () => sized(...args),
      tensorsIn(args),
      maxPlans(),
    );
    choices.obstacle = obstacle;
    return result;
  };
  // Without code of the user's, the guards see every change, and recording each call would be waste.
  let traces = 0;
  const ifBuiltIn = (...args: Args): Result => {
    if (withTracer(null, () => objective.isBuiltIn()) && ++traces <= maxPlans())
      return sized(...args);
    throw new GraphError("It has to be recorded on every call.");
  };
  const run = tracedOnce(
    objective.model,
    { ...noChoices(), dropped: 0 },
    ifBuiltIn,
    recorded,
    recompute,
  );
  return (...args) => {
    if (choices.obstacle !== null || isDetectingAnomalies()) return fn(...args);
    const signature = tensorsIn(args).map(formatSpec).join();
    return isWorthCompiling(choices, signature) ? run(...args) : fn(...args);
  };
}

/** `fn`, which runs `objective`, compiled in the way of `mode` for as long as that works. */
export function compiledIfPossible<Args extends unknown[], Result>(
  mode: CompileMode,
  objective: Objective,
  choices: Choices,
  fn: (...args: Args) => Result,
  recompute = false,
): (...args: Args) => Result {
  if (mode === "static") return tracedOnce(objective.model, choices, fn, fn, recompute);
  return mode ? deferred(objective, choices, fn, recompute) : fn;
}
