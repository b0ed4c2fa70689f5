// Models from TensorFlow move the channels last after each convolution, and first again before the
// next. The nodes between them work as well with the channels first, and then the two moves cancel.

import { applyAll, axesOf, withShape, type Tensor } from "../../autograd";
import { sizeOf } from "../../kernels/base/shape";
import type { Graph } from "../graph/graph";
import { opOf, type Node } from "../graph/ir";
import type { Rewriter } from "../graph/rewrite";
import { foldConstants } from "./constants";
import { cancelLayoutChanges } from "./layout";
import { rewrite } from "./match";

const TO_LAST = [0, 2, 3, 1];
const TO_FIRST = [0, 3, 1, 2];

const movesLast = (node: Node): boolean =>
  node.op === "permute" && String(node.attrs.dims) === String(TO_LAST);

/** The value that `name` is with its channels moved last, if it is. */
function beforeMove(name: string, context: Rewriter): Tensor | undefined {
  const producer = context.producer(name);
  return producer && movesLast(producer) ? context.tensor(producer.inputs[0]) : undefined;
}

/** The inputs with their channels first, if that moves only those much smaller than the output. */
function channelsFirst(node: Node, context: Rewriter): Tensor[] | undefined {
  const known = node.inputs.map((name) => beforeMove(name, context));
  const isSmall = (name: string): boolean =>
    2 * sizeOf(context.value(name).shape) <= sizeOf(node.outputs[0].shape);
  const isFree = (name: string): boolean =>
    sizeOf(context.value(name).shape, 0, Math.max(context.value(name).shape.length - 1, 0)) === 1;
  if (!node.inputs.every((name, i) => known[i] ?? (isSmall(name) || isFree(name))))
    return undefined;
  return node.inputs.map((name, i) => {
    const x = context.tensor(name);
    if (known[i] ?? x.ndim === 0) return known[i] ?? x;
    return x.reshape([...new Array<number>(4 - x.ndim).fill(1), ...x.shape]).permute(TO_FIRST);
  });
}

/** The outputs of a node, computed with the channels first, if that is as quick. */
function withChannelsFirst(node: Node, context: Rewriter): Tensor[] | undefined {
  if (node.op === "permute" || !node.inputs.some((name) => beforeMove(name, context)))
    return undefined;
  const values = node.inputs.map((name) => context.value(name));
  const axes = axesOf(opOf(node), values, node.attrs, node.outputs);
  const [{ shape, labels }] = axes.outputs;
  // What works along lines, as softmax does, is fastest while they are contiguous.
  const hasLines = labels.some((label, dim) =>
    typeof label === "object" ? label.kind !== "box" : label === "_" && shape[dim] > 1,
  );
  const hasWeights = axes.inputs.some(({ leading }) => leading === undefined);
  if (!axes.renumbered || hasLines || hasWeights || shape.length > 4) return undefined;
  const inputs = channelsFirst(node, context);
  if (!inputs) return undefined;
  // The axes that a reduction drops count as sizes of 1.
  const kept = axes.inputs[0].labels.map((label) => shape[labels.indexOf(label)] ?? 1);
  const moved = TO_FIRST.map((dim) => (shape.length < 4 ? kept : shape)[dim]);
  const attrs = withShape({ ...node.attrs, ...axes.renumbered(TO_FIRST) }, moved);
  return applyAll(opOf(node), inputs, attrs).map((y) =>
    y.reshape(moved).permute(TO_LAST).reshape(shape),
  );
}

/** Does what follows a move of an image's channels to the end before that move instead. */
export function delayChannelsLast(graph: Graph): Graph {
  if (!graph.nodes.some(movesLast)) return graph;
  return foldConstants(cancelLayoutChanges(rewrite(graph, withChannelsFirst)));
}
