// One node of a graph as C.

import type { DType } from "../../kernels/base/dtype";
import type { Spec } from "../../kernels/base/shape";
import type { Needs } from "../../kernels/commands/fields";

/** An input or output of a node, and the C expression for where it is. */
export interface Operand extends Spec {
  readonly pointer: string;
}

export interface Step extends Omit<Needs, "takesAnyBuild"> {
  /** Statements that return a `gs_status`. */
  readonly body: string;
  /** The files that they need, by their paths in this package. */
  readonly files: readonly string[];
  /** What `real` has to be, unless any will do. */
  readonly real?: DType;
  /** The elementwise functions that its kernel looks up while it runs. */
  readonly activations?: readonly string[];
}
