// The passes that leave a graph with only the operators that have a form in fixed point.

import { apply, ops, type Tensor } from "../../../autograd";
import { unrolled } from "../../../autograd/ops/recurrent";
import { GraphError } from "../../../kernels/errors";
import type { RecurrentAttrs } from "../../../kernels/signatures";
import { optimize } from "../../../passes/flows";
import type { Graph } from "../../../passes/graph/graph";
import type { Node } from "../../../passes/graph/ir";
import type { Rewriter } from "../../../passes/graph/rewrite";
import { withoutGradientMarks } from "../../../passes/plan/compile";
import { fixedValues, foldConstants } from "../../../passes/rules/constants";
import { fuseElementwise } from "../../../passes/rules/elementwise";
import { rewrite, ruleOf } from "../../../passes/rules/match";
import type { Kind } from "./config";

/** What a straight-through gradient leaves behind. In fixed point there is no NaN to keep. */
const withoutStraightThrough = ruleOf([[["add", "y", ["sub", "x", "x"]], "y"]]);

function expanded(
  node: Node,
  context: Rewriter,
  fixed: ReadonlySet<string>,
): Tensor | Tensor[] | undefined {
  const { op, attrs } = node;
  if (fixed.has(node.name) || !["recurrent", "batchNorm", "div", "matmul"].includes(op))
    return undefined;
  const inputs = node.inputs.map((name) => context.tensor(name));
  const [x, other] = inputs;
  if (op === "recurrent") {
    const outputs = unrolled(inputs, attrs as unknown as RecurrentAttrs);
    // Nothing reads the last output, which is for the gradient.
    return [...outputs, outputs[0]];
  }
  if (op === "batchNorm") {
    const [weight, bias, mean, variance] = inputs
      .slice(1)
      .map((each) => each.reshape([-1, ...x.shape.slice(2).map(() => 1)]));
    const scale = weight.div(variance.add(attrs.eps as number).sqrt());
    return x.mul(scale).add(bias.sub(mean.mul(scale)));
  }
  if (op === "div")
    return fixed.has(node.inputs[1]) && x.dtype.startsWith("float")
      ? x.mul(other.reciprocal())
      : undefined;
  const [left, right] = [
    attrs.transposeA ? x.transpose(-1, -2) : x,
    attrs.transposeB ? other : other.transpose(-1, -2),
  ];
  if (fixed.has(node.inputs[1]) && right.ndim === 2) return apply(ops.linear, [left, right], {});
  return left.unsqueeze(-2).mul(right.unsqueeze(-3)).sum(-1);
}

/** The graph, and the kind of layer that each of the original nodes which were expanded had. */
export function prepare(
  owner: string,
  original: Graph,
): { graph: Graph; kinds: Record<string, Kind> } {
  const [changed] = [
    ...original.updates.map(({ target }) => target),
    ...original.sources.flatMap(({ kind, name }) => (kind === "feed" ? name : [])),
  ];
  if (changed)
    throw new GraphError(
      `${owner} expects a model in evaluation mode, but this one changes or draws "${changed}".`,
    );
  const plain = rewrite(withoutGradientMarks(original), withoutStraightThrough);
  const simple = optimize(plain, ["simplify", "recognizeActivations"]);
  const kinds: Record<string, Kind> = Object.create(null);
  for (const { name, op, inputs } of simple.nodes) {
    if (op === "batchNorm" || op === "recurrent") kinds[name] = op;
    if (op === "recurrent") kinds[inputs[0]] = op;
  }
  const fixed = fixedValues(simple);
  const graph = fuseElementwise(
    foldConstants(rewrite(simple, (node, context) => expanded(node, context, fixed))),
  );
  return { graph, kinds };
}
