// Attention, and rotary position embeddings.

import { arange, badShape, cat, type Tensor } from "../../../../autograd";
import * as F from "../../../../layers/functional";
import { turnPairs } from "../../../../layers/functional/rotary";
import type { NodeCall, OperatorTable } from "../operator";

/** `[batch, heads, length, size]`, from that or from `[batch, length, heads * size]`. */
function splitHeads(node: NodeCall, index: number, attribute: string): Tensor {
  const x = node.input(index);
  if (x.ndim === 4) return x;
  if (x.ndim !== 3) throw badShape("it", "three or four dimensions", x);
  return x.unflatten(2, [node.int(attribute), -1]).transpose(1, 2);
}

const likeFirstInput = (node: NodeCall, y: Tensor): Tensor =>
  node.input(0).ndim === 4 ? y : y.transpose(1, 2).flatten(2);

/** The conditions under which a query may see a key, each of which broadcasts to the scores. */
function visibility(node: NodeCall, queries: number, keys: number, causal: boolean): Tensor[] {
  const lengths = node.optional(6)?.reshape([-1, 1, 1, 1]);
  const [left, right] = [node.int("left_window_size", -1), node.int("right_window_size", -1)];
  const ahead = causal ? 0 : right;
  const conditions = lengths ? [arange(keys).lt(lengths)] : [];
  if (left < 0 && ahead < 0) return conditions;
  // The queries come after the past keys, or at the end of the keys that are not padding.
  const offset = lengths?.sub(queries) ?? node.optional(4)?.size(2) ?? 0;
  const distance = arange(keys).sub(arange(queries).unsqueeze(1).add(offset));
  if (ahead >= 0) conditions.push(distance.le(ahead));
  if (left >= 0) conditions.push(distance.ge(-left));
  return conditions;
}

/** One mask for all of that: `bool`, or to be added to the scores. */
function maskOf(node: NodeCall, q: Tensor, keys: number, causal: boolean): Tensor | undefined {
  let mask = node.optional(3);
  if (mask && mask.dtype !== "bool") mask = mask.to(q.dtype);
  if (mask && mask.size(-1) < keys && (node.version > 23 || mask.size(-1) > 1)) {
    const value = mask.dtype === "bool" ? 0 : -Infinity;
    mask = F.pad(mask, [0, keys - mask.size(-1)], { value });
  }
  for (const visible of visibility(node, q.shape[2], keys, causal)) {
    if (!mask) mask = visible;
    else mask = mask.dtype === "bool" ? mask.logicalAnd(visible) : mask.where(visible, -Infinity);
  }
  return mask;
}

export function runAttention(node: NodeCall): Tensor[] {
  const q = splitHeads(node, 0, "q_num_heads");
  const [k, v] = [1, 2].map((index) => {
    const [past, fresh] = [node.optional(index + 3), splitHeads(node, index, "kv_num_heads")];
    return past ? cat([past, fresh], 2) : fresh;
  });
  const scale = node.float("scale", 1 / Math.sqrt(q.shape[3]));
  const [cap, causal] = [node.float("softcap", 0), node.flag("is_causal")];
  if (cap <= 0 && !node.wants(3)) {
    const isCausal = causal && !node.has(4) && !node.has(6);
    const attnMask = maskOf(node, q, k.shape[2], causal && !isCausal);
    const y = F.scaledDotProductAttention(q, k, v, { attnMask, isCausal, scale, enableGqa: true });
    return [likeFirstInput(node, y), k, v];
  }
  const [keys, values] = [k, v].map((x) => x.repeatInterleave(q.shape[1] / x.shape[1], 1));
  const scores = q.matmul(keys.transpose(2, 3)).mul(scale);
  const capped = cap > 0 ? scores.div(cap).tanh().mul(cap) : scores;
  const mask = maskOf(node, q, k.shape[2], causal);
  const masked = mask?.dtype === "bool" ? capped.where(mask, -Infinity) : capped.add(mask ?? 0);
  const blind = masked.eq(-Infinity).all(-1, { keepDim: true });
  const weights = masked.maskedFill(blind, 0).softmax(-1).maskedFill(blind, 0);
  const stage = [capped, capped, masked, weights][node.int("qk_matmul_output_mode", 0)];
  return [likeFirstInput(node, weights.matmul(values)), k, v, stage];
}

function rotaryEmbedding(node: NodeCall): Tensor {
  const x = splitHeads(node, 0, "num_heads");
  const width = node.int("rotary_embedding_dim", 0) || x.shape[3];
  const positions = node.optional(3);
  const [cos, sin] = [node.input(1), node.input(2)].map((table) => {
    if (table.size(-1) * 2 !== width) throw badShape("it", `angles for ${width} features`, table);
    return (positions ? F.embedding(positions, table) : table).unsqueeze(1).to(x.dtype);
  });
  return likeFirstInput(node, turnPairs(x, cos, sin, node.flag("interleaved")));
}

export const attentionOperators: OperatorTable = {
  Attention: { since: 23, run: runAttention },
  RotaryEmbedding: { since: 23, run: rotaryEmbedding },
};
