// From indices to vectors.

import {
  badArgument,
  badShape,
  checkBoolean,
  checkInteger,
  checkNumber,
  checkOptions,
  checkTensor,
  marked,
  noGrad,
  ones,
  ops,
  zeros,
  type Tensor,
} from "../../autograd";
import { explainingRange, withLabelRange } from "./out-of-range";

export interface EmbeddingOptions {
  /** A row that gets no gradient. A negative one counts from the end. */
  readonly paddingIdx?: number;
  /** Rows that are looked up and have a larger norm are first shrunk to this, in place. */
  readonly maxNorm?: number;
  /** The exponent of that norm. Default 2. */
  readonly normType?: number;
  /** Divides the gradient of each row by the number of times it is looked up. Default `false`. */
  readonly scaleGradByFreq?: boolean;
}

export const embeddingKeys = ["paddingIdx", "maxNorm", "normType", "scaleGradByFreq"] as const;

/** The options for a table of `rows`, with `paddingIdx` counted from the front. */
export function readEmbedding(
  owner: string,
  rows: number,
  { paddingIdx, maxNorm, normType, scaleGradByFreq }: EmbeddingOptions,
): EmbeddingOptions {
  if (maxNorm !== undefined) checkNumber(owner, "maxNorm", maxNorm, 0);
  if (normType !== undefined) checkNumber(owner, "normType", normType, 0);
  if (scaleGradByFreq !== undefined) checkBoolean(owner, "scaleGradByFreq", scaleGradByFreq);
  if (paddingIdx !== undefined) {
    if (checkInteger(owner, "paddingIdx", paddingIdx) < -rows || paddingIdx >= rows) {
      throw badArgument(owner, `paddingIdx to be one of its ${rows} rows`, paddingIdx);
    }
    if (paddingIdx < 0) paddingIdx += rows;
  }
  return { paddingIdx, maxNorm, normType, scaleGradByFreq };
}

function limitNorms(weight: Tensor, index: Tensor, maxNorm: number, p: number): void {
  const rows = weight.indexSelect(0, index);
  const norms = rows.norm({ p, dim: 1, keepDim: true });
  const limited = rows.mul(maxNorm).div(norms.add(1e-7)).where(norms.gt(maxNorm), rows);
  weight.copy_(weight.scatter(0, index.unsqueeze(1).expand(rows.shape), limited));
}

function lookUpRows(indices: Tensor, weight: Tensor, options: EmbeddingOptions): Tensor {
  const { paddingIdx, maxNorm, normType, scaleGradByFreq } = options;
  const { shape, dtype } = weight;
  const index = indices.reshape([indices.numel()]);
  let rows = explainingRange(
    (row) => `embedding: index ${row} is out of range for ${shape[0]} rows`,
    () => {
      if (maxNorm !== undefined) noGrad(() => limitNorms(weight, index, maxNorm, normType ?? 2));
      return weight.indexSelect(0, index);
    },
  );
  if (scaleGradByFreq && rows.requiresGrad) {
    const counts = zeros([shape[0]], { dtype }).indexAdd(0, index, ones(index.shape, { dtype }));
    const values = rows.detach();
    rows = values.add(rows.sub(values).div(counts.indexSelect(0, index).unsqueeze(1)));
  }
  if (paddingIdx !== undefined && rows.requiresGrad) {
    rows = rows.where(index.ne(paddingIdx).unsqueeze(1), rows.detach());
  }
  return rows.reshape([...indices.shape, shape[1]]);
}

/** The rows of `weight`, `[count, size]`, that the integer `indices` list: `[...]` gives `[..., size]`. */
export function embedding(indices: Tensor, weight: Tensor, options: EmbeddingOptions = {}): Tensor {
  const owner = "embedding";
  checkOptions(owner, options, embeddingKeys);
  ops.checkIndexType(owner, "indices", checkTensor(owner, "its input", indices));
  const { shape } = checkTensor(owner, "the weight", weight);
  if (shape.length !== 2) throw badShape(owner, "a weight [count, size]", weight);
  const settings = readEmbedding(owner, shape[0], options);
  return marked(owner, [weight, indices], settings, () => lookUpRows(indices, weight, settings));
}

/**
 * From integer labels `[...]` to `int64` of shape `[..., numClasses]`, with a 1 at each label.
 * `numClasses` defaults to the largest label plus one; a compiled function must give it.
 */
export function oneHot(
  labels: Tensor,
  numClasses: number | { readonly numClasses?: number } = {},
): Tensor {
  ops.checkIndexType("oneHot", "labels", checkTensor("oneHot", "its input", labels));
  const given =
    typeof numClasses === "number"
      ? numClasses
      : (checkOptions("oneHot", numClasses, ["numClasses"]).numClasses ?? -1);
  if (given === -1 && labels.numel() === 0) {
    throw badShape("oneHot", "numClasses, or labels to find it from", labels);
  }
  const count =
    given === -1
      ? Math.max(labels.max().item(), 0) + 1
      : checkInteger("oneHot", "numClasses", given, 1);
  const blank = zeros([...labels.shape, count], { dtype: "int64" });
  return withLabelRange("oneHot", count, () => blank.scatter(-1, labels.unsqueeze(-1), 1));
}
