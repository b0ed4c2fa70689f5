// What it takes to write one node of a graph as NNL layers.

import type { Shape } from "../../../../kernels/base/shape";
import type { Node } from "../../../../passes/graph/ir";
import type { OpAttrs, OpName } from "../../../../passes/graph/operators";
import type { NnlValue, Signal } from "./signal";

export interface Call<Attrs> {
  readonly node: Node;
  readonly attrs: Attrs;
  /** The shape of the result. */
  readonly shape: Shape;
}

/** At least one of the operands is a signal. It throws a `Refusal` if NNL cannot do this. */
export type Translation<Attrs = object> = (
  operands: readonly NnlValue[],
  call: Call<Attrs>,
) => Signal;

/** By the name of an operator, or of a function that is `marked`. */
export type Translations = Readonly<Record<string, Translation<never>>> & {
  readonly [Name in OpName]?: Translation<OpAttrs[Name]>;
};
