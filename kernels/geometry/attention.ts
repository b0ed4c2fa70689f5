// The sizes of an attention problem, however its operands are laid out.

import { sizeOf, type Shape, type Spec } from "../base/shape";
import type { AttentionAttrs } from "../signatures";

export interface AttentionSizes {
  readonly samples: number;
  /** The heads of `k` and `v` in a sample, and how many heads of `q` share each. */
  readonly kvHeads: number;
  readonly group: number;
  readonly queries: number;
  readonly keys: number;
  readonly depth: number;
  readonly valueDepth: number;
}

/** `[..., tokens, heads, width]` as `[..., heads, tokens, width]`, or the reverse. */
export function swapHeads(shape: Shape): Shape {
  return shape.toSpliced(-3, 2, ...shape.slice(-3, -1).reverse());
}

/** The shapes of `q`, `k` and `v` as three tensors `[..., heads, tokens, width]`. */
export function factorShapes(inputs: readonly Spec[], attrs: AttentionAttrs): Shape[] {
  const { tokensFirst, joinedKvHeads } = attrs;
  return inputs.slice(0, 3).map(({ shape: stored }, i) => {
    if (!tokensFirst) return stored;
    const shape = swapHeads(stored);
    if (!joinedKvHeads) return shape;
    return shape.with(-3, i === 0 ? shape[shape.length - 3] - 2 * joinedKvHeads : joinedKvHeads);
  });
}

/** Takes the results of {@link factorShapes}. */
export function attentionSizes([q, k, v]: readonly Shape[]): AttentionSizes {
  const [heads = 1, kvHeads = 1] = [q.at(-3), k.at(-3)];
  const group = kvHeads === 0 ? 0 : heads / kvHeads;
  const [[queries, depth], [keys, valueDepth]] = [q.slice(-2), v.slice(-2)];
  return { samples: sizeOf(q.slice(0, -3)), kvHeads, group, queries, keys, depth, valueDepth };
}
