// Having attention read and write its heads where the projections have them.

import { apply, applyAll, ops, type Tensor } from "../../autograd";
import { sameShape } from "../../kernels/base/shape";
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
  if (tables[0].ndim >= 3 && tables[0].size(-3) !== 1) return undefined;
  const perToken = tables.map((table) =>
    table.reshape(swapHeads([...(table.ndim < 3 ? [1] : []), ...table.shape])),
  );
  return swapped(apply(ops.rotary, [context.tensor(x), ...perToken], node.attrs));
}

/** The one projection that q, k and v, with their tokens first, are the three parts of. */
function jointProjection(factors: readonly string[], context: Rewriter): Tensor | undefined {
  const [q, k, v] = factors.map((name) => context.value(name).shape);
  const parts = factors.map((name) => {
    const view = context.producer(name);
    return view?.op === "reshape" ? view.inputs[0] : name;
  });
  const [heads, width] = q.slice(-2);
  const part = context.value(parts[0]).shape;
  const whole = wholeOf(parts, part.length - 1, context);
  const kvHeads = k[k.length - 2];
  const isSplitByHeads =
    sameShape(k, q.with(-2, kvHeads)) &&
    sameShape(k, v) &&
    parts.every((name, i) => context.value(name).shape.at(-1) === (i ? kvHeads : heads) * width);
  return whole && isSplitByHeads && kvHeads * width > 0
    ? context.tensor(whole).reshape(q.with(-2, heads + 2 * kvHeads))
    : undefined;
}

/** Wraps the operator in permutes, which then cancel with those around it. */
function attendInPlace(
  node: OpNode<"attention" | "attentionGrad">,
  context: Rewriter,
): Tensor[] | undefined {
  const first = node.op === "attention" ? 0 : 1;
  const stored = node.inputs.slice(first, first + 3).map((name) => tokensFirstOf(name, context));
  if (node.attrs.tokensFirst || !stored.every((name) => name !== undefined)) return undefined;
  const joined = jointProjection(stored, context);
  const joinedKvHeads = joined && context.tensor(stored[1]).size(-2);
  const inputs = [
    ...context.tensors(node.inputs.slice(0, first)).map(swapped),
    ...stored.map((name) => joined ?? context.tensor(name)),
    ...context.tensors(node.inputs.slice(first + 3)),
  ];
  const results = applyAll(opOf(node), inputs, { ...node.attrs, tokensFirst: true, joinedKvHeads });
  if (node.op === "attention" || !joined) return results.map(swapped);
  // These are the slices that the projection was cut into, so that joining them undoes them.
  const parts = context.tensors(stored);
  const widths = parts.map((part) => part.size(-2) * part.size(-1));
  const gradients = results[0].flatten(-2).split(widths, -1);
  return gradients.map((gradient, i) => swapped(gradient.reshape(parts[i].shape)));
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
