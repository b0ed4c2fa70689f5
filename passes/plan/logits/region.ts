// Finding the nodes that make and read the logits of a cross-entropy, and how each treats their rows.

import { axesOf, type OperandAxes } from "../../../autograd";
import { sameShape, sizeOf, type Shape } from "../../../kernels/base/shape";
import { lookUp, opOf, sinksOf, valuesOf } from "../../graph/ir";
import type { GraphData, Node, Value } from "../../graph/ir";
import { isOp } from "../../graph/operators";

/** For each operand, how many of its first axes count the rows. All rows share one that has 0. */
type RowAxes = readonly number[];

/** A node that makes or reads a wide value: one with a row for each label, and a column for each class. */
export interface Member {
  readonly node: Node;
  /** It copies rows, computes each row from the same row of its inputs, or sums over the rows. */
  readonly kind: "copy" | "map" | "sum";
  readonly inputs: RowAxes;
  readonly outputs: RowAxes;
}

/** The rows that a slice takes of the logits, as the shift by one token does. */
export interface Selection {
  readonly whole: Shape;
  readonly part: Shape;
  readonly starts: readonly number[];
}

export interface Region {
  /** In the order of the graph. */
  readonly members: readonly Member[];
  readonly wide: ReadonlySet<string>;
  readonly classes: number;
  /** Counting those that the selection leaves out. */
  readonly rows: number;
  readonly selection: Selection | undefined;
}

const allButLast = ({ shape }: Value): number => shape.length - 1;

function asCopy(node: Node, [x]: readonly Value[]): Member | undefined {
  const [y] = node.outputs;
  const isBox = isOp(node, "slice") || (isOp(node, "pad") && node.attrs.value === 0);
  const takesRows =
    isBox && node.attrs.starts.at(-1) === 0 && node.attrs.steps.every((step) => step === 1);
  if (!(takesRows || opOf(node).view) || x.shape.at(-1) !== y.shape.at(-1)) return undefined;
  return { node, kind: "copy", inputs: [allButLast(x)], outputs: [allButLast(y)] };
}

/** The gradient of the last layer's weight or bias. */
function asSum(node: Node, inputs: readonly Value[], wide: string): Member | undefined {
  const [x] = inputs;
  const member = (axes: RowAxes): Member | undefined =>
    inputs.every(({ name }, i) => name !== wide || axes[i] > 0) && node.inputs.includes(wide)
      ? { node, kind: "sum", inputs: axes, outputs: [0] }
      : undefined;
  if (isOp(node, "sum")) {
    const leading = [...x.shape.keys()].slice(0, -1);
    return sameShape(node.attrs.dims, leading) ? member([leading.length]) : undefined;
  }
  if (!isOp(node, "matmul") || node.outputs[0].shape.length !== 2) return undefined;
  const { transposeA, transposeB, bias, activation } = node.attrs;
  return transposeA && !transposeB && !bias && !activation ? member([1, 1, 0]) : undefined;
}

function asMap(node: Node, inputs: readonly Value[], wide: string): Member | undefined {
  if (opOf(node).random) return undefined;
  const axes = axesOf(opOf(node), inputs, node.attrs, node.outputs);
  const operands = [...axes.inputs, ...axes.outputs];
  const values = [...inputs, ...node.outputs];
  const anchor = operands[values.findIndex(({ name }) => name === wide)];
  const labels = anchor.labels.slice(0, -1);
  if (labels.some((label) => label === "_" || typeof label === "object")) return undefined;
  const rows = sizeOf(axes.outputs[0].shape, 0, labels.length);
  const rowAxesOf = ({ shape, labels: own }: OperandAxes<object>): number => {
    const count = own.filter((label) => labels.includes(label)).length;
    if (own.every((label, dim) => shape[dim] === 1 || !labels.includes(label))) return 0;
    const isInOrder = own.slice(0, count).every((label, dim) => label === labels.at(dim - count));
    return isInOrder && sizeOf(shape, 0, count) === rows ? count : NaN;
  };
  const counts = operands.map(rowAxesOf);
  const fits = (count: number, i: number): boolean =>
    values[i].name === wide ? count === labels.length : count >= Number(i >= inputs.length);
  if (!counts.every(fits)) return undefined;
  return {
    node,
    kind: "map",
    inputs: counts.slice(0, inputs.length),
    outputs: counts.slice(inputs.length),
  };
}

function selectionOf({ node }: Member, values: ReadonlyMap<string, Value>): Selection[] {
  if (!isOp(node, "slice", "pad")) return [];
  const [from, to] = [lookUp(values, node.inputs[0]), node.outputs[0]].map(({ shape }) =>
    shape.slice(0, -1),
  );
  const [whole, part] = node.op === "slice" ? [from, to] : [to, from];
  return [{ whole, part, starts: node.attrs.starts.slice(0, -1) }];
}

/** All that is done with `logits`, unless some of it needs more than one row at a time. */
export function regionAround(graph: GraphData, logits: string): Region | undefined {
  const values = valuesOf(graph);
  const classes = lookUp(values, logits).shape[1];
  const touching = new Map<string, Node[]>();
  for (const node of graph.nodes) {
    for (const name of [...node.outputs.map((output) => output.name), ...node.inputs]) {
      if (!touching.get(name)?.push(node)) touching.set(name, [node]);
    }
  }
  const sinks = new Set(sinksOf(graph));
  const found = new Map<Node, Member>();
  const wide = new Set([logits]);
  for (const name of wide) {
    const nodes = lookUp(touching, name);
    if (sinks.has(name) || nodes[0].inputs.includes(name)) return undefined;
    for (const node of nodes) {
      const inputs = node.inputs.map((input) => lookUp(values, input));
      const member = asCopy(node, inputs) ?? asSum(node, inputs, name) ?? asMap(node, inputs, name);
      if (!member || member.kind !== (found.get(node) ?? member).kind) return undefined;
      found.set(node, member);
      const axes = [...member.inputs.slice(0, inputs.length), ...member.outputs];
      [...inputs, ...node.outputs].forEach((value, i) => {
        const isWide = axes[i] > 0 && sameShape(value.shape.slice(axes[i]), [classes]);
        if (isWide) wide.add(value.name);
      });
    }
  }
  const members = graph.nodes.flatMap((node) => found.get(node) ?? []);
  const selections = members.flatMap((member) => selectionOf(member, values));
  if (new Set(selections.map((each) => JSON.stringify(each))).size > 1) return undefined;
  const selection = selections.at(0);
  const rows = selection ? sizeOf(selection.whole) : lookUp(values, logits).shape[0];
  const sumsPart = ({ kind, node, inputs }: Member): boolean =>
    kind === "sum" && sizeOf(lookUp(values, node.inputs[0]).shape, 0, inputs[0]) !== rows;
  return members.some(sumsPart) ? undefined : { members, wide, classes, rows, selection };
}
