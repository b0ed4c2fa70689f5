// Whether each module is in training mode, kept so that compiled functions follow it.

import { activeTracer, effect, guard, type Tracer } from "../autograd";
import type { Module } from "./module";

const evaluating = new WeakSet<object>();
/** The modules whose mode a trace has chosen itself, and so does not depend on. */
const chosenIn = new WeakMap<Tracer, Set<object>>();

export function isTraining(module: object): boolean {
  const tracer = activeTracer();
  const read = (): boolean => !evaluating.has(module);
  return tracer && !chosenIn.get(tracer)?.has(module) ? guard(read) : read();
}

export function setTraining(module: object, mode: boolean): void {
  const write = (): unknown => (mode ? evaluating.delete(module) : evaluating.add(module));
  const tracer = activeTracer();
  write();
  if (!tracer) return;
  chosenIn.set(tracer, (chosenIn.get(tracer) ?? new Set<object>()).add(module));
  effect(write);
}

/** Gives the function that puts each module back in the mode that it is in now. */
export function keepModes(model: Module): () => void {
  const modes = model.modules().map((module) => [module, module.training] as const);
  return () => modes.forEach(([module, training]) => (module.training = training));
}
