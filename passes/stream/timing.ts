// Which values of a graph run along time, and how they line up with its input.

import { GraphError } from "../../kernels/base/errors";
import { sizeOf, type Shape } from "../../kernels/base/shape";
import type { BoxAttrs, PoolAttrs } from "../../kernels/signatures";
import { isElementwise, lookUp, valuesOf, type GraphData, type Node } from "../graph/ir";

export interface Timing {
  readonly dim: number;
  /** Element `i` along `dim` is known once step `start + i` of the input is. */
  readonly start: number;
  /** A stream computes it from this step on. What comes before does not depend on the input. */
  readonly from: number;
}

/** A node with an input that runs along time. */
interface Case {
  readonly node: Node;
  readonly shapes: readonly Shape[];
  readonly timings: readonly (Timing | undefined)[];
  /** Of the first such input. */
  readonly first: Timing;
  readonly output: Shape;
}

/** Gives the timing of the first output, or why there is none. */
type Rule = (of: Case) => Timing | string;

const MIXES = "it mixes steps in a way that is not causal";

const moved = ({ dim, start, from }: Timing, by: number): Timing => ({
  dim,
  start: start + by,
  from: Math.max(from, start + by),
});

/** Operands line up at the latest of them; the others are delayed. */
function aligned({ shapes, timings, first, output }: Case): Timing | string {
  const fromEnd = first.dim - shapes[timings.indexOf(first)].length;
  const timed = timings.filter((timing) => timing !== undefined);
  const fits = (shape: Shape, i: number): boolean =>
    timings[i]
      ? timings[i].dim - shape.length === fromEnd && shape.at(fromEnd) === output.at(fromEnd)
      : (shape.at(fromEnd) ?? 1) === 1;
  if (!shapes.every(fits)) return "an operand has a value for each position, or one for all";
  const start = Math.max(...timed.map((timing) => timing.start));
  const from = Math.max(start, ...timed.map((timing) => timing.from));
  if (from > start && timed.some((each) => each.from + start - each.start < from))
    return "it joins a signal with one that was padded after it was cropped";
  return { dim: output.length + fromEnd, start, from };
}

/** For an operator of its first input that works on each step alone, unless `mixes`. */
const stepwise =
  (mixes: (of: Case) => boolean, dimOf = ({ first }: Case): number => first.dim): Rule =>
  (of) =>
    of.timings.slice(1).some(Boolean) || mixes(of) ? MIXES : { ...of.first, dim: dimOf(of) };

const dimsOf = ({ attrs }: Node): number[] => [attrs.dims ?? attrs.dim].flat() as number[];

const alongDims = stepwise(
  ({ node, first }) => dimsOf(node).includes(first.dim),
  ({ node, first, shapes, output }) =>
    first.dim -
    (output.length < shapes[0].length ? dimsOf(node).filter((dim) => dim < first.dim).length : 0),
);

const rowNorm = stepwise(({ first, shapes }) => first.dim >= shapes[0].length - shapes[1].length);

/** The taps of a convolution or a pool along time, and how far back they reach. */
export function windowOf(
  { op, attrs }: Node,
  weight: Shape | undefined,
  dim: number,
): { taps: number; reach: number } {
  const { kernelSize, dilation } = attrs as unknown as PoolAttrs;
  const taps = op === "conv" ? (weight as Shape)[dim] : kernelSize[dim - 2];
  return { taps, reach: (taps - 1) * dilation[dim - 2] };
}

const sliding: Rule = ({ node, shapes, timings, first }) => {
  const { dim } = first;
  if (timings.slice(1).some(Boolean) || "outputSize" in node.attrs) return MIXES;
  if (dim < 2) return dim === 1 && node.op === "conv" ? MIXES : first;
  const { stride, padBefore } = node.attrs as unknown as PoolAttrs;
  const { reach } = windowOf(node, shapes[1], dim);
  if (stride[dim - 2] > 1) return "its stride changes the rate of the signal";
  if (padBefore[dim - 2] > 0 && node.attrs.countIncludePad === false)
    return "it leaves its padding out of the count";
  return moved(first, reach - padBefore[dim - 2]);
};

const box =
  (direction: number): Rule =>
  ({ node, first }) => {
    const { starts, steps } = node.attrs as unknown as BoxAttrs;
    if (steps[first.dim] !== 1) return "it changes the rate or the direction of the signal";
    return moved(first, direction * starts[first.dim]);
  };

const rules: Readonly<Record<string, Rule | undefined>> = {
  ...Object.fromEntries(
    [
      "softmax",
      "logSoftmax",
      "cumsum",
      "cumprod",
      "sum",
      "mean",
      "prod",
      "amax",
      "amin",
      "argmax",
      "argmin",
    ].map((op) => [op, alongDims]),
  ),
  ...{ fused: aligned, clone: aligned, expand: aligned, slice: box(1), pad: box(-1) },
  ...{ conv: sliding, maxPool: sliding, avgPool: sliding, layerNorm: rowNorm, rmsNorm: rowNorm },
  batchNorm: stepwise(({ first }) => first.dim === 1),
  linear: stepwise(({ first, output }) => first.dim === output.length - 1),
  permute: ({ node, first }) => ({ ...first, dim: dimsOf(node).indexOf(first.dim) }),
  indexSelect: (of) => (of.timings[0] ? alongDims(of) : { ...of.first, dim: dimsOf(of.node)[0] }),
  recurrent: stepwise(({ node, first }) => first.dim !== 0 || node.attrs.reverse === true),

  reshape({ shapes: [shape], first, output }) {
    const isTime = (size: number, dim: number): boolean =>
      size === shape[first.dim] && sizeOf(output, dim) === sizeOf(shape, first.dim);
    const dim = output.findIndex(isTime);
    return dim < 0 ? "it merges time with another dimension" : { ...first, dim };
  },

  matmul({ node, shapes, timings, first, output }) {
    const side = timings.indexOf(first);
    const fromEnd = first.dim - shapes[side].length;
    const isTransposed = Boolean(side === 0 ? node.attrs.transposeA : node.attrs.transposeB);
    const free = (side === 0) === isTransposed ? -1 : -2;
    if (timings.filter(Boolean).length > 1 || (fromEnd >= -2 && fromEnd !== free)) return MIXES;
    if (fromEnd < -2 && (shapes[1 - side].at(fromEnd) ?? 1) !== 1) return MIXES;
    return { ...first, dim: output.length + (fromEnd < -2 ? fromEnd : side - 2) };
  },

  cat(of) {
    const { node, shapes, timings, first } = of;
    const [dim] = dimsOf(node);
    if (dim !== first.dim) return aligned(of);
    if (timings.filter(Boolean).length > 1) return MIXES;
    const before = shapes.slice(0, timings.indexOf(first));
    return moved(first, -before.reduce((sum, shape) => sum + shape[dim], 0));
  },
};

/** The timing of each value that depends on the input, whose time runs along `dim`. */
export function findTimings(
  owner: string,
  graph: GraphData,
  input: string,
  dim: number,
): Map<string, Timing> {
  const values = valuesOf(graph);
  const found = new Map<string, Timing>([[input, { dim, start: 0, from: 0 }]]);
  const refuse = ({ name, op }: Node, reason: string): GraphError =>
    new GraphError(`${owner} cannot stream node "${name}" (${op}): ${reason}.`);
  const read = new Set([...graph.nodes.flatMap(({ inputs }) => inputs), graph.outputs[0].value]);
  for (const node of graph.nodes) {
    const timings = node.inputs.map((name) => found.get(name));
    const first = timings.find(Boolean);
    if (!first) continue;
    const shapes = node.inputs.map((name) => lookUp(values, name).shape);
    const rule = isElementwise(node.op) ? aligned : rules[node.op];
    const timing = rule?.({ node, shapes, timings, first, output: node.outputs[0].shape }) ?? MIXES;
    if (typeof timing === "string") throw refuse(node, timing);
    for (const [i, { name }] of node.outputs.entries()) {
      if (i === 0 || node.op === "fused") found.set(name, timing);
      else if (read.has(name)) throw refuse(node, "only its first output runs along time");
    }
  }
  return found;
}
