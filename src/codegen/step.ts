// One node of a graph as C.

import type { DType } from "../../kernels/base/dtype";
import type { Spec } from "../../kernels/base/shape";

/** An input or output of a node, and the C expression for where it is. */
export interface Operand extends Spec {
  readonly pointer: string;
}

/** The widths of one build of the kernels, in reals, and the bytes of a real. */
export interface Widths {
  readonly lanes: number;
  readonly panel: number;
  readonly realBytes: number;
}

/** A large piece of the kernels, as `PARTS` in kernel.h names it. */
export type Part = "STEPPED_TILES" | "TABLED_TILES" | "DEPTHWISE";

export interface Step {
  /** Statements that return a `gs_status`. */
  readonly body: string;
  /** The files that they need, by their paths in this package. */
  readonly files: readonly string[];
  /** What `real` has to be, unless any will do. */
  readonly real?: DType;
  /** The elementwise functions that its kernel looks up while it runs. */
  readonly activations?: readonly string[];
  readonly parts?: readonly Part[];
  /** The scratch that its kernel is given at least. */
  readonly scratch?: (widths: Widths) => number;
  /** The scratch with which its kernel could take Winograd's method. */
  readonly winogradScratch?: number;
}
