// Functions that run before and after a module's forward.

import {
  checkBoolean,
  checkFunction,
  checkOptions,
  guard,
  isPlainObject,
  Tensor,
  type RemovableHandle,
} from "../autograd";

export interface HookOptions {
  /** Runs the hook before those that are there already. Default `false`. */
  readonly prepend?: boolean;
}

interface Hook {
  readonly when: "before" | "after";
  readonly run: (...args: never[]) => unknown;
  /** Whether it is one of gradsmith's own, which does nothing but compute. */
  readonly isBuiltIn?: boolean;
}

/** A list is replaced and never changed, so a compiled function notices by its identity. */
const hooksByModule = new WeakMap<object, readonly Hook[]>();

export function addHook(
  owner: string,
  module: object,
  hook: Hook,
  options: HookOptions,
): RemovableHandle {
  checkFunction(owner, "the hook", hook.run);
  const { prepend = false } = checkOptions(owner, options, ["prepend"]);
  const others = hooksByModule.get(module) ?? [];
  const first = checkBoolean(owner, "prepend", prepend);
  hooksByModule.set(module, first ? [hook, ...others] : [...others, hook]);
  return {
    remove: () => {
      const rest = hooksByModule.get(module)?.filter((other) => other !== hook);
      if (rest?.length) hooksByModule.set(module, rest);
      else hooksByModule.delete(module);
    },
  };
}

export function hasHooks(module: object): boolean {
  return hooksByModule.has(module);
}

export function hasUserHooks(module: object): boolean {
  return hooksByModule.get(module)?.some(({ isBuiltIn }) => !isBuiltIn) ?? false;
}

/** An arrow function returns its last value, such as the count from `push`, without meaning to. */
const isReplacement = (result: unknown): boolean =>
  result instanceof Tensor || Array.isArray(result) || isPlainObject(result);

/** Calls `forward` between the hooks of `module`. */
export function runWithHooks(
  module: object,
  inputs: unknown[],
  forward: (...inputs: unknown[]) => unknown,
): unknown {
  const hooks = guard(() => hooksByModule.get(module)) ?? [];
  for (const { when, run } of hooks) {
    const result: unknown = when === "before" && Reflect.apply(run, undefined, [module, inputs]);
    if (isReplacement(result)) inputs = Array.isArray(result) ? result : [result];
  }
  let output = forward.apply(module, inputs);
  for (const { when, run } of hooks) {
    const result: unknown =
      when === "after" && Reflect.apply(run, undefined, [module, inputs, output]);
    if (isReplacement(result)) output = result;
  }
  return output;
}
