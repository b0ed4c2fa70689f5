// Packing the fixed weights of products once, in the prelude, instead of on every run.

import { apply, ops, type Tensor } from "../../autograd";
import { sizeOf } from "../../kernels/base/shape";
import type { Graph } from "../graph/graph";
import { trains, type Source } from "../graph/ir";
import { fixedValues, foldConstants } from "./constants";
import { rewrite } from "./match";
import { joinProjections } from "./projections";

/** With one row, or up to this many columns, dot products with a weight's rows beat the tiles. */
const FEW_COLUMNS = 3;
/** From this many on, packing the weight saves more than transposing the other factor costs. */
const MANY_COLUMNS = 256;

/**
 * Has each product with a fixed weight read it in the order that suits its kernel. It comes after
 * all other passes, which do not know `packedLinear`. The sources in `except` stay as they are.
 */
export function packWeights(graph: Graph, except?: (source: Source) => boolean): Graph {
  if (trains(graph)) return graph;
  const fixed = fixedValues({ ...graph, sources: graph.sources.filter((each) => !except?.(each)) });
  const known = new Map<string, Tensor>();
  const once = (key: string, make: () => Tensor): Tensor =>
    known.get(key) ?? (known.set(key, make()).get(key) as Tensor);

  const packed = rewrite(graph, (node, context) => {
    if (node.op === "attention") return joinProjections(node, context);
    const { op, inputs, attrs, outputs } = node;
    if (op !== "linear" && op !== "matmul") return undefined;
    const [left, stored, ...rest] = context.tensors(inputs);
    const size = sizeOf(outputs[0].shape);
    if (!fixed.has(inputs[1]) || stored.ndim !== 2 || stored.numel() * size === 0) return undefined;
    if (stored.dtype !== "float32" && stored.dtype !== "float64") return undefined;

    const isByRows = op === "linear" || Boolean(attrs.transposeB);
    const features = stored.size(isByRows ? 0 : 1);
    const isThin = size === features || features <= FEW_COLUMNS;
    if (isThin && isByRows) return undefined;
    const isTransposed = op === "matmul" && attrs.transposeA;
    if (isTransposed && features < MANY_COLUMNS) return undefined;
    const x = isTransposed ? left.transpose(-1, -2) : left;
    context.nameAfter(inputs[1]);
    const weight = once(`${isThin} ${isByRows} ${inputs[1]}`, () =>
      isThin ? stored.permute([1, 0]) : apply(ops.packWeight, [stored], { transposed: !isByRows }),
    );
    const { bias, residual, activation } = attrs;
    const epilogue = { bias, residual, activation };
    return isThin
      ? apply(ops.linear, [x, weight, ...rest], epilogue)
      : apply(ops.packedLinear, [x, weight, ...rest], { ...epilogue, features });
  });
  return known.size > 0 ? foldConstants(packed) : graph;
}
