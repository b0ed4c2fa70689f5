// Replacing products with fixed weights by integer ones.

import { apply, ops, asTensor, withTracer, type Tensor } from "../../autograd";
import { GraphError } from "../../kernels/base/errors";
import { sizeOf } from "../../kernels/base/shape";
import { MAX_INT8_DEPTH } from "../../kernels/signatures";
import type { Graph } from "../graph/graph";
import { lookUp, valuesOf, type GraphData, type Node } from "../graph/ir";
import { isOp } from "../graph/operators";
import { fixedTensors, fixedValues } from "./constants";
import { products } from "./epilogues";
import { rewrite } from "./match";

/** The least and the greatest value of the input of a product. */
export type Range = readonly [min: number, max: number];

/** The scale and the zero point of 256 levels that cover a range, widened to include 0. */
export function gridOf(min: Tensor, max: Tensor): [scale: Tensor, zero: Tensor] {
  const low = min.minimum(0);
  const scale = max.maximum(0).sub(low).div(255).maximum(1e-30);
  return [scale, low.neg().div(scale).round()];
}

/** A scale for each output channel of `weight`, for the levels -127 to 127. It broadcasts to `weight`. */
export function weightScalesOf(weight: Tensor): Tensor {
  const largest = weight.abs().amax([...weight.shape.keys()].slice(1), { keepDim: true });
  return largest.div(127).maximum(1e-30);
}

/** The nodes that multiply something by a weight, which is their second input. */
export function weightedProducts(graph: GraphData): Node[] {
  const [fixed, values] = [fixedValues({ ...graph, gradients: [] }), valuesOf(graph)];
  return graph.nodes.filter((node) => {
    const [x, weight] = node.inputs;
    if (!isOp(node, ...products) || fixed.has(x) || !fixed.has(weight)) return false;
    return (
      node.op !== "matmul" || (lookUp(values, weight).shape.length === 2 && !node.attrs.transposeA)
    );
  });
}

/** Whether the weight of a product is `[in, out]`, and not `[out, in]`. */
export const isTransposed = ({ op, attrs }: Node): boolean => op === "matmul" && !attrs.transposeB;

/** The products that have an int8 kernel. A grouped convolution has few weights, and would be slower. */
export function int8Products(graph: GraphData): Node[] {
  const values = valuesOf(graph);
  return weightedProducts(graph).filter((node) => {
    const [x, weight] = node.inputs.map((name) => lookUp(values, name));
    const depth = isTransposed(node) ? weight.shape[0] : sizeOf(weight.shape, 1);
    const isEmpty = sizeOf(x.shape) * sizeOf(weight.shape) === 0;
    return (
      x.dtype === "float32" && (node.attrs.groups ?? 1) === 1 && depth <= MAX_INT8_DEPTH && !isEmpty
    );
  });
}

function quantizeWeight(node: Node, stored: Tensor): [levels: Tensor, scales: Tensor] {
  const weight = isTransposed(node) ? stored.transpose(0, 1) : stored;
  const scales = weightScalesOf(weight);
  if (Number.isFinite(scales.sum().item()))
    return [weight.div(scales).round().to("int8"), scales.flatten()];
  throw new GraphError(
    `Node "${node.name}" cannot be quantized: its weight holds a NaN or an infinity.`,
  );
}

/**
 * Takes a graph that is optimized already, and so has its BatchNorms and scales in its weights. An
 * input for which `rangeOf` has nothing is measured on each run.
 */
export function quantizeProducts(
  graph: Graph,
  rangeOf: (node: Node) => Range | undefined = () => undefined,
): Graph {
  const ranges = new Map(int8Products(graph).map((node) => [node.name, rangeOf(node)]));
  const fixed = fixedTensors(graph);
  const shared = new Map<string, Tensor[]>();
  return rewrite(graph, (node, context) => {
    if (!isOp(node, ...products) || !ranges.has(node.name)) return undefined;
    const [x, , ...rest] = context.tensors(node.inputs);
    const [range, key] = [ranges.get(node.name), `${isTransposed(node)} ${node.inputs[1]}`];
    const weight =
      shared.get(key) ??
      withTracer(null, () => quantizeWeight(node, lookUp(fixed, node.inputs[1])));
    shared.set(key, weight);
    const grid = (min: Tensor, max: Tensor): Tensor[] =>
      gridOf(min, max).map((each, i) => (i ? each.to("uint8") : each));
    const levels = range
      ? withTracer(null, () => grid(asTensor(range[0], "float32"), asTensor(range[1], "float32")))
      : grid(x.amin(), x.amax());
    const inputs = [x, ...weight, ...levels, ...rest];
    const { bias, residual, activation } = node.attrs;
    return node.op === "conv"
      ? apply(ops.int8Conv, inputs, node.attrs)
      : apply(ops.int8Linear, inputs, { bias, residual, activation });
  });
}
