// How an operator treats the axes of its operands. `vmap`, streams and layout passes all read this.
//
// A description is written as in einsum: "..._, o_, o -> ...o" is a linear layer. Axes with the same
// label are independent, so an entry of the output depends only on that entry of the inputs.
//
//   _     An axis whose entries are mixed. So is each axis of an operand that is left out.
//   *     Any number of those. "* -> *" is always safe: vmap then loops, and passes keep off.
//   ...   Any number of independent axes. If they come first, the operator takes more of them too.
//   ~     The same, for an input that broadcasts along them.

import type { Shape } from "../kernels/base/shape";
import type { Op } from "./op";

/** Output `i` reads the first input from `i * stride - before` on. Other inputs go with the output. */
export interface WindowAxis<Attrs> {
  readonly kind: "window";
  readonly taps: number;
  readonly dilation: number;
  readonly stride: number;
  readonly before: number;
  /** The value that the padding acts as, if there is one. */
  readonly fill: number | undefined;
  readonly unpadded: Partial<Attrs>;
}

/** Entries are copied. With a step of 1, entry `i` of input `k` goes to `i + offsets[k]`. */
export interface BoxAxis<Attrs> {
  readonly kind: "box";
  readonly offsets: readonly number[];
  readonly step: number;
  moved?(to: (start: number) => number): Partial<Attrs>;
}

/** A label for an axis that is not independent. Along a causal one, no output reads a later input. */
export type Span<Attrs> = WindowAxis<Attrs> | BoxAxis<Attrs> | { readonly kind: "causal" };

export type Labels<Attrs = never> = readonly (string | number | Span<Attrs>)[];

export interface Axes<Attrs> {
  readonly inputs: readonly Labels<Attrs>[];
  readonly outputs: readonly Labels<Attrs>[];
  /**
   * For an operator that takes its axes in any order: the attributes that change once axis `i` of the
   * operands that start with "..." or "~" is their old axis `order[i]`, or a new one for -1.
   */
  renumbered?(order: readonly number[]): Partial<Attrs>;
}

const parsed = new Map<string, string[][][]>();

function parse(text: string): string[][][] {
  const labelsOf = (operand: string): string[] => operand.match(/\.{3}|\S/g) ?? [];
  const sides = parsed.get(text) ?? text.split("->").map((side) => side.split(",").map(labelsOf));
  parsed.set(text, sides);
  return sides;
}

/** Reads the notation above, unless that is done. Letters may stand for `spans`. */
export function signature<Attrs>(
  text: string | Axes<Attrs>,
  spans?: Record<string, Span<Attrs>>,
): Axes<Attrs> {
  if (typeof text !== "string") return text;
  const [inputs, outputs] = parse(text).map((side) =>
    spans ? side.map((labels) => labels.map((label) => spans[label] ?? label)) : side,
  );
  return { inputs, outputs };
}

/** The axes of one operand of a call. */
export interface OperandAxes<Attrs> {
  readonly shape: Shape;
  /** One for each axis. Those of "..." and "~" count back from -1. */
  readonly labels: Labels<Attrs>;
  /** How many axes the "..." or "~" at its start stands for, if it has one. */
  readonly leading: number | undefined;
  readonly broadcasts: boolean;
}

function resolve<Attrs>(shape: Shape, written: Labels<Attrs> = ["*"]): OperandAxes<Attrs> {
  const length = shape.length - written.length + 1;
  // Plain loops, since vmap comes here for each operand of each call.
  const labels: Labels<Attrs>[0][] = [];
  for (const label of written) {
    if (label !== "*" && label !== "..." && label !== "~") labels.push(label);
    else for (let i = -length; i < 0; i++) labels.push(label === "*" ? "_" : i);
  }
  const broadcasts = written[0] === "~";
  const leading = broadcasts || written[0] === "..." ? length : undefined;
  return { shape, labels: labels.slice(labels.length - shape.length), leading, broadcasts };
}

export interface CallAxes<Attrs = object> extends Pick<Axes<Attrs>, "renumbered"> {
  readonly inputs: readonly OperandAxes<Attrs>[];
  readonly outputs: readonly OperandAxes<Attrs>[];
}

type Shaped = readonly { readonly shape: Shape }[];

/** What the description of `op` says of one call. */
export function axesOf(op: Op, inputs: Shaped, attrs: object, outputs: Shaped): CallAxes {
  const [from, to] = [inputs, outputs].map((side) => side.map(({ shape }) => shape));
  const axes = signature(op.axes(from, attrs, to));
  return {
    renumbered: axes.renumbered,
    inputs: from.map((shape, i) => resolve(shape, axes.inputs[i])),
    outputs: to.map((shape, i) => resolve(shape, axes.outputs[i])),
  };
}

/** An axis for each operand that has it. */
export type Dims = readonly (number | undefined)[];

/** One axis on its way through an operator. Without a span, it is independent. */
export interface AxisPath {
  readonly inputs: Dims;
  /** Only those after the first may be -1, for an output that mixes the axis. */
  readonly outputs: readonly number[];
  readonly span: Span<object> | undefined;
}

/** Follows an axis that some inputs have at `dims`, unless the operator mixes its entries. */
export function followAxis({ inputs, outputs }: CallAxes, dims: Dims): AxisPath | undefined {
  const first = dims.findIndex((dim) => dim !== undefined);
  const label = inputs[first].labels[dims[first] ?? -1];
  const found = outputs.map(({ labels }) => labels.indexOf(label));
  if (label === "_" || found[0] < 0) return undefined;
  const size = outputs[0].shape[found[0]];
  const isBroadcast = (
    { shape, broadcasts, leading = 0 }: OperandAxes<object>,
    dim: number,
  ): boolean => broadcasts && dim < leading && shape[dim] === 1;
  const agrees = (dim: number | undefined, i: number): boolean =>
    dim === undefined ||
    (inputs[i].labels[dim] === label && (size === 1 || !isBroadcast(inputs[i], dim)));
  if (!dims.every(agrees)) return undefined;
  const all = inputs.map((input, i) => {
    const dim = input.labels.indexOf(label);
    return dims[i] ?? (dim < 0 || isBroadcast(input, dim) ? undefined : dim);
  });
  return { inputs: all, outputs: found, span: typeof label === "object" ? label : undefined };
}

/** `attrs` for an output of `shape`. An attribute of that name is always the shape of the output. */
export function withShape(attrs: object, shape: Shape): object {
  return "shape" in attrs ? { ...attrs, shape } : attrs;
}
