// Running a function compiled where that does the same, and eagerly where it does not.

import { activeTracer, feed, isDetectingAnomalies, leafHooks, Tensor } from "../../autograd";
import { withCleanup } from "../../kernels/cleanup";
import { GraphError } from "../../kernels/errors";
import { hasHooks } from "../../layers/hooks";
import type { Module } from "../../layers/module";
import { compile } from "../../passes/plan/compile";
import { flattenTree } from "../../passes/trace/tree";
import { messageOf } from "../formats/diagnose";

/** Batches of further shapes run eagerly, since a trace for each would cost more than it saves. */
const MAX_SHAPES = 16;

/** What was chosen so far. A checkpoint holds it, because the two ways may round differently. */
export interface Choices {
  /** Why the function cannot be compiled, once that is known. */
  obstacle: string | null;
  /** The kinds of arguments that run compiled. */
  readonly shapes: string[];
}

export const noChoices = (): Choices => ({ obstacle: null, shapes: [] });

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
  const isTraced = (value: unknown): boolean =>
    [value].flat().some((item) => item instanceof Tensor && !item.storage.hasValues);
  return () =>
    modules.flatMap(({ module, before, memory }) => {
      const changed = Object.entries(module).filter(
        ([key, now]) => !Object.is(now, before.get(key)),
      );
      // A layer that sizes itself or fills a cache on its first call changes numbers only then.
      const initialises =
        changed.some(([, now]) => typeof now === "object" && !isTraced(now)) ||
        module.parameters().some(({ storage }, i) => storage !== memory[i]);
      const stateful = changed.filter(
        ([, now]) => isTraced(now) || (typeof now === "number" && !initialises),
      );
      for (const [key] of stateful) Reflect.set(module, key, before.get(key));
      return stateful.map(([key]) => `${module.constructor.name}.${key}`);
    });
}

/** `fn`, which runs `model`, compiled for as long as that works. No call takes effect twice. */
export function compiledIfPossible<Args extends unknown[], Result>(
  model: Module,
  choices: Choices,
  fn: (...args: Args) => Result,
): (...args: Args) => Result {
  let running = false;
  const traced = (...args: Args): Result => {
    if (!activeTracer()) return fn(...args);
    // Feeds are read when a plan starts to run. Until then, nothing has been changed.
    feed("started", { shape: [0], dtype: "int32" }, () => {
      running = true;
      return new Int32Array(0);
    });
    if (model.modules().some(hasHooks) || model.parameters().some(leafHooks)) {
      throw new GraphError("The model has hooks.");
    }
    const undo = watchFields(model);
    let changed: string[] = [];
    const result = withCleanup(
      () => fn(...args),
      () => (changed = undo()),
    );
    if (changed.length === 0) return result;
    throw new GraphError(`forward changes ${changed.join(", ")}.`);
  };
  // Each shape is traced with and without gradients to add to.
  const compiled = compile(traced, { cacheSize: 2 * MAX_SHAPES });

  return (...args) => {
    if (choices.obstacle !== null || isDetectingAnomalies()) return fn(...args);
    const signature = signatureOf(args);
    if (!choices.shapes.includes(signature)) {
      if (choices.shapes.length === MAX_SHAPES) return fn(...args);
      choices.shapes.push(signature);
    }
    running = false;
    try {
      return compiled(...args);
    } catch (error) {
      if (running) throw error;
      choices.obstacle = messageOf(error);
      return fn(...args);
    }
  };
}
