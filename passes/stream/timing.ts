// Which values of a graph run along time, and how they line up with its input.

import { axesOf, followAxis } from "../../autograd";
import type { AxisPath, CallAxes, Dims, Span } from "../../autograd";
import { GraphError } from "../../kernels/base/errors";
import { lookUp, opOf, valuesOf, type GraphData, type Node } from "../graph/ir";

export interface Timing {
  readonly dim: number;
  /** Element `i` along `dim` is known once step `start + i` of the input is. */
  readonly start: number;
  /** A stream computes it from this step on. What comes before does not depend on the input. */
  readonly from: number;
  /** How time passes through the node that computes it, unless it is independent there. */
  readonly span?: Span<object>;
  /** By how many steps each input of that node is delayed, so that they line up. */
  readonly lags: readonly number[];
}

type Timings = readonly (Timing | undefined)[];

/** Why a stream cannot follow time along `path`, if it cannot. */
function obstacleIn(node: Node, axes: CallAxes, path: AxisPath, timed: Dims): string | undefined {
  const [span, dim] = [path.span, path.outputs[0]];
  if (span?.kind === "box") {
    if (span.step !== 1) return "it changes the rate or the direction of the signal";
    if (timed.filter((each) => each === dim).length > 1) return "it joins two signals end to end";
    const steps = axes.inputs.reduce((sum, { shape }) => sum + shape[dim], 0);
    const overlaps = timed.length > 1 && steps > axes.outputs[0].shape[dim];
    return overlaps ? "it writes over some steps" : undefined;
  }
  if (path.inputs.some((each, i) => each !== timed[i]))
    return "an operand has a value for each position";
  if (span?.kind === "causal" && node.op !== "recurrent")
    return "it reads all earlier steps, and a stream remembers those only in a recurrent layer";
  if (span?.kind !== "window") return undefined;
  if (span.stride > 1) return "its stride changes the rate of the signal";
  const isUncounted = span.before > 0 && span.fill === undefined;
  return isUncounted ? "it leaves its padding out of the count" : undefined;
}

/** How many steps after an element of input `index` the output's element of that number is known. */
function latency(span: Span<object> | undefined, index: number): number {
  if (span?.kind === "box") return -span.offsets[index];
  return span?.kind === "window" && index === 0 ? (span.taps - 1) * span.dilation - span.before : 0;
}

/** The timing of each output that runs along time, or why there is none. */
function timeNode(node: Node, axes: CallAxes, inputs: Timings): Timings | string {
  const dims = inputs.map((timing) => timing?.dim);
  const path = followAxis(axes, dims);
  if (!path && opOf(node).view) return "it merges time with another dimension";
  if (!path) return "it mixes steps in a way that is not causal, or that a stream cannot follow";
  const obstacle = obstacleIn(node, axes, path, dims);
  if (obstacle) return obstacle;
  // Operands line up at the latest of them, and the others are delayed.
  const { span } = path;
  const starts = inputs.map((timing, i) => (timing ? timing.start + latency(span, i) : -Infinity));
  const froms = inputs.map((timing, i) => Math.max(timing?.from ?? -Infinity, starts[i]));
  const [start, from] = [Math.max(...starts), Math.max(...froms)];
  const lags = inputs.map((timing, i) => (timing ? start - starts[i] : 0));
  if (from > start && inputs.some((timing, i) => timing && froms[i] + lags[i] < from))
    return "it joins a signal with one that was padded after it was cropped";
  return path.outputs.map((dim) => (dim < 0 ? undefined : { dim, start, from, span, lags }));
}

/** The timing of each value that depends on the input, whose time runs along `dim`. */
export function findTimings(
  owner: string,
  graph: GraphData,
  input: string,
  dim: number,
): Map<string, Timing> {
  const values = valuesOf(graph);
  const found = new Map<string, Timing>([[input, { dim, start: 0, from: 0, lags: [] }]]);
  const refuse = ({ name, op }: Node, reason: string): GraphError =>
    new GraphError(`${owner} cannot stream node "${name}" (${op}): ${reason}.`);
  const read = new Set([...graph.nodes.flatMap(({ inputs }) => inputs), graph.outputs[0].value]);
  for (const node of graph.nodes) {
    const timings = node.inputs.map((name) => found.get(name));
    if (!timings.some(Boolean)) continue;
    const inputs = node.inputs.map((name) => lookUp(values, name));
    const outputs = timeNode(node, axesOf(opOf(node), inputs, node.attrs, node.outputs), timings);
    if (typeof outputs === "string") throw refuse(node, outputs);
    for (const [i, { name }] of node.outputs.entries()) {
      if (outputs[i]) found.set(name, outputs[i]);
      else if (read.has(name)) throw refuse(node, "only its first output runs along time");
    }
  }
  return found;
}
