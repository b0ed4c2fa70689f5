// Cases for attention, its gradient, and rotary embeddings.

import type { NdArray } from "../../../kernels/backend";
import type { DType } from "../../../kernels/base/dtype";
import { sizeOf, type Shape } from "../../../kernels/base/shape";
import { swapHeads } from "../../../kernels/geometry/attention";
import { allocate } from "../../../kernels/reference/arrays";
import type { AttentionAttrs } from "../../../kernels/signatures";
import { ulpsOfSum, type Case, type Generators } from "../case";
import type { Draw } from "../draw";

/** Half of the masks hide all but a band of the scores, so that whole runs of keys can be left out. */
function maskFor(draw: Draw, scores: Shape, dtype: DType): NdArray {
  const shape = draw.broadcastable(scores);
  const [queries = 1, keys = 1] = [shape.at(-2), shape.at(-1)];
  const [isBand, behind, ahead] = [draw.bool(), draw.int(0, keys), draw.int(-1, keys >> 1)];
  const isSeen = (i: number): boolean => {
    const distance = (i % keys) - (Math.floor(i / keys) % queries);
    return isBand ? distance >= -behind && distance <= ahead : draw.random() < 0.7;
  };
  const [isBool, isBiased] = [draw.bool(), draw.bool()];
  const mask = allocate(shape, isBool ? "bool" : dtype);
  for (let i = 0; i < mask.values.length; i++) {
    const added = isBiased ? draw.random() : 0;
    mask.values[i] = isBool ? Number(isSeen(i)) : isSeen(i) ? added : -Infinity;
  }
  return mask;
}

function attentionCase(draw: Draw, gradient: boolean): Case<AttentionAttrs> {
  const dtype = draw.dtype();
  const limit = draw.isLarge ? 129 : 17;
  const isSquare = draw.random() < 0.3;
  const [queries, depth] = [draw.orEmpty(draw.size(limit)), draw.size(33)];
  const keys = isSquare ? queries : draw.orEmpty(draw.size(limit));
  const valueDepth = isSquare ? depth : draw.size(33);
  const batch = draw.pick([[], [draw.int(1, 2)], [draw.orEmpty(2), draw.int(1, 2)]]);
  const group = batch.length > 0 ? draw.int(1, 2) : 1;
  const heads = batch.map((size, dim) => (dim === batch.length - 1 ? size * group : size));
  const tokensFirst = batch.length > 0 && draw.bool();
  const laidOut = (shape: Shape): Shape => (tokensFirst ? swapHeads(shape) : shape);
  const unit = (shape: Shape) => draw.between(laidOut(shape), dtype, -1, 1);
  const joinedKvHeads = tokensFirst && isSquare ? batch[batch.length - 1] : undefined;
  const joined =
    joinedKvHeads && unit([...batch.with(-1, joinedKvHeads * (group + 2)), keys, depth]);
  const [q, k, v] = [
    [...heads, queries, depth],
    [...batch, keys, depth],
    [...batch, keys, valueDepth],
  ].map((shape) => joined || unit(shape));

  const attrs: AttentionAttrs = {
    scale: 1 / Math.sqrt(depth),
    causal: draw.bool(),
    mask: draw.bool(),
    maskFill: draw.pick([-Infinity, -1e9, 0.5]),
    zeroMaskedRows: true,
    zeroNanRows: !gradient && draw.bool(),
    dropout: draw.pick([0, 0, 0.3, 1]),
    tokensFirst,
    joinedKvHeads,
  };
  if (attrs.zeroNanRows) q.values.fill(NaN, 0, 1);
  const inputs: NdArray[] = [q, k, v];
  if (attrs.mask) inputs.push(maskFor(draw, [...heads, queries, keys], dtype));
  if (attrs.dropout > 0) inputs.push(draw.array([2], "int32"));

  // Elements are at most 1 and weights sum to 1, which bounds the terms of every result.
  const attended = [...heads, queries, valueDepth];
  const ulps = (ulpsOfSum(depth) * Math.sqrt(depth) + ulpsOfSum(keys + queries)) / 0.7;
  const sharers = Math.max(queries * group, 1);
  const bounds = gradient ? [valueDepth, valueDepth * sharers, sharers] : [1];
  return {
    dtype,
    attrs,
    inputs: gradient ? [unit(attended), ...inputs] : inputs,
    outputs: !gradient ? [{ shape: laidOut(attended), dtype }] : joined ? [joined] : [q, k, v],
    slack: (expected) =>
      expected.map(({ shape }, i) =>
        new Float64Array(sizeOf(shape)).fill(ulps * bounds[joined && gradient ? 1 : i]),
      ),
  };
}

export const attentionCases: Generators<"attention" | "attentionGrad" | "rotary"> = {
  attention: (draw) => attentionCase(draw, false),
  attentionGrad: (draw) => attentionCase(draw, true),
  rotary(draw) {
    const [dtype, rows, width] = [draw.dtype(), draw.shape(), 2 * draw.size(20)];
    const table = [...draw.broadcastable(rows), width];
    const inputs = [[...rows, width], table, table].map((shape) =>
      draw.between(shape, dtype, -1, 1),
    );
    return {
      dtype,
      attrs: { transposed: draw.bool() },
      inputs,
      outputs: [inputs[0]],
      aliases: [draw.bool() ? 0 : undefined],
      slack: ([{ shape }]) => [new Float64Array(sizeOf(shape)).fill(2)],
    };
  },
};
