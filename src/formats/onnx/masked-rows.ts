// PyTorch's attention gives zeros for a query that sees no key, as in a batch that is padded on the left.
// Its exporters write that down for a `bool` mask, but leave it out for a float one, which gives NaN.

import { withTracer, type Tensor } from "../../../autograd";
import { countReads, type OnnxGraph, type OnnxNode } from "./graph";
import type { Operator } from "./operator";
import { operatorOf } from "./registry";
import { isKnown } from "./values";

/** What runs in place of a node. */
export interface Replacement {
  readonly node: OnnxNode;
  readonly operator: Operator;
}

/** `x` with zeros for the queries from which `mask` hides every key. */
function withZeroRows(x: Tensor, mask: Tensor): Tensor {
  if (mask.ndim === 0) return x;
  const blind = (): Tensor => mask.eq(-Infinity).all(-1, { keepDim: true });
  if (isKnown(mask) && withTracer(null, () => !blind().any().item())) return x;
  return x.maskedFill(blind(), 0);
}

/**
 * Such a query sees every key instead, and its result is then zeroed. The steps in between stay as
 * they are, so that they can still be fused, and any other NaN still shows.
 */
function replacementsFor(sum: OnnxNode, product: OnnxNode): [OnnxNode, Replacement][] {
  const add: Operator["run"] = (node) => {
    const inputs = [node.input(0), withZeroRows(node.input(1), node.input(1))];
    return operatorOf(sum).run(node.withInputs(inputs, node.version));
  };
  const multiply: Operator["run"] = (node) => {
    const y = operatorOf(product).run(node.withInputs(node.values.slice(0, 2), node.version));
    return withZeroRows([y].flat()[0] as Tensor, node.input(2));
  };
  const withMask = { ...product, inputs: [...product.inputs, sum.inputs[1]] };
  return [
    [sum, { node: sum, operator: { since: 1, run: add } }],
    [product, { node: withMask, operator: { since: 1, run: multiply } }],
  ];
}

/** For each `scaled_dot_product_attention` with a float mask, the nodes that have to run differently. */
export function maskedRowFixes(graph: OnnxGraph): Map<OnnxNode, Replacement> {
  const { nodes } = graph;
  const producers = new Map(nodes.map((node) => [node.outputs[0], node]));
  const reads = countReads(graph);
  /** The node of `type` that computes an input of `reader`, and for no other. */
  const before = (reader: OnnxNode | undefined, type: string, slot = 0): OnnxNode | undefined => {
    const name = reader?.inputs[slot] ?? "";
    const node = producers.get(name);
    return node?.type === type && !node.domain && reads.get(name) === 1 ? node : undefined;
  };
  const fixes = nodes.flatMap((product) => {
    if (product.type !== "MatMul" || product.domain || product.inputs.length !== 2) return [];
    const softmax = before(before(product, "Dropout") ?? product, "Softmax");
    const sum = before(softmax, "Add");
    const scores = before(sum, "MatMul");
    // The exporters scale both the queries and the keys, by the root of the scale.
    if (!softmax || !sum || !before(scores, "Mul") || !before(scores, "Mul", 1)) return [];
    return softmax.attributes.get("axis")?.value === -1n ? replacementsFor(sum, product) : [];
  });
  return new Map(fixes);
}
