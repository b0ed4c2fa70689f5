// From any graph to the one that becomes C.

import { apply, type Tensor } from "../../autograd";
import { GraphError } from "../../kernels/base/errors";
import { sizeOf } from "../../kernels/base/shape";
import { optimize } from "../../passes/flows";
import type { Graph } from "../../passes/graph/graph";
import { countUses, opOf } from "../../passes/graph/ir";
import type { OpNode } from "../../passes/graph/operators";
import type { Rewriter } from "../../passes/graph/rewrite";
import { withoutGradientMarks } from "../../passes/plan/compile";
import { fuseElementwise } from "../../passes/rules/elementwise";
import { rewrite, soleProducer } from "../../passes/rules/match";
import { packWeights } from "../../passes/rules/packing";

/** Compiled code is a function of its inputs alone. */
function checkIsPure({ sources, updates, gradients, outputs }: Graph, used: Set<string>): void {
  const refuse = (what: string): GraphError =>
    new GraphError(`Only inference compiles to C, but the graph ${what}.`);
  if (gradients.length > 0) throw refuse(`sets the gradient of "${gradients[0].target}"`);
  if (updates.length > 0)
    throw refuse(`overwrites "${updates[0].target}", as a model in training mode does`);
  for (const { name, kind, shape } of sources) {
    if (!used.has(name) || sizeOf(shape) === 0) continue;
    if (kind === "grad") throw refuse(`reads the gradient "${name}"`);
    if (kind === "feed") throw refuse(`draws "${name}" anew on each run, as dropout does`);
  }
  if (outputs.length === 0) throw refuse("returns no tensor");
}

function isInput(name: string, context: Rewriter): boolean {
  const producer = context.producer(name);
  if (producer?.op === "reshape") return isInput(producer.inputs[0], context);
  return context.graph.sources.some((source) => source.name === name && source.kind === "input");
}

/**
 * A channels-last model is transposed on its way in and out. Where its last convolution adds the
 * input, adding that after the way out frees the transposed copy much sooner.
 */
function addInputLast(node: OpNode, context: Rewriter): Tensor | undefined {
  if (node.op !== "permute") return undefined;
  const conv = soleProducer(node.inputs[0], ["conv"], context);
  if (!conv?.attrs.residual) return undefined;
  const wayIn = context.producer(conv.inputs[conv.inputs.length - 1]);
  if (wayIn?.op !== "permute" || !isInput(wayIn.inputs[0], context)) return undefined;
  const [there, back] = [wayIn, node].map(({ attrs }) => attrs.dims);
  if (back.some((dim, i) => there[dim] !== i)) return undefined;
  const { activation } = conv.attrs;
  const factors = conv.inputs.slice(0, -1).map((name) => context.tensor(name));
  context.nameAfter(conv.name);
  const sum = apply(opOf(conv), factors, { ...conv.attrs, residual: false, activation: undefined })
    .permute(back)
    .add(context.tensor(wayIn.inputs[0]));
  return activation ? apply(opOf({ op: activation, name: node.name }), [sum], {}) : sum;
}

export function optimizeForC(original: Graph): Graph {
  const fused = optimize(withoutGradientMarks(original));
  checkIsPure(fused, new Set(countUses(fused).keys()));
  return packWeights(fuseElementwise(rewrite(fused, addInputLast)));
}
