// The name and the attributes of each operator as types, and nodes that are typed by them.

import type { fused, Op, ops } from "../../autograd";
import type { KernelAttrs } from "../../kernels/signatures";
import type { Node } from "./ir";

/** Each operator is exported under its own name. */
type Exports = typeof ops & { fused: typeof fused };

export type OpName = {
  [Name in keyof Exports]: Exports[Name] extends Pick<Op<never>, "infer"> ? Name : never;
}[keyof Exports];

/** The operators that share the storage of their input, and so need no kernel. */
type View = "reshape" | "detach" | "customGradient";

/** Compiles only if each kernel has an operator that gives it all of its attributes. */
type CoveringKernels<Table extends KernelAttrs> = Table;

export type OpAttrs = CoveringKernels<{
  [Name in OpName]: Parameters<Exports[Name]["infer"]>[1];
}>;

/** Compiles only if each operator that is not a view has a kernel. */
export type KernelAttrsOf<Name extends Exclude<OpName, View>> = KernelAttrs[Name];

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
