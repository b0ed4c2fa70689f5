// Self-attention as language models have it: shared key heads, relative positions and a cache.

import {
  badArgument,
  badShape,
  checkBoolean,
  checkInteger,
  checkNumber,
  checkOptions,
  type Tensor,
} from "../../autograd";
import { formatShape, sameShape } from "../../kernels/base/shape";
import { mergeMasks, readMask, scaledDotProductAttention } from "../functional/attention";
import { Linear, type LinearOptions } from "../basic/linear";
import { Module } from "../module";
import { useSnakeCase } from "../snake-case";
import { checkGroups, formatArguments, readFloatType } from "../utils/settings";
import { KVCache } from "./kv-cache";
import { ALiBi, checkSequences, RotaryEmbedding } from "./positions";

export interface GroupedQueryOptions extends LinearOptions {
  /** The heads of keys and values, which must divide `numHeads`. 1 is multi-query attention. Default `numHeads`. */
  readonly numKvHeads?: number;
  /** The features of each head. Default `embedDim / numHeads`. */
  readonly headDim?: number;
  /** Whether a token sees only itself and those before it. Default `false`. */
  readonly isCausal?: boolean;
  /** Turns the queries and keys, or biases the scores. Layers may share one. */
  readonly positions?: RotaryEmbedding | ALiBi | null;
  /** The probability of dropping a weight in training. Default 0. */
  readonly dropout?: number;
}

export const groupedQueryKeys = [
  "numKvHeads",
  "headDim",
  "isCausal",
  "positions",
  "dropout",
  "bias",
  "dtype",
] as const;

/**
 * A `bool` mask is true where a token may not look. A float one is added to the scores. With a cache,
 * `keys` counts the earlier tokens too, and columns beyond those are ignored.
 */
export interface SelfAttendOptions {
  /** `[length, keys]`, or `[..., numHeads, length, keys]` with sizes of 1 where it repeats. */
  readonly attnMask?: Tensor | null;
  /** `[..., keys]` */
  readonly keyPaddingMask?: Tensor | null;
  /** The input follows the tokens in it, and is added to them. */
  readonly cache?: KVCache | null;
}

const owner = "GroupedQueryAttention";

function checkPositions(positions: unknown, heads: number, headDim: number): void {
  if (positions instanceof RotaryEmbedding) {
    if (positions.dim <= headDim) return;
    throw badArgument(owner, `a rotary dim of at most its headDim, ${headDim}`, positions.dim);
  }
  if (positions instanceof ALiBi) {
    if (positions.numHeads === heads) return;
    throw badArgument(owner, `an ALiBi for its ${heads} heads`, positions.numHeads);
  }
  if (positions === null) return;
  throw badArgument(owner, "positions to be a RotaryEmbedding or an ALiBi", positions);
}

/**
 * Self-attention over `[..., length, embedDim]`, whose shape stays. Each run of
 * `numHeads / numKvHeads` query heads shares one head of keys and values, which is never repeated.
 */
export class GroupedQueryAttention extends Module {
  qProj: Linear;
  kProj: Linear;
  vProj: Linear;
  oProj: Linear;
  positions: RotaryEmbedding | ALiBi | null;
  isCausal: boolean;
  dropout: number;
  readonly numKvHeads: number;
  readonly headDim: number;

  constructor(
    readonly embedDim: number,
    readonly numHeads: number,
    options: GroupedQueryOptions = {},
  ) {
    super();
    const { numKvHeads = numHeads, headDim } = checkOptions(owner, options, groupedQueryKeys);
    checkInteger(owner, "embedDim", embedDim, 1);
    checkInteger(owner, "numHeads", numHeads, 1);
    if (headDim === undefined) checkGroups(owner, numHeads, { embedDim }, "heads");
    if (numHeads % checkInteger(owner, "numKvHeads", numKvHeads, 1) !== 0) {
      throw badArgument(owner, `numKvHeads to divide its ${numHeads} heads`, numKvHeads);
    }
    this.numKvHeads = numKvHeads;
    this.headDim = checkInteger(owner, "headDim", headDim ?? embedDim / numHeads, 1);
    this.isCausal = checkBoolean(owner, "isCausal", options.isCausal ?? false);
    this.dropout = checkNumber(owner, "dropout", options.dropout ?? 0, 0, 1);
    this.positions = options.positions ?? null;
    checkPositions(this.positions, numHeads, this.headDim);

    const bias = checkBoolean(owner, "bias", options.bias ?? true);
    const settings = { bias, dtype: readFloatType(owner, options) };
    this.qProj = new Linear(embedDim, numHeads * this.headDim, settings);
    this.kProj = new Linear(embedDim, numKvHeads * this.headDim, settings);
    this.vProj = new Linear(embedDim, numKvHeads * this.headDim, settings);
    this.oProj = new Linear(numHeads * this.headDim, embedDim, settings);
    useSnakeCase(this);
  }

  forward(x: Tensor, options: SelfAttendOptions = {}): Tensor {
    const { cache = null } = checkOptions(owner, options, ["attnMask", "keyPaddingMask", "cache"]);
    if (cache !== null && !(cache instanceof KVCache)) {
      throw badArgument(owner, "cache to be a KVCache", cache);
    }
    const tokens = checkSequences(owner, x, this.embedDim).shape.slice(0, -1);
    cache?.reserveFor(this);
    const { positions, headDim } = this;
    const offset = cache?.position ?? 0;
    const headsFrom = (projection: Linear): Tensor =>
      projection
        .forward(x)
        .reshape([...tokens, projection.outFeatures / headDim, headDim])
        .transpose(-3, -2);
    const [q, k] = [this.qProj, this.kProj]
      .map(headsFrom)
      .map((y) => (positions instanceof RotaryEmbedding ? positions.forward(y, { offset }) : y));
    const v = headsFrom(this.vProj);
    const settings = {
      attnMask: this.masking(x, options),
      isCausal: this.isCausal,
      dropoutP: this.training ? this.dropout : 0,
      enableGqa: true,
    };
    const heads = cache?.attend(q, k, v, settings) ?? scaledDotProductAttention(q, k, v, settings);
    return this.oProj.forward(heads.transpose(-3, -2).flatten(-2));
  }

  /** The masks and ALiBi's bias as one mask for `scaledDotProductAttention`. */
  private masking(x: Tensor, options: SelfAttendOptions): Tensor | undefined {
    const { attnMask, keyPaddingMask, cache } = options;
    const [batch, length] = [x.shape.slice(0, -2), x.size(-2)];
    const keys = cache?.widthWith(length) ?? length;
    const read = (name: string, given: Tensor): Tensor => {
      const mask = readMask(owner, name, given, x);
      return cache?.fitMask(name, mask, length) ?? mask;
    };
    const masks: Tensor[] = [];
    if (attnMask !== undefined && attnMask !== null) {
      const mask = read("attnMask", attnMask);
      // With any other rank, it would be unclear whether a size counts samples or heads.
      if (mask.ndim !== 2 && mask.ndim !== x.ndim + 1) {
        const shapes = [[], [...batch, this.numHeads]].map((lead) => [...lead, length, keys]);
        const expected = `attnMask to have the shape ${shapes.map(formatShape).join(" or ")}`;
        throw badShape(owner, expected, attnMask);
      }
      masks.push(mask);
    }
    if (keyPaddingMask !== undefined && keyPaddingMask !== null) {
      const mask = read("keyPaddingMask", keyPaddingMask);
      if (!sameShape(mask.shape, [...batch, keys])) {
        const expected = `keyPaddingMask to have the shape ${formatShape([...batch, keys])}`;
        throw badShape(owner, expected, keyPaddingMask);
      }
      masks.push(mask.reshape([...batch, 1, 1, keys]));
    }
    if (this.positions instanceof ALiBi) {
      // Up to its own token, each row differs from the last by a constant, which softmax ignores.
      const skipped = this.isCausal ? Math.max(length - 1, 0) : 0;
      const offset = cache?.position.add(skipped) ?? skipped;
      masks.push(this.positions.forward(length - skipped, keys, { offset }));
    }
    if (masks.length === 0) return undefined;
    const merged = masks.reduce(mergeMasks);
    return merged.dtype === "bool" ? merged.logicalNot() : merged;
  }

  /** @internal */
  protected override describeSettings(): string {
    const { embedDim, numHeads, numKvHeads, isCausal } = this;
    return formatArguments([embedDim, numHeads], { numKvHeads, isCausal });
  }
}
