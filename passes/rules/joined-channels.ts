// Convolving the pieces of a concatenation where they lie, which saves copying them together.

import { apply, ops, type Tensor } from "../../autograd";
import type { Graph } from "../graph/graph";
import { trains, type Source } from "../graph/ir";
import { isOp } from "../graph/operators";
import type { Rewriter } from "../graph/rewrite";
import { fixedValues, foldConstants } from "./constants";
import { rewrite } from "./match";

/** With fewer channels, a piece's sums are too short for the tiles. */
const MIN_CHANNELS = 16;

interface Piece {
  readonly channels: number;
  make(): Tensor;
}

/** The pieces of `name`, if it only serves to join their channels, before any max pooling or not. */
function piecesOf(name: string, context: Rewriter): Piece[] {
  const node = context.producer(name);
  if (node?.name !== name || context.uses(name) > 1) return [];
  if (isOp(node, "cat") && node.attrs.dim === 1)
    return context.tensors(node.inputs).map((x) => ({ channels: x.size(1), make: () => x }));
  if (!isOp(node, "maxPool") || context.uses(node.outputs[1].name) > 0) return [];
  return piecesOf(node.inputs[0], context).map(({ channels, make }) => ({
    channels,
    make: () => apply(ops.maxPool, [make()], node.attrs),
  }));
}

/**
 * Has a 1x1 convolution that narrows joined channels take one piece at a time, each with its part of
 * the fixed weight. The sources in `except` stay as they are.
 */
export function convolvePieces(graph: Graph, except: (source: Source) => boolean): Graph {
  const has = (name: string): boolean => graph.nodes.some(({ op }) => op === name);
  if (trains(graph) || !has("conv") || !has("cat")) return graph;
  const fixed = fixedValues({ ...graph, sources: graph.sources.filter((each) => !except(each)) });
  let changed = false;
  const result = rewrite(graph, ({ op, inputs, attrs }, context) => {
    if (op !== "conv" || attrs.groups > 1 || !fixed.has(inputs[1])) return undefined;
    const [, weight, ...terms] = context.tensors(inputs);
    const [filters, channels, ...taps] = weight.shape;
    const pieces = piecesOf(inputs[0], context);
    // Each further piece costs a pass over the output, and the copy one over the input.
    const pays = pieces.length > 1 && 2 * filters * (pieces.length - 1) <= channels;
    if (!pays || taps.some((n) => n > 1) || pieces.some((each) => each.channels < MIN_CHANNELS))
      return undefined;
    changed = true;
    let [start, rest, epilogue] = [0, terms, { bias: attrs.bias, residual: attrs.residual }];
    for (const piece of pieces) {
      const factors = [piece.make(), weight.narrow(1, start, piece.channels)];
      const activation = piece === pieces.at(-1) ? attrs.activation : undefined;
      rest = [apply(ops.conv, [...factors, ...rest], { ...attrs, ...epilogue, activation })];
      [start, epilogue] = [start + piece.channels, { bias: false, residual: true }];
    }
    return rest[0];
  });
  return changed ? foldConstants(result) : graph;
}
