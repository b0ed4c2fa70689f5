// Attention as exporters write it out.

import { apply, broadcastShapes, broadcastsTo, ops, type Tensor } from "../../../../autograd";
import { sameShape } from "../../../../kernels/base/shape";
import { activeBackends } from "../../../../kernels/registry";
import { attentionCall } from "../../../../layers/functional/attention";
import { runAttention } from "../ops/attention";
import { dropoutRate } from "../ops/training";
import { areAlike, numberIn } from "./formulas";
import {
  both,
  either,
  labelled,
  madeFrom,
  maybe,
  op,
  setting,
  type Fusion,
  type MatchedCall,
  type Pattern,
} from "./patterns";

/** Grouped heads are repeated along a new axis, which is then merged with that of the heads. */
const heads = (name: string): Pattern =>
  madeFrom(name, op("Reshape", both(`${name}Runs`, op("Expand", `${name}Shared`))));

/** The second exporter merges the batch with the heads while it transposes the keys. */
const keyColumns = madeFrom(
  "columns",
  either(
    labelled("transpose", "Transpose", heads("k")),
    op("Reshape", labelled("transpose", "Transpose", both("merged", op("Reshape", heads("k"))))),
  ),
);

const scaled = (name: string, x: Pattern): Pattern =>
  maybe((inner) => op("Mul", inner, setting(name)), x);
const product = op("MatMul", scaled("queryScale", "q"), scaled("keyScale", keyColumns));
const scores = either(op("Div", product, setting("divisor")), scaled("scale", product));
const masked = either(
  op("Add", either(op("Add", scores, "bias"), scores), "added"),
  op("Where", "seen", scores, setting("fill")),
  op("Where", "hidden", setting("fill"), scores),
  scores,
);
const softmax = labelled("softmax", "Softmax", masked);
const guarded = either(op("Where", labelled("guard", "IsNaN", softmax), 0, softmax), softmax);
const weights = maybe((inner) => labelled("dropout", "Dropout", inner), guarded);

/** The keys or the values `name`, with one head for each group if they were repeated. */
function sharedHeads({ tensors }: MatchedCall, name: string): Tensor | undefined {
  const [x, runs, shared] = ["", "Runs", "Shared"].map((suffix) => tensors[name + suffix]);
  if (!runs || runs.ndim < 4 || !sameShape(shared.shape, runs.shape.with(-3, 1))) return undefined;
  const repeated = runs.shape.toSpliced(-4, 2, runs.size(-4) * runs.size(-3));
  return sameShape(x.shape, repeated) ? shared.squeeze(-3) : undefined;
}

/** `[..., keys, d]`, if possible from the value that was transposed. */
function keyRows({ tensors: { columns, k, merged }, nodes }: MatchedCall): Tensor {
  const swapped = (list: readonly number[]): number[] =>
    list.toSpliced(-2, 2, ...list.slice(-2).reverse());
  const order = swapped(nodes.transpose?.ints("perm", []) ?? []);
  if (order.length === 0) return columns.transpose(-1, -2);
  const isKept = order.every((dim, i) => dim === i);
  if (!merged) return isKept ? k : k.permute(order);
  const isUndone =
    sameShape(k.shape, swapped(columns.shape)) &&
    sameShape(merged.shape.slice(-2), k.shape.slice(-2));
  return isKept && isUndone ? k : columns.transpose(-1, -2);
}

/** q, k and v with one batch shape, in which only the heads of k and v may be fewer. */
function factorsOf(call: MatchedCall, mask: Tensor | undefined): Tensor[] {
  const { q, v } = call.tensors;
  const k = keyRows(call);
  const operands = mask ? [q, k, v, mask] : [q, k, v];
  const batch = broadcastShapes(
    "it",
    operands.map(({ shape }) => ({ shape: shape.slice(0, -2) })),
  );
  const [keys, values] = ["k", "v"].map((name) => sharedHeads(call, name));
  const isWhole = (x: Tensor): boolean => sameShape(x.shape.slice(0, -2), batch);
  const isGrouped = keys && values && k === call.tensors.k && keys.size(-3) === values.size(-3);
  if (isGrouped && [q, k, v].every(isWhole)) return [q, keys, values];
  return [q, k, v].map((x) => (isWhole(x) ? x : x.expand([...batch, ...x.shape.slice(-2)])));
}

/** Whether the products are of float matrices that fit, and the softmax between them is over the keys. */
function isOverKeys({ tensors, nodes: { softmax } }: MatchedCall): boolean {
  const { q, columns, v } = tensors;
  if (!softmax || !areAlike(q, columns, v)) return false;
  const terms = [q, columns, tensors.bias, tensors.added, tensors.seen, tensors.hidden];
  const rank = Math.max(...terms.map((x) => x?.ndim ?? 0));
  return (
    [q, columns, v].every((x) => x.ndim >= 2 && x.numel() > 0) &&
    q.size(-1) === columns.size(-2) &&
    columns.size(-1) === v.size(-2) &&
    [-1, rank - 1].includes(softmax.int("axis", softmax.version < 13 ? 1 : -1))
  );
}

/** One mask as the operator takes it, if there is any. A bias is one of relative positions, say. */
function maskOf({ tensors: { bias, added, seen, hidden } }: MatchedCall): Tensor | undefined {
  return bias?.add(added) ?? added ?? seen ?? hidden?.logicalNot();
}

/** A setting that is left out is `fallback`. One that is not a known number is NaN. */
const numberOr = (x: Tensor | undefined, fallback: number): number =>
  x ? (numberIn(x) ?? NaN) : fallback;

/**
 * PyTorch's attention gives zeros for a query that sees no key. Its exporters, which scale both the
 * queries and the keys, write that down for a `bool` mask, but leave it out for a float one.
 */
const lacksGuard = ({ tensors, nodes }: MatchedCall): boolean =>
  !nodes.guard && Boolean(tensors.queryScale && tensors.keyScale && tensors.added);

const dropoutOf = ({ nodes }: MatchedCall): number =>
  nodes.dropout ? dropoutRate(nodes.dropout) : 0;

function attendAsWritten(call: MatchedCall): Tensor | undefined {
  const { tensors, nodes } = call;
  const { q, columns, added, queryScale, keyScale } = tensors;
  const factor = numberOr(queryScale, 1) * numberOr(keyScale, 1) * numberOr(tensors.scale, 1);
  const scale = factor / numberOr(tensors.divisor, 1);
  const maskFill = numberOr(tensors.fill, -Infinity);
  if (!isOverKeys(call) || !Number.isFinite(scale) || Number.isNaN(maskFill)) return undefined;
  const mask = maskOf(call);
  if (mask && mask.dtype !== (added ? q.dtype : "bool")) return undefined;
  if (mask && !broadcastsTo(mask.shape.slice(-2), [q.size(-2), columns.size(-1)])) return undefined;
  const factors = factorsOf(call, mask);
  if (!areAlike(...factors)) return undefined;

  const zeroNanRows = nodes.guard !== undefined;
  const zeroMaskedRows = zeroNanRows || lacksGuard(call);
  const dropout = dropoutOf(call);
  const settings = { scale, causal: false, zeroMaskedRows, zeroNanRows, dropout };
  const [inputs, others] = attentionCall(factors, mask, settings);
  const attrs = { ...others, maskFill };
  // A backend without the kernel is still quick at the products.
  return activeBackends()[0].kernels.attention
    ? apply(ops.attention, inputs, attrs)
    : ops.attentionFromPrimitives(inputs, attrs);
}

/** The second exporter repeats grouped heads for the Attention operator too, which needs no copies. */
function attendToGroups(call: MatchedCall): Tensor | undefined {
  const [k, v] = ["k", "v"].map((name) => sharedHeads(call, name));
  const { attention } = call.nodes;
  if (!attention || attention.has(4) || k?.ndim !== 4 || k.size(1) !== v?.size(-3))
    return undefined;
  const grouped = attention.withInputs(attention.values.toSpliced(1, 2, k, v), attention.version);
  return runAttention(grouped)[0];
}

export const attentionFusions: readonly Fusion[] = [
  {
    type: "MatMul",
    pattern: op("MatMul", weights, heads("v")),
    isNeeded: (call) => lacksGuard(call) || dropoutOf(call) > 0,
    run: attendAsWritten,
  },
  {
    type: "Attention",
    pattern: labelled("attention", "Attention", "q", heads("k"), heads("v")),
    run: attendToGroups,
  },
];
