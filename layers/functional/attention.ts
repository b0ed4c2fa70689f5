// Scaled dot-product attention as a function.

import {
  apply,
  badShape,
  broadcastShapes,
  checkBoolean,
  checkNumber,
  checkOptions,
  checkTensor,
  drawKey,
  ops,
  type Tensor,
} from "../../autograd";
import { isFloat } from "../../kernels/base/dtype";
import { DTypeError } from "../../kernels/base/errors";
import type { AttentionAttrs } from "../../kernels/signatures";

export interface AttentionOptions {
  /**
   * Broadcasts to `[..., queries, keys]`. A `bool` mask is true where a query may look, and a float
   * one is added to the scores.
   */
  readonly attnMask?: Tensor | null;
  /** The probability of dropping a weight. It applies whenever it is given. Default 0. */
  readonly dropoutP?: number;
  /** Whether query `i` sees only the keys up to `i`, whatever the mask allows. Default `false`. */
  readonly isCausal?: boolean;
  /** Multiplies the scores. Default `1 / sqrt(d)`. */
  readonly scale?: number | null;
  /** Whether runs of query heads (dimension -3) share a key and a value head. Default `false`. */
  readonly enableGqa?: boolean;
}

export const attentionKeys = ["attnMask", "dropoutP", "isCausal", "scale", "enableGqa"] as const;

const owner = "scaledDotProductAttention";

/** Returns the three if their last two dimensions fit together. */
export function checkFactors(blamed: string, query: Tensor, key: Tensor, value: Tensor): Tensor[] {
  const factors = Object.entries({ query, key, value }).map(([name, x]) =>
    checkTensor(blamed, `the ${name}`, x),
  );
  if (
    factors.some(({ ndim }) => ndim < 2) ||
    query.size(-1) !== key.size(-1) ||
    key.size(-2) !== value.size(-2)
  ) {
    const expected = "a query [..., queries, d], a key [..., keys, d] and a value [..., keys, e]";
    throw badShape(blamed, expected, ...factors);
  }
  return factors;
}

/** A mask as the operator takes it: `bool`, or of the dtype of the query. */
export function readMask(blamed: string, name: string, mask: Tensor, query: Tensor): Tensor {
  const { dtype } = checkTensor(blamed, name, mask);
  if (dtype === "bool") return mask;
  if (isFloat(dtype)) return mask.to(query.dtype);
  throw new DTypeError(`${blamed} expects ${name} to be bool or a float, got ${dtype}.`);
}

/** Two masks as one, where a `bool` one is true for what is hidden, as the layers have it. */
export function mergeMasks(a: Tensor, b: Tensor): Tensor {
  if (a.dtype === "bool") return b.dtype === "bool" ? a.logicalOr(b) : b.maskedFill(a, -Infinity);
  return b.dtype === "bool" ? a.maskedFill(b, -Infinity) : a.add(b);
}

/** The inputs and attributes of the operator, which also give its weights, dropout included. */
export function attentionCall(
  factors: readonly Tensor[],
  mask: Tensor | undefined,
  settings: Omit<AttentionAttrs, "mask" | "maskFill">,
): [inputs: Tensor[], attrs: AttentionAttrs] {
  const inputs = mask ? [...factors, mask] : [...factors];
  if (settings.dropout > 0) inputs.push(drawKey());
  return [inputs, { ...settings, mask: mask !== undefined, maskFill: -Infinity }];
}

const headsOf = ({ shape }: Tensor): number => shape.at(-3) ?? 1;

/** Gives the three one batch shape. Heads that the operator can share are not copied. */
function broadcast(factors: readonly Tensor[], grouped: boolean): Tensor[] {
  if (factors.every(({ ndim }) => ndim === 2)) return [...factors];
  const counts = factors.map(headsOf);
  const heads = grouped ? counts[0] : (counts.find((count) => count !== 1) ?? 1);
  const fits = (count: number): boolean =>
    count === heads || (grouped ? heads % count === 0 : count === 1);
  if (!counts.every(fits)) {
    const expected = grouped
      ? "key and value heads (dimension -3) that divide those of the query"
      : "sizes in dimension -3 that are equal or 1 (for grouped heads, set enableGqa)";
    throw badShape(owner, expected, ...factors);
  }
  const batches = factors.map(({ shape }) => ({ shape: shape.slice(0, -3) }));
  const batch = broadcastShapes(owner, batches);
  return factors.map((x, i) => {
    const wanted = i > 0 && counts[1] === counts[2] ? counts[i] : heads;
    const matrix = x.shape.slice(-2);
    if (wanted === counts[i]) return x.expand([...batch, wanted, ...matrix]);
    const runs = x.unsqueeze(-3).expand([...batch, counts[i], wanted / counts[i], ...matrix]);
    return runs.reshape([...batch, wanted, ...matrix]);
  });
}

/**
 * `softmax(scale * query keyᵀ) value`, from `[..., queries, d]`, `[..., keys, d]` and
 * `[..., keys, e]` to `[..., queries, e]`. The leading dimensions broadcast. A query that may look
 * nowhere gives zeros. The scores are never held whole, unless the mask requires a gradient.
 */
export function scaledDotProductAttention(
  query: Tensor,
  key: Tensor,
  value: Tensor,
  options: AttentionOptions = {},
): Tensor {
  checkOptions(owner, options, attentionKeys);
  const { attnMask, dropoutP = 0, isCausal = false, scale, enableGqa = false } = options;
  const factors = checkFactors(owner, query, key, value);
  const masked = attnMask !== undefined && attnMask !== null;
  const call = attentionCall(
    broadcast(factors, checkBoolean(owner, "enableGqa", enableGqa)),
    masked ? readMask(owner, "attnMask", attnMask, query) : undefined,
    {
      scale: checkNumber(owner, "scale", scale ?? 1 / Math.sqrt(query.size(-1) || 1)),
      causal: checkBoolean(owner, "isCausal", isCausal),
      dropout: checkNumber(owner, "dropoutP", dropoutP, 0, 1),
      zeroMaskedRows: true,
    },
  );
  return apply(ops.attention, ...call);
}
