// Scaled dot-product attention and its gradient, one query at a time.

import type { Kernels, NdArray } from "../backend";
import { attentionSizes, factorShapes, type AttentionSizes } from "../geometry/attention";
import { broadcastStrides } from "../base/shape";
import type { AttentionAttrs } from "../signatures";
import { floatsOf, offsetAt, type FloatArray } from "./arrays";
import { uniformAt } from "./random";

/** One query, and the keys that it sees. */
interface Row {
  /** Its row in `q` and in `y`, and the rows of its keys in `k` and in `v`. */
  readonly query: number;
  readonly result: number;
  readonly key: (j: number) => number;
  readonly value: (j: number) => number;
  readonly weights: Float64Array;
  /** What dropout multiplies each weight by. */
  readonly kept: Float64Array;
  /** Whether each score came from `q` and `k`, rather than from `maskFill`. */
  readonly live: Uint8Array;
}

type RowFinder = (head: number, token: number) => number;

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

/** For q, k, v and y: the row that holds a token of a head, where heads count through the batch. */
function rowFinders(sizes: AttentionSizes, attrs: AttentionAttrs): RowFinder[] {
  const { kvHeads, group, queries, keys } = sizes;
  const heads = kvHeads * group;
  const finder = (tokens: number, own: number, before?: number): RowFinder => {
    if (!attrs.tokensFirst) return (head, token) => head * tokens + token;
    const isJoined = attrs.joinedKvHeads && before !== undefined;
    const [all, first] = isJoined ? [heads + 2 * kvHeads, before] : [own, 0];
    return (head, token) => (Math.floor(head / own) * tokens + token) * all + first + (head % own);
  };
  const perKey = [heads, heads + kvHeads].map((before) => finder(keys, kvHeads, before));
  return [finder(queries, heads, 0), ...perKey, finder(queries, heads)];
}

function* rowsOf([q, k, v, ...extras]: readonly NdArray[], attrs: AttentionAttrs): Generator<Row> {
  const shapes = factorShapes([q, k, v], attrs);
  const sizes = attentionSizes(shapes);
  const { samples, kvHeads, group, queries, keys, depth } = sizes;
  const [inQ, inK, inV, inY] = rowFinders(sizes, attrs);
  const mask = attrs.mask ? extras[0] : undefined;
  const scoreShape = shapes[0].with(-1, keys);
  const maskStrides = broadcastStrides(mask?.shape ?? [], scoreShape);
  const draw = attrs.dropout > 0 ? uniformAt(extras[extras.length - 1], q.dtype) : () => 1;
  const threshold = q.dtype === "float32" ? Math.fround(attrs.dropout) : attrs.dropout;

  for (let row = 0; row < samples * kvHeads * group * queries; row++) {
    const maskStart = offsetAt(row * keys, scoreShape, maskStrides);
    const [head, token] = [Math.floor(row / queries), row % queries];
    const query = inQ(head, token);
    const [key, value] = [inK, inV].map((find) => (j: number) => find(Math.floor(head / group), j));
    const seen = attrs.causal ? Math.min(token + 1, keys) : keys;
    const [weights, kept, live] = [
      new Float64Array(seen),
      new Float64Array(seen),
      new Uint8Array(seen),
    ];
    for (let j = 0; j < seen; j++) {
      const score = attrs.scale * dot(floatsOf(q), query, floatsOf(k), key(j), depth);
      const masking = Number(mask?.values[maskStart + j * maskStrides[scoreShape.length - 1]] ?? 0);
      live[j] = mask?.dtype === "bool" ? masking : 1;
      weights[j] = mask?.dtype !== "bool" ? score + masking : live[j] ? score : attrs.maskFill;
      kept[j] = draw(row * keys + j) < threshold ? 0 : 1 / (1 - attrs.dropout);
    }
    softmaxInPlace(weights, attrs);
    yield { query, result: inY(head, token), key, value, weights, kept, live };
  }
}

export const attentionKernels = {
  attention(inputs, [y], attrs) {
    const v = floatsOf(inputs[2]);
    const width = y.shape[y.shape.length - 1];
    const sums = new Float64Array(y.values.length);
    for (const { result, value, weights, kept } of rowsOf(inputs, attrs)) {
      weights.forEach((weight, j) => addRow(sums, result, weight * kept[j], v, value(j), width));
    }
    floatsOf(y).set(sums);
  },

  attentionGrad([gradient, ...inputs], outputs, attrs) {
    const [dy, q, k, v] = [gradient, ...inputs].map(floatsOf);
    const { depth, valueDepth } = attentionSizes(factorShapes(inputs, attrs));
    const sums = outputs.map(({ values }) => new Float64Array(values.length));
    const [dq, dk = dq, dv = dq] = sums;
    for (const { query, result, key, value, weights, kept, live } of rowsOf(inputs, attrs)) {
      const dweights = kept.map((factor, j) => factor * dot(dy, result, v, value(j), valueDepth));
      const mean = weights.reduce((sum, weight, j) => sum + weight * dweights[j], 0);
      weights.forEach((weight, j) => {
        const dscore = live[j] ? attrs.scale * weight * (dweights[j] - mean) : 0;
        addRow(dq, query, dscore, k, key(j), depth);
        addRow(dk, key(j), dscore, q, query, depth);
        addRow(dv, value(j), weight * kept[j], dy, result, valueDepth);
      });
    }
    outputs.forEach((output, i) => floatsOf(output).set(sums[i]));
  },
} satisfies Partial<Kernels>;
