// Attention as exporters write it out.

import { apply, broadcastShapes, broadcastsTo, ops, type Tensor } from "../../../../autograd";
import { sameShape } from "../../../../kernels/base/shape";
import { activeBackends } from "../../../../kernels/registry";
import { attentionCall } from "../../../../layers/functional/attention";
import { runAttention } from "../ops/attention";
import { dropoutRate } from "../ops/training";
import { areAlike, isLastAxis, numberIn } from "./formulas";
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
  op("Add", scores, "added"),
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

function attendAsWritten(call: MatchedCall): Tensor | undefined {
  const { tensors, nodes } = call;
  const { q, columns, v, added, seen, hidden } = tensors;
  const [queryScale, keyScale, scale, divisor, maskFill] = [
    ...[tensors.queryScale, tensors.keyScale, tensors.scale, tensors.divisor, tensors.fill],
  ].map((x) => (x ? (numberIn(x) ?? NaN) : 1));
  const total = (queryScale * keyScale * scale) / divisor;
  const given = added ?? seen ?? hidden;
  const axis = nodes.softmax?.int("axis", nodes.softmax.version < 13 ? 1 : -1) ?? NaN;
  const fits =
    areAlike(q, columns, v) &&
    [q, columns, v].every((x) => x.ndim >= 2 && x.numel() > 0) &&
    q.size(-1) === columns.size(-2) &&
    columns.size(-1) === v.size(-2) &&
    (axis === -1 ||
      (isLastAxis([axis], q) && q.ndim >= Math.max(columns.ndim, given?.ndim ?? 0))) &&
    Number.isFinite(total) &&
    !Number.isNaN(maskFill) &&
    (!given || given.dtype === (added ? q.dtype : "bool")) &&
    broadcastsTo(given?.shape.slice(-2) ?? [], [q.size(-2), columns.size(-1)]);
  if (!fits) return undefined;

  // PyTorch's attention gives zeros for a query that sees no key. Its exporters, which scale both the
  // queries and the keys, write that down for a `bool` mask, but leave it out for a float one.
  const isExported = Boolean(tensors.queryScale && tensors.keyScale && added);
  const mask = hidden ? hidden.logicalNot() : given;
  const factors = factorsOf(call, mask);
  if (!areAlike(...factors)) return undefined;
  const [inputs, settings] = attentionCall(factors, mask, {
    scale: total,
    causal: false,
    zeroMaskedRows: isExported || nodes.guard !== undefined,
    zeroNanRows: nodes.guard !== undefined,
    dropout: nodes.dropout ? dropoutRate(nodes.dropout) : 0,
  });
  const attrs = { ...settings, maskFill };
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
  { type: "MatMul", pattern: op("MatMul", weights, heads("v")), run: attendAsWritten },
  {
    type: "Attention",
    pattern: labelled("attention", "Attention", "q", heads("k"), heads("v")),
    run: attendToGroups,
  },
];
