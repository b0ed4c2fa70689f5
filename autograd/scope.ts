// The modules whose `forward` is running, so that errors and traced nodes can name their layer.

import { withCleanup } from "../kernels/base/cleanup";
import type { Tensor } from "./tensor";

/** What the engine needs to know of a module. */
export interface Scope {
  /** The dotted path from this module to each module inside it. */
  scopePaths(): ReadonlyMap<Scope, string>;
  /** The parameters and buffers, by state-dict key. */
  scopeTensors(): ReadonlyMap<string, Tensor>;
}

let scopes: readonly Scope[] = [];

/** The running modules, outermost first. */
export function activeScopes(): readonly Scope[] {
  return scopes;
}

export function withScopes<Result>(next: readonly Scope[], fn: () => Result): Result {
  const previous = scopes;
  scopes = next;
  return withCleanup(fn, () => (scopes = previous));
}

/** The path of the innermost module within the outermost one that contains it. */
export function pathOf(
  stack: readonly Scope[],
  pathsIn: (scope: Scope) => ReadonlyMap<Scope, string> = (scope) => scope.scopePaths(),
): string {
  const innermost = stack[stack.length - 1];
  for (const scope of stack) {
    const path = pathsIn(scope).get(innermost);
    if (path !== undefined) return path;
  }
  return "";
}
