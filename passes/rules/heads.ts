// Having attention read and write its heads where the projections have them.

import { apply, applyAll, ops, type Tensor } from "../../autograd";
import { sameShape, sizeOf } from "../../kernels/base/shape";
import { swapHeads } from "../../kernels/geometry/attention";
import type { Graph } from "../graph/graph";
import { opOf } from "../graph/ir";
import type { OpNode } from "../graph/operators";
import type { Rewriter } from "../graph/rewrite";
import { cancelLayoutChanges } from "./layout";
import { rewrite } from "./match";
import { wholeOf } from "./pieces";

/** The value `[..., tokens, heads, width]` that was permuted to give `name`, if there is one. */
function tokensFirstOf(name: string, context: Rewriter): string | undefined {
  const producer = context.producer(name);
  if (producer?.op !== "permute") return undefined;
  const { dims } = producer.attrs;
  return dims.length >= 3 && sameShape(swapHeads(dims), [...dims.keys()])
    ? producer.inputs[0]
    : undefined;
}

const swapped = (x: Tensor): Tensor => x.transpose(-3, -2);

/** Moves the permute before a rotary embedding to after it, where attention can take it in. */
function rotateFirst(node: OpNode<"rotary">, context: Rewriter): Tensor | undefined {
  const x = tokensFirstOf(node.inputs[0], context);
  if (!x || context.uses(node.inputs[0]) > 1) return undefined;
  const tables = context.tensors(node.inputs.slice(1));
  if (tables.some((table) => table.ndim >= 3 && table.size(-3) !== 1)) return undefined;
  const perToken = tables.map((table) =>
    table.reshape(swapHeads([...(table.ndim < 3 ? [1] : []), ...table.shape])),
  );
  return swapped(apply(ops.rotary, [context.tensor(x), ...perToken], node.attrs));
}

/** One projection that holds q, k and v. */
interface Joint {
  /** `[..., tokens, heads + 2 * kvHeads, width]` */
  readonly joined: Tensor;
  /** Takes another such tensor apart as the graph does, so that the gradient of that undoes it. */
  split(joined: Tensor): Tensor[];
}

function unreshaped(name: string, context: Rewriter): string {
  const view = context.producer(name);
  return view?.op === "reshape" ? view.inputs[0] : name;
}

/** A projection that is cut along its features, before each part is split into heads. */
function cutProjection(factors: readonly string[], context: Rewriter): Joint | undefined {
  const shapes = factors.map((name) => swapHeads(context.value(name).shape));
  const [q, k, v] = shapes;
  const stored = factors.map((name) => tokensFirstOf(name, context));
  if (!stored.every((name) => name !== undefined)) return undefined;
  const parts = stored.map((name) => unreshaped(name, context));
  const whole = wholeOf(parts, context.value(parts[0]).shape.length - 1, context);
  const widths = shapes.map((shape) => sizeOf(shape.slice(-2)));
  const [heads, kvHeads] = [q, k].map((shape) => shape[shape.length - 2]);
  const isSplitByHeads =
    [k, v].every((shape) => sameShape(shape, q.with(-2, kvHeads))) &&
    parts.every((name, i) => context.value(name).shape.at(-1) === widths[i] && widths[i] > 0);
  if (!whole || !isSplitByHeads) return undefined;
  const split = (joined: Tensor): Tensor[] => {
    const cut = joined.reshape(context.value(whole).shape).split(widths, -1);
    return cut.map((part, i) => swapped(part.reshape(shapes[i])));
  };
  return { joined: context.tensor(whole).reshape(q.with(-2, heads + 2 * kvHeads)), split };
}

/** From `[batch, tokens, 3, heads, width]` to a stack of q, k and v, as vision transformers have it. */
const STACKING = [2, 0, 3, 1, 4];

function stackedProjection(factors: readonly string[], context: Rewriter): Joint | undefined {
  const parts = factors.map((name) => unreshaped(name, context));
  const stack = context.producer(wholeOf(parts, 0, context) ?? "");
  if (stack?.op !== "permute" || !sameShape(stack.attrs.dims, STACKING)) return undefined;
  const [, ...each] = stack.outputs[0].shape;
  const isOne = (name: string): boolean => sameShape(context.value(name).shape, each);
  if (sizeOf(each) === 0 || !factors.every(isOne)) return undefined;
  const stored = context.tensor(stack.inputs[0]);
  const split = (joined: Tensor): Tensor[] =>
    joined.reshape(stored.shape).permute(STACKING).unbind();
  return { joined: stored.flatten(2, 3), split };
}

/** Whether q has its tokens first, and k and v do too, or have one head and so either layout. */
function haveTokensFirst(factors: readonly string[], context: Rewriter): boolean {
  return factors.every(
    (name, i) => tokensFirstOf(name, context) ?? (i > 0 && context.value(name).shape.at(-3) === 1),
  );
}

/** Wraps the operator in permutes, which then cancel with those around it. */
function attendInPlace(
  node: OpNode<"attention" | "attentionGrad">,
  context: Rewriter,
): Tensor[] | undefined {
  const first = node.op === "attention" ? 0 : 1;
  const factors = node.inputs.slice(first, first + 3);
  if (node.attrs.tokensFirst) return undefined;
  const joint = cutProjection(factors, context) ?? stackedProjection(factors, context);
  if (!joint && !haveTokensFirst(factors, context)) return undefined;
  const inputs = context.tensors(node.inputs).map((x, i) => {
    if (i >= first + 3) return x;
    return joint && i >= first ? joint.joined : swapped(x);
  });
  const joinedKvHeads = joint && context.tensor(factors[1]).size(-3);
  const results = applyAll(opOf(node), inputs, { ...node.attrs, tokensFirst: true, joinedKvHeads });
  return joint && node.op === "attentionGrad" ? joint.split(results[0]) : results.map(swapped);
}

/** Removes the permutes around attention and its gradient, and the slices of a joint projection. */
export function attendToHeadsInPlace(graph: Graph): Graph {
  if (!graph.nodes.some(({ op }) => op === "attention" || op === "attentionGrad")) return graph;
  const wrapped = rewrite(graph, (node, context) => {
    if (node.op === "rotary") return rotateFirst(node, context);
    return node.op === "attention" || node.op === "attentionGrad"
      ? attendInPlace(node, context)
      : undefined;
  });
  return cancelLayoutChanges(wrapped);
}
