// Attention as a command.

import { attentionSizes } from "../../geometry/attention";
import { broadcastStrides, type Spec } from "../../base/shape";
import type { AttentionAttrs } from "../../signatures";
import { flag, floatCommand, MAX_RANK, type Command } from "./command";

export function attentionCommand(
  gradient: boolean,
  [q, k, v, mask]: readonly Spec[],
  attrs: AttentionAttrs,
): Command | undefined {
  if (q.shape.length > MAX_RANK) return undefined;
  const { kvHeads, group, queries, keys, depth, valueDepth } = attentionSizes(q, k, v);
  const numbers = [kvHeads, group, queries, keys, depth, valueDepth];
  numbers.push(
    attrs.scale,
    attrs.maskFill,
    attrs.dropout,
    flag(attrs.causal),
    flag(attrs.zeroMaskedRows),
    flag(attrs.zeroNanRows),
  );
  numbers.push(flag(gradient), flag(attrs.mask));
  if (attrs.mask) {
    const shape = q.shape.with(-1, keys);
    numbers.push(
      flag(mask.dtype === "bool"),
      shape.length,
      ...shape,
      ...broadcastStrides(mask.shape, shape),
    );
  }
  return floatCommand("attention", q, numbers);
}
