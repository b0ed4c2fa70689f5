// The sizes of an attention problem, with the batch and the heads as one dimension.

import { sizeOf, type Spec } from "../base/shape";

export interface AttentionSizes {
  /** The heads of `k` and `v` in the whole batch, and how many heads of `q` share each. */
  readonly kvHeads: number;
  readonly group: number;
  readonly queries: number;
  readonly keys: number;
  readonly depth: number;
  readonly valueDepth: number;
}

export function attentionSizes(q: Spec, k: Spec, v: Spec): AttentionSizes {
  const leading = q.shape.length - 2;
  const kvHeads = sizeOf(k.shape, 0, leading);
  const group = kvHeads === 0 ? 0 : sizeOf(q.shape, 0, leading) / kvHeads;
  const [queries, depth] = q.shape.slice(leading);
  const [keys, valueDepth] = v.shape.slice(leading);
  return { kvHeads, group, queries, keys, depth, valueDepth };
}
