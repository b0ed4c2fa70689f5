// The name and the attributes of each operator as types, and nodes that are typed by them.

import type { fused, ops } from "../../autograd";
import type { KernelAttrs, KernelName } from "../../kernels/signatures";
import type { Node } from "./ir";

/** Each operator is exported under its own name. */
type Exports = typeof ops & { fused: typeof fused };

/** `Type`, which does not compile unless it fits `Bound`. */
type Satisfies<Type extends Bound, Bound> = Type;

/** Each operator must have a kernel of its name, unless it is a view. */
export type OpName = Satisfies<
  {
    [Name in keyof Exports]: Exports[Name] extends { infer: unknown } ? Name : never;
  }[keyof Exports],
  KernelName | "reshape" | "detach" | "customGradient" | "barrier"
>;

/** Each kernel must have an operator, which gives it all of its attributes. */
export type OpAttrs = Satisfies<
  { [Name in OpName]: Parameters<Exports[Name]["infer"]>[1] },
  KernelAttrs
>;

/** Unlike an interface, this copy of its fields fits the `Record` of a {@link Node}. */
type Fields<Attrs> = Attrs extends unknown ? Pick<Attrs, keyof Attrs> : never;

/**
 * A node of one of the operators `Name`: a union in which `op` decides the type of `attrs`. The
 * public {@link Node} is wider, since users and exporters make nodes with any name.
 */
export type OpNode<Name extends OpName = OpName> = {
  [Each in Name]: Omit<Node, "op" | "attrs"> & {
    readonly op: Each;
    readonly attrs: Fields<OpAttrs[Each]>;
  };
}[Name];

/** Whether there is a node, and its operator is one of `names`. */
export function isOp<Name extends OpName>(
  node: Node | undefined,
  ...names: readonly Name[]
): node is OpNode<Name> {
  return node !== undefined && (names as readonly string[]).includes(node.op);
}
