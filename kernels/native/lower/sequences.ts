// Attention, rotary embeddings and recurrent layers as commands.

import { broadcastStrides, sameShape, type Spec } from "../../base/shape";
import { attentionSizes, factorShapes } from "../../geometry/attention";
import type { AttentionAttrs } from "../../signatures";
import { floatCommand, MAX_RANK, type Lowered, type Lowerings } from "./command";

function attention(
  [q, k, v, ...rest]: readonly Spec[],
  attrs: AttentionAttrs,
  { dy, y, dq, dk, dv }: Partial<Record<"dy" | "y" | "dq" | "dk" | "dv", Spec>>,
): Lowered {
  if (q.shape.length > MAX_RANK) return undefined;
  const shapes = factorShapes([q, k, v], attrs);
  const sizes = attentionSizes(shapes);
  const { scale, maskFill, dropout, causal, zeroMaskedRows, zeroNanRows, tokensFirst } = attrs;
  const mask = attrs.mask ? rest.shift() : undefined;
  const maskLoops = mask ? shapes[0].with(-1, sizes.keys) : [];
  const maskStrides = mask ? broadcastStrides(mask.shape, maskLoops) : [];
  // prettier-ignore
  return floatCommand("attention", q, {
    ...sizes, tokensFirst, joined: Boolean(attrs.joinedKvHeads),
    scale, maskFill, dropout, causal, zeroMaskedRows, zeroNanRows,
    mask, maskLoops, maskStrides, maskIsBool: mask?.dtype === "bool",
    key: rest[0], q, k, v, y, dy, dq, dk, dv,
  });
}

export const sequenceLowerings = {
  attention: (inputs, [y], attrs) => attention(inputs, attrs, { y }),
  attentionGrad: ([dy, ...inputs], [dq, dk = dq, dv = dq], attrs) =>
    attention(inputs, attrs, { dy, dq, dk, dv }),
  rotary([x, cos, sin], [y], { transposed }) {
    if (x.shape.length > MAX_RANK || !sameShape(cos.shape, sin.shape)) return undefined;
    const [loops, half] = [x.shape.slice(0, -1), x.shape[x.shape.length - 1] / 2];
    const tableStrides = broadcastStrides(cos.shape, x.shape).slice(0, -1);
    return floatCommand("rotary", x, { loops, half, transposed, tableStrides, x, cos, sin, y });
  },
  recurrent([gates, weight, bias, h0, c0], [y, ...rest], { cell, reverse }) {
    const [steps, batch, size] = y.shape;
    const [c, saved] = c0 ? rest : [undefined, rest[0]];
    // prettier-ignore
    return floatCommand("recurrent", y, {
      cell, reverse, steps, batch, size, gates, weight, bias, h0, c0, y, c, saved,
    });
  },
  recurrentGrad([dy, y, saved, weight, h0, c0, dc], [dgates, dh0, last], { cell, reverse }) {
    const [steps, batch, size] = y.shape;
    const [dhidden, dc0] = cell === "gru" ? [last] : [dgates, last];
    // prettier-ignore
    return floatCommand("recurrentGrad", y, {
      cell, reverse, steps, batch, size, dy, y, saved, weight, h0, c0, dc, dgates, dhidden, dh0, dc0,
    });
  },
} satisfies Partial<Lowerings>;
