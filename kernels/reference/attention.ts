// Scaled dot-product attention and its gradient, one query at a time.

import type { Kernels, NdArray } from "../backend";
import { attentionSizes } from "../geometry/attention";
import { broadcastStrides } from "../base/shape";
import type { AttentionAttrs } from "../signatures";
import { floatsOf, type FloatArray } from "./arrays";
import { uniformAt } from "./random";

/** One query, and the keys that it sees. */
interface Row {
  /** The row of `q` and of `y`, and the first row of `k` and of `v`. */
  readonly query: number;
  readonly firstKey: number;
  readonly weights: Float64Array;
  /** What dropout multiplies each weight by. */
  readonly kept: Float64Array;
  /** Whether each score came from `q` and `k`, rather than from `maskFill`. */
  readonly live: Uint8Array;
}

function dot(a: FloatArray, aRow: number, b: FloatArray, bRow: number, length: number): number {
  let sum = 0;
  for (let i = 0; i < length; i++) sum += a[aRow * length + i] * b[bRow * length + i];
  return sum;
}

function addRow(
  to: Float64Array,
  toRow: number,
  factor: number,
  from: FloatArray,
  fromRow: number,
  length: number,
): void {
  for (let i = 0; i < length; i++) to[toRow * length + i] += factor * from[fromRow * length + i];
}

function softmaxInPlace(scores: Float64Array, attrs: AttentionAttrs): void {
  const largest = scores.reduce((a, b) => Math.max(a, b), -Infinity);
  if (attrs.zeroMaskedRows && largest === -Infinity) return void scores.fill(0);
  if (attrs.zeroNanRows && !Number.isFinite(largest)) return void scores.fill(0);
  let sum = 0;
  for (let j = 0; j < scores.length; j++) sum += scores[j] = Math.exp(scores[j] - largest);
  for (let j = 0; j < scores.length; j++) scores[j] /= sum;
}

function* rowsOf([q, k, v, ...extras]: readonly NdArray[], attrs: AttentionAttrs): Generator<Row> {
  const { kvHeads, group, queries, keys, depth } = attentionSizes(q, k, v);
  const mask = attrs.mask ? extras[0] : undefined;
  const scoreShape = q.shape.with(-1, keys);
  const maskStrides = broadcastStrides(mask?.shape ?? [], scoreShape);
  const draw = attrs.dropout > 0 ? uniformAt(extras[extras.length - 1], q.dtype) : () => 1;
  const threshold = q.dtype === "float32" ? Math.fround(attrs.dropout) : attrs.dropout;

  for (let query = 0; query < kvHeads * group * queries; query++) {
    let maskStart = 0;
    for (let dim = scoreShape.length - 2, rest = query; dim >= 0; dim--) {
      maskStart += (rest % scoreShape[dim]) * maskStrides[dim];
      rest = Math.floor(rest / scoreShape[dim]);
    }
    const firstKey = Math.floor(query / queries / group) * keys;
    const seen = attrs.causal ? Math.min((query % queries) + 1, keys) : keys;
    const [weights, kept, live] = [
      new Float64Array(seen),
      new Float64Array(seen),
      new Uint8Array(seen),
    ];
    for (let j = 0; j < seen; j++) {
      const score = attrs.scale * dot(floatsOf(q), query, floatsOf(k), firstKey + j, depth);
      const masking = Number(mask?.values[maskStart + j * maskStrides[scoreShape.length - 1]] ?? 0);
      live[j] = mask?.dtype === "bool" ? masking : 1;
      weights[j] = mask?.dtype !== "bool" ? score + masking : live[j] ? score : attrs.maskFill;
      kept[j] = draw(query * keys + j) < threshold ? 0 : 1 / (1 - attrs.dropout);
    }
    softmaxInPlace(weights, attrs);
    yield { query, firstKey, weights, kept, live };
  }
}

export const attentionKernels = {
  attention(inputs, [y], attrs) {
    const v = floatsOf(inputs[2]);
    const width = y.shape[y.shape.length - 1];
    const sums = new Float64Array(y.values.length);
    for (const { query, firstKey, weights, kept } of rowsOf(inputs, attrs)) {
      weights.forEach((weight, j) => addRow(sums, query, weight * kept[j], v, firstKey + j, width));
    }
    floatsOf(y).set(sums);
  },

  attentionGrad([gradient, ...inputs], outputs, attrs) {
    const [dy, q, k, v] = [gradient, ...inputs].map(floatsOf);
    const { depth, valueDepth } = attentionSizes(inputs[0], inputs[1], inputs[2]);
    const sums = outputs.map(({ values }) => new Float64Array(values.length));
    const [dq, dk, dv] = sums;
    for (const { query, firstKey, weights, kept, live } of rowsOf(inputs, attrs)) {
      const dweights = kept.map(
        (factor, j) => factor * dot(dy, query, v, firstKey + j, valueDepth),
      );
      const mean = weights.reduce((sum, weight, j) => sum + weight * dweights[j], 0);
      weights.forEach((weight, j) => {
        const dscore = live[j] ? attrs.scale * weight * (dweights[j] - mean) : 0;
        addRow(dq, query, dscore, k, firstKey + j, depth);
        addRow(dk, firstKey + j, dscore, q, query, depth);
        addRow(dv, firstKey + j, weight * kept[j], dy, query, valueDepth);
      });
    }
    outputs.forEach((output, i) => floatsOf(output).set(sums[i]));
  },
} satisfies Partial<Kernels>;
