// Cases for attention and its gradient.

import type { NdArray } from "../../../kernels/backend";
import { sizeOf } from "../../../kernels/base/shape";
import type { AttentionAttrs } from "../../../kernels/signatures";
import { ulpsOfSum, type Case, type Generators } from "../case";
import type { Draw } from "../draw";

function attentionCase(draw: Draw, gradient: boolean): Case<AttentionAttrs> {
  const dtype = draw.dtype();
  const limit = draw.isLarge ? 129 : 17;
  const [queries, keys] = [draw.orEmpty(draw.size(limit)), draw.orEmpty(draw.size(limit))];
  const [depth, valueDepth] = [draw.size(33), draw.size(33)];
  const batch = draw.pick([[], [draw.int(1, 2)], [draw.orEmpty(2), draw.int(1, 2)]]);
  const group = batch.length > 0 ? draw.int(1, 2) : 1;
  const heads = batch.map((size, dim) => (dim === batch.length - 1 ? size * group : size));
  const unit = (shape: number[]) => draw.between(shape, dtype, -1, 1);
  const [q, k, v] = [
    unit([...heads, queries, depth]),
    unit([...batch, keys, depth]),
    unit([...batch, keys, valueDepth]),
  ];

  const attrs: AttentionAttrs = {
    scale: 1 / Math.sqrt(depth),
    causal: draw.bool(),
    mask: draw.bool(),
    maskFill: draw.pick([-Infinity, -1e9, 0.5]),
    zeroMaskedRows: true,
    zeroNanRows: !gradient && draw.bool(),
    dropout: draw.pick([0, 0, 0.3, 1]),
  };
  if (attrs.zeroNanRows) q.values.fill(NaN, 0, 1);
  const inputs: NdArray[] = [q, k, v];
  const maskShape = draw.broadcastable([...heads, queries, keys]);
  const additive = () => (draw.random() < 0.3 ? -Infinity : draw.random());
  if (attrs.mask)
    inputs.push(
      draw.bool() ? draw.array(maskShape, "bool") : draw.filled(maskShape, dtype, additive),
    );
  if (attrs.dropout > 0) inputs.push(draw.array([2], "int32"));

  // Elements are at most 1 and weights sum to 1, which bounds the terms of every result.
  const y = { shape: [...heads, queries, valueDepth], dtype };
  const ulps = (ulpsOfSum(depth) * Math.sqrt(depth) + ulpsOfSum(keys + queries)) / 0.7;
  const sharers = Math.max(queries * group, 1);
  const bounds = gradient ? [valueDepth, valueDepth * sharers, sharers] : [1];
  return {
    dtype,
    attrs,
    inputs: gradient ? [unit(y.shape), ...inputs] : inputs,
    outputs: gradient ? [q, k, v] : [y],
    slack: (expected) =>
      expected.map(({ shape }, i) => new Float64Array(sizeOf(shape)).fill(ulps * bounds[i])),
  };
}

export const attentionCases: Generators<"attention" | "attentionGrad"> = {
  attention: (draw) => attentionCase(draw, false),
  attentionGrad: (draw) => attentionCase(draw, true),
};
