// Compiling a function whose shapes depend on values. It runs eagerly, and an imported model in it
// compiles the runs of nodes between those that read values.

import { withCleanup } from "../../kernels/base/cleanup";
import { GraphError } from "../../kernels/base/errors";

/** A node of an imported model cannot be traced, although the nodes around it can. */
export class ValuesNeeded extends GraphError {
  override readonly name = "GraphError";
}

type Callable = (...args: unknown[]) => unknown;

/** Compiles a function as a whole. Each call of `compile` makes its own, so pieces can be kept by it. */
export type CompileOne = (fn: Callable) => Callable;

let active: CompileOne | undefined;

/** What compiles the pieces of a model, while a function runs that could not be traced whole. */
export function pieceCompiler(): CompileOne | undefined {
  return active;
}

/** `fn`, compiled whole until a trace needs values, and from then on in pieces. */
export function wholeOrInPieces(fn: Callable, compileOne: CompileOne): Callable {
  let whole: Callable | undefined = compileOne(fn);
  return (...args) => {
    try {
      if (whole) return whole(...args);
    } catch (error) {
      if (!(error instanceof ValuesNeeded)) throw error;
      whole = undefined;
    }
    const outer = active;
    active = compileOne;
    return withCleanup(
      () => fn(...args),
      () => (active = outer),
    );
  };
}
