// Models from TensorFlow move the channels last after each convolution, and first again before the
// next. The nodes between them work as well with the channels first, and then the two moves cancel.

import { apply, applyAll, cat, type Tensor } from "../../autograd";
import { sameShape, sizeOf } from "../../kernels/base/shape";
import type { Graph } from "../graph/graph";
import { isElementwise, opOf, type Node } from "../graph/ir";
import type { Rewriter } from "../graph/rewrite";
import { foldConstants } from "./constants";
import { cancelLayoutChanges } from "./layout";
import { rewrite } from "./match";

const TO_LAST = [0, 2, 3, 1];
const TO_FIRST = [0, 3, 1, 2];

/** The value that `name` is with its channels moved last, if it is. */
function beforeMove(name: string, context: Rewriter): Tensor | undefined {
  const producer = context.producer(name);
  const isMove = producer?.op === "permute" && sameShape(producer.attrs.dims as number[], TO_LAST);
  return isMove ? context.tensor(producer.inputs[0]) : undefined;
}

/** The inputs with their channels first, if that moves only those much smaller than the output. */
function channelsFirst(node: Node, context: Rewriter): Tensor[] | undefined {
  const known = node.inputs.map((name) => beforeMove(name, context));
  const isSmall = (name: string): boolean =>
    2 * sizeOf(context.value(name).shape) <= sizeOf(node.outputs[0].shape);
  const isFree = (name: string): boolean =>
    sizeOf(context.value(name).shape, 0, Math.max(context.value(name).shape.length - 1, 0)) === 1;
  if (
    !known.some(Boolean) ||
    !node.inputs.every((name, i) => known[i] ?? (isSmall(name) || isFree(name)))
  )
    return undefined;
  return node.inputs.map((name, i) => {
    const x = context.tensor(name);
    if (known[i] ?? x.ndim === 0) return known[i] ?? x;
    return x.reshape([...new Array<number>(4 - x.ndim).fill(1), ...x.shape]).permute(TO_FIRST);
  });
}

const reordered = (list: unknown): number[] => TO_FIRST.map((dim) => (list as number[])[dim]);

function elementwise(node: Node, inputs: readonly Tensor[]): Tensor[] {
  return applyAll(opOf(node), inputs, node.attrs);
}

function box(node: Node, inputs: readonly Tensor[]): Tensor[] {
  const { starts, steps, shape } = node.attrs;
  return applyAll(opOf(node), inputs, {
    ...node.attrs,
    starts: reordered(starts),
    steps: reordered(steps),
    shape: reordered(shape),
  });
}

function reduction(node: Node, inputs: readonly Tensor[]): Tensor[] {
  const dims = (node.attrs.dims as number[]).map((dim) => TO_LAST[dim]).sort();
  const kept = inputs[0].shape.map((size, dim) => (dims.includes(dim) ? 1 : size));
  return [apply(opOf(node), inputs, { ...node.attrs, dims }).reshape(kept)];
}

/** What each kind of node does when its channels are first. */
const rules: Readonly<Partial<Record<string, typeof elementwise>>> = {
  fused: elementwise,
  pad: box,
  slice: box,
  sum: reduction,
  mean: reduction,
  amax: reduction,
  cat: (node, inputs) => [cat(inputs, TO_LAST[node.attrs.dim as number])],
};

/** Does what follows a move of an image's channels to the end before that move instead. */
export function delayChannelsLast(graph: Graph): Graph {
  const movesLast = ({ op, attrs }: Node): boolean =>
    op === "permute" && sameShape(attrs.dims as number[], TO_LAST);
  if (!graph.nodes.some(movesLast)) return graph;
  const delayed = rewrite(graph, (node, context) => {
    const rule = isElementwise(node.op) ? elementwise : rules[node.op];
    if (!rule || node.outputs[0].shape.length > 4) return undefined;
    const inputs = channelsFirst(node, context);
    return (
      inputs && rule(node, inputs).map((y, i) => y.permute(TO_LAST).reshape(node.outputs[i].shape))
    );
  });
  return foldConstants(cancelLayoutChanges(delayed));
}
