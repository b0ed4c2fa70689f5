// Names for the values of a graph, after the modules that are running.

import { activeScopes, pathOf, withTracer, type Scope, type Storage } from "../../autograd";

/** Walking a module's fields for names is no read that a trace should watch. */
function memo<Result>(compute: (scope: Scope) => Result): (scope: Scope) => Result {
  const known = new WeakMap<Scope, Result>();
  return (scope) => {
    if (!known.has(scope))
      known.set(
        scope,
        withTracer(null, () => compute(scope)),
      );
    return known.get(scope) as Result;
  };
}

/** It walks each module once, so recorders that follow the same model may share one. */
export class ScopeNames {
  private readonly pathsIn = memo((scope) => scope.scopePaths());
  private readonly keysIn = memo(
    (scope) =>
      new Map([...scope.scopeTensors()].reverse().map(([key, { storage }]) => [storage, key])),
  );

  /** The path of the innermost running module. */
  path(): string {
    return pathOf(activeScopes(), this.pathsIn);
  }

  /** The state-dict key of a parameter or a buffer, in the outermost running module that has it. */
  keyOf(storage: Storage): string | undefined {
    const owner = activeScopes().find((scope) => this.keysIn(scope).has(storage));
    return owner && this.keysIn(owner).get(storage);
  }
}
