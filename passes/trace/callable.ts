// Tensor code as users give it: a function or a module.

import { badArgument } from "../../autograd";

/** A function or a module. */
export type Traceable<Args extends unknown[] = never[], Result = unknown> =
  ((...args: Args) => Result) | { forward(...args: Args): Result };

export function asFunction<Args extends unknown[], Result>(
  owner: string,
  target: Traceable<Args, Result>,
): (...args: Args) => Result {
  if (typeof target === "function") return target;
  // Bound now, so that the result of compile() can itself become the module's `forward`.
  if (typeof target?.forward === "function") return target.forward.bind(target);
  throw badArgument(owner, "a function or a module", target);
}
