// Keeps ONNX Runtime's optimizer from the rewrites that would change a result or fail to load.

import type { Attribute, Wire, WrittenNode } from "./writer";

/** Operators that it removes, or looks through, where they change nothing. */
// prettier-ignore
const TRANSPARENT = [
  "Identity", "Dropout", "Cast", "CastLike", "Add", "Sub", "Mul", "Div", "Expand", "Slice", "Transpose",
];

/** Common operators that it moves no Transpose past. */
const OPAQUE = ["Conv", "MatMul", "Gemm", "Shape", "Size"];

/** An attribute of ours, or the value of an imported one. */
const valueOf = (attribute: Attribute | undefined): unknown =>
  typeof attribute === "object" && "kind" in attribute ? attribute.value : attribute;

function padsWithZeros({ type, inputs: [, , fill], attributes }: WrittenNode): boolean {
  const isConstant = (valueOf(attributes.mode) ?? "constant") === "constant";
  return type === "Pad" && isConstant && !Number(fill?.tensor?.storage.values[0]);
}

/** Whether it multiplies by a number of `float64`, which a fused MatMul would hold in `float32`. */
function scalesFinely({ type, inputs }: WrittenNode): boolean {
  const isFactor = (wire?: Wire): boolean =>
    wire?.tensor?.dtype === "float64" &&
    wire.tensor.numel() === 1 &&
    !Number.isInteger(Math.log2(Math.abs(Number(wire.tensor.storage.values[0]))));
  return (type === "Mul" || type === "Div") && inputs.some(isFactor);
}

/** Adds a node of one output. */
type Add = (type: string, ...inputs: Wire[]) => Wire;

/** Two kinds of node that must not meet. */
interface Barrier {
  isFirst(node: WrittenNode): boolean;
  /** Whether they may meet with a node of `type` between them. */
  passes(type: string): boolean;
  isSecond(node: WrittenNode): boolean;
  /** Gives `x` again, by nodes that the optimizer keeps. */
  copy(x: Wire, add: Add): Wire;
}

const byMax: Barrier["copy"] = (x, add) => add("Max", x);
const isMatMul = ({ type }: WrittenNode): boolean => type === "MatMul";

const barriers: readonly Barrier[] = [
  // Zeros would become the pool's own padding. A MaxPool ignores that, and either pool refuses as
  // much as its kernel has taps. An imported AveragePool stays as its file had it.
  {
    isFirst: padsWithZeros,
    passes: (type) => TRANSPARENT.includes(type),
    isSecond: ({ type, attributes }) =>
      type === "MaxPool" || (type === "AveragePool" && Array.isArray(attributes.kernel_shape)),
    copy: byMax,
  },
  // The Transpose would move past the Resize, whose cubic mode needs the channels second.
  {
    isFirst: ({ type }) => type === "Transpose",
    passes: (type) => !OPAQUE.includes(type),
    isSecond: ({ type, attributes }) => type === "Resize" && valueOf(attributes.mode) === "cubic",
    copy: (x, add) => add("Reshape", add("Flatten", x), add("Shape", x)),
  },
  {
    isFirst: scalesFinely,
    passes: (type) => type === "Transpose",
    isSecond: isMatMul,
    copy: byMax,
  },
  {
    isFirst: isMatMul,
    passes: (type) => type === "Transpose",
    isSecond: scalesFinely,
    copy: byMax,
  },
];

function keptApart(nodes: readonly WrittenNode[], barrier: Barrier): WrittenNode[] {
  const all: WrittenNode[] = [];
  const reached = new Set<Wire>();
  const isReached = (wire?: Wire): wire is Wire => wire !== undefined && reached.has(wire);
  for (const node of nodes) {
    const add: Add = (type, ...inputs) => {
      const y = { name: `${node.name}/${type}` };
      all.push({ name: y.name, type, inputs, outputs: [y], attributes: {} });
      return y;
    };
    const inputs = node.inputs.map((x) =>
      isReached(x) && barrier.isSecond(node) ? barrier.copy(x, add) : x,
    );
    all.push({ ...node, inputs });
    const [y] = node.outputs;
    if (y && (barrier.isFirst(node) || (barrier.passes(node.type) && inputs.some(isReached))))
      reached.add(y);
  }
  return all;
}

/** `nodes`, with a copy between those that the optimizer must not bring together. */
export const withBarriers = (nodes: readonly WrittenNode[]): readonly WrittenNode[] =>
  barriers.reduce(keptApart, nodes);
