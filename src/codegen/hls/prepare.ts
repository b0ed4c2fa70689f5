// The passes that leave a graph with only the operators that have a form in fixed point.

import { apply, ops, type Tensor } from "../../../autograd";
import { activate } from "../../../autograd/ops/epilogue";
import { unrolled } from "../../../autograd/ops/recurrent";
import { isFloat } from "../../../kernels/base/dtype";
import { GraphError } from "../../../kernels/base/errors";
import type { Epilogue } from "../../../kernels/signatures";
import { optimize } from "../../../passes/flows";
import type { Graph } from "../../../passes/graph/graph";
import { opOf } from "../../../passes/graph/ir";
import { isOp, type OpNode } from "../../../passes/graph/operators";
import type { Rewriter } from "../../../passes/graph/rewrite";
import { withoutGradientMarks } from "../../../passes/plan/compile";
import { fixedValues, foldConstants } from "../../../passes/rules/constants";
import { fuseElementwise } from "../../../passes/rules/elementwise";
import { rewrite, ruleOf } from "../../../passes/rules/match";
import type { Kind } from "./config";

/** What a straight-through gradient leaves behind. In fixed point there is no NaN to keep. */
const withoutStraightThrough = ruleOf([[["add", "y", ["sub", "x", "x"]], "y"]]);

const WITH_EPILOGUES = ["linear", "matmul", "conv", "batchNorm"] as const;

/** With a weight, it is a dense layer. Other factors make an elementwise product and a sum. */
function matrixProduct(
  { op, attrs }: OpNode<"linear" | "matmul">,
  [a, b]: readonly Tensor[],
  hasWeight: boolean,
  bias: readonly Tensor[],
): Tensor {
  const left = op === "matmul" && attrs.transposeA ? a.transpose(-1, -2) : a;
  const right = op === "linear" || attrs.transposeB ? b : b.transpose(-1, -2);
  if (hasWeight) return apply(ops.linear, [left, right, ...bias], { bias: bias.length > 0 });
  return left
    .unsqueeze(-2)
    .mul(right.ndim > 2 ? right.unsqueeze(-3) : right)
    .sum(-1);
}

function normalized([x, ...vectors]: readonly Tensor[], eps: number): Tensor {
  const [weight, bias, mean, variance] = vectors.slice(0, 4).map((each) => ops.perChannel(each, x));
  const scale = weight.div(variance.add(eps).sqrt());
  return x.mul(scale).add(bias.sub(mean.mul(scale)));
}

/** A product with at most a fixed bias, or a BatchNorm, and then the rest of its epilogue. */
function withEpilogueApart(
  node: OpNode<(typeof WITH_EPILOGUES)[number]>,
  inputs: readonly Tensor[],
  isFixed: readonly boolean[],
): Tensor | undefined {
  const { op, attrs } = node;
  const { bias, residual, activation }: Epilogue = attrs;
  const hasWeight = isFixed[1] && (op === "conv" || inputs[1].ndim === 2);
  const own = bias && hasWeight && isFixed[2] ? [inputs[2]] : [];
  const isBiasApart = bias && own.length === 0;
  const isPlain = !isBiasApart && !residual && !activation;
  if (isPlain && (op === "conv" || (op === "linear" && hasWeight))) return undefined;
  const plain = { ...attrs, bias: own.length > 0, residual: false, activation: undefined };
  let y =
    op === "batchNorm"
      ? normalized(inputs, attrs.eps)
      : op === "conv"
        ? apply(opOf(node), [inputs[0], inputs[1], ...own], plain)
        : matrixProduct(node, inputs, hasWeight, own);
  if (isBiasApart) y = y.add(op === "conv" ? ops.perChannel(inputs[2], y) : inputs[2]);
  return activate(activation, residual ? y.add(inputs[inputs.length - 1]) : y);
}

function expanded(
  node: OpNode,
  context: Rewriter,
  fixed: ReadonlySet<string>,
): Tensor | Tensor[] | undefined {
  if (fixed.has(node.name) || !isOp(node, "recurrent", "div", ...WITH_EPILOGUES)) return undefined;
  const inputs = context.tensors(node.inputs);
  const isFixed = node.inputs.map((name) => fixed.has(name));
  if (node.op === "recurrent") {
    const outputs = unrolled(inputs, node.attrs);
    // Nothing reads the last output, which is for the gradient.
    return [...outputs, outputs[0]];
  }
  if (node.op !== "div") return withEpilogueApart(node, inputs, isFixed);
  const [x, divisor] = inputs;
  return isFixed[1] && isFloat(x.dtype) ? x.mul(divisor.reciprocal()) : undefined;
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
