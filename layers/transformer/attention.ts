// Multi-head attention.

import {
  activeTracer,
  apply,
  arange,
  badShape,
  cat,
  checkFlags,
  checkInteger,
  checkNumber,
  checkOptions,
  checkTensor,
  isGradEnabled,
  ops,
  untraced,
  withGradMode,
  zeros,
  type Tensor,
} from "../../autograd";
import { attentionWeights } from "../../autograd/ops/attention";
import { formatShape, sameShape, type Shape } from "../../kernels/base/shape";
import { attentionCall, mergeMasks, readMask } from "../functional/attention";
import { linear } from "../functional/linear";
import { pad } from "../functional/pad";
import { useSnakeCase } from "../snake-case";
import { xavierUniform_ } from "../utils/init";
import { Linear, type LinearOptions } from "../basic/linear";
import type { Adaptable, Adapter } from "../lora/adapter";
import { Module } from "../module";
import { Parameter } from "../parameter";
import { checkGroups, formatArguments, readFloatType, type FloatDType } from "../utils/settings";

export interface MultiheadAttentionOptions extends LinearOptions {
  /** The probability of dropping a weight in training. Default 0. */
  readonly dropout?: number;
  /** Whether a learned key and value follow the given ones. Default `false`. */
  readonly addBiasKv?: boolean;
  /** Whether a key and a value of zeros follow those. Default `false`. */
  readonly addZeroAttn?: boolean;
  /** The features of the keys and of the values. Default `embedDim`. */
  readonly kdim?: number | null;
  readonly vdim?: number | null;
  /** Whether batches are `[batch, length, features]`. Default `false`: the length comes first. */
  readonly batchFirst?: boolean;
}

/** A `bool` mask is true where a query may not look. A float one is added to the scores. */
export interface AttendOptions {
  /** `[batch, keys]`, or `[keys]` without a batch. */
  readonly keyPaddingMask?: Tensor | null;
  /** `[queries, keys]` or `[batch * numHeads, queries, keys]`. */
  readonly attnMask?: Tensor | null;
  /** With `false`, the weights are `null`. Default `true`. */
  readonly needWeights?: boolean;
  /** Whether the weights are the mean over the heads. Default `true`. */
  readonly averageAttnWeights?: boolean;
  /** Query `i` sees only the keys up to `i`. With `attnMask`, a hint that the mask is causal. */
  readonly isCausal?: boolean;
}

const owner = "MultiheadAttention";

function xavierUniform(rows: number, columns: number, dtype: FloatDType): Parameter {
  return new Parameter(xavierUniform_(zeros([rows, columns], { dtype })));
}

function checkMask(name: string, mask: Tensor, shapes: readonly Shape[], query: Tensor): Tensor {
  const read = readMask(owner, name, mask, query);
  if (shapes.some((shape) => sameShape(shape, read.shape))) return read;
  throw badShape(owner, `${name} to have the shape ${shapes.map(formatShape).join(" or ")}`, mask);
}

/** A pair whose second entry is computed on first read, in the gradient mode of this call. */
function withLazySecond(first: Tensor, compute: () => Tensor): [Tensor, Tensor] {
  // A trace needs no laziness, since its passes remove the nodes that nothing reads.
  if (activeTracer()) return [first, compute()];
  const recording = isGradEnabled();
  const pair = [first];
  const settle = (value: Tensor): Tensor =>
    Object.defineProperty(pair, 1, { value, writable: true })[1];
  return Object.defineProperty(pair, 1, {
    get: () => settle(untraced(() => withGradMode(recording, compute))),
    set: settle,
    enumerable: true,
    configurable: true,
  }) as [Tensor, Tensor];
}

/**
 * Projects a query `[queries, batch, embedDim]`, a key `[keys, batch, kdim]` and a value
 * `[keys, batch, vdim]`, attends in `numHeads` heads, and projects the result to the shape of the
 * query. The batch may come first, with `batchFirst`, or be left out.
 */
export class MultiheadAttention extends Module {
  /** `[3 * embedDim, embedDim]`. With another `kdim` or `vdim`, the next three take its place. */
  inProjWeight: Parameter | null;
  qProjWeight: Parameter | null;
  kProjWeight: Parameter | null;
  vProjWeight: Parameter | null;
  /** `[3 * embedDim]` */
  inProjBias: Parameter | null;
  /** `[1, 1, embedDim]`, as is `biasV`. */
  biasK: Parameter | null;
  biasV: Parameter | null;
  outProj: Linear;
  /** The adapter of `inProjWeight`, once `lora.apply` has made one. */
  declare lora?: Adapter;
  dropout: number;
  readonly kdim: number;
  readonly vdim: number;
  readonly headDim: number;
  readonly addZeroAttn: boolean;
  readonly batchFirst: boolean;

  constructor(
    readonly embedDim: number,
    readonly numHeads: number,
    options: MultiheadAttentionOptions = {},
  ) {
    super();
    const flags = ["bias", "addBiasKv", "addZeroAttn", "batchFirst"] as const;
    checkOptions(owner, options, ["dropout", ...flags, "kdim", "vdim", "dtype"]);
    checkFlags(owner, options, ...flags);
    checkInteger(owner, "embedDim", embedDim, 1);
    checkGroups(owner, checkInteger(owner, "numHeads", numHeads, 1), { embedDim }, "heads");
    this.headDim = embedDim / numHeads;
    this.kdim = checkInteger(owner, "kdim", options.kdim ?? embedDim, 1);
    this.vdim = checkInteger(owner, "vdim", options.vdim ?? embedDim, 1);
    this.dropout = checkNumber(owner, "dropout", options.dropout ?? 0, 0, 1);
    this.addZeroAttn = options.addZeroAttn ?? false;
    this.batchFirst = options.batchFirst ?? false;

    const dtype = readFloatType(owner, options);
    const bias = options.bias ?? true;
    const packed = this.kdim === embedDim && this.vdim === embedDim;
    this.inProjWeight = packed ? xavierUniform(3 * embedDim, embedDim, dtype) : null;
    this.qProjWeight = packed ? null : xavierUniform(embedDim, embedDim, dtype);
    this.kProjWeight = packed ? null : xavierUniform(embedDim, this.kdim, dtype);
    this.vProjWeight = packed ? null : xavierUniform(embedDim, this.vdim, dtype);
    this.inProjBias = bias ? new Parameter(zeros([3 * embedDim], { dtype })) : null;
    const learnedRow = (): Parameter =>
      new Parameter(zeros([1, 1, embedDim], { dtype }).normal_({ std: embedDim ** -0.5 }));
    this.biasK = options.addBiasKv ? learnedRow() : null;
    this.biasV = options.addBiasKv ? learnedRow() : null;
    this.outProj = new Linear(embedDim, embedDim, { bias, dtype });
    this.outProj.bias?.detach().zero_();
    useSnakeCase(this);
  }

  /**
   * The output, and the weights `[batch, queries, keys]` or, if they are not averaged,
   * `[batch, numHeads, queries, keys]`. The weights cost nothing until they are read.
   */
  forward(
    query: Tensor,
    key: Tensor,
    value: Tensor,
    options?: AttendOptions & { readonly needWeights?: true },
  ): [output: Tensor, weights: Tensor];
  forward(
    query: Tensor,
    key: Tensor,
    value: Tensor,
    options: AttendOptions,
  ): [output: Tensor, weights: Tensor | null];
  forward(
    query: Tensor,
    key: Tensor,
    value: Tensor,
    options: AttendOptions = {},
  ): [Tensor, Tensor | null] {
    const flags = ["needWeights", "averageAttnWeights", "isCausal"] as const;
    checkOptions(owner, options, ["keyPaddingMask", "attnMask", ...flags]);
    checkFlags(owner, options, ...flags);
    const needWeights = options.needWeights ?? true;
    const averaged = options.averageAttnWeights ?? true;
    this.checkInputs(query, key, value);
    const batched = query.ndim === 3;

    const [q, k, v] = this.project([query, key, value]).map((x) => this.splitHeads(x));
    const factors = [q, this.extend(k, this.biasK), this.extend(v, this.biasV)];
    const added = factors[1].size(2) - k.size(2);
    const { mask, causal } = this.masking(q, k, batched, added, options);
    const [inputs, attrs] = attentionCall(factors, mask, {
      scale: this.headDim ** -0.5,
      causal,
      dropout: this.training ? this.dropout : 0,
      // As in PyTorch, a query that may look nowhere gives NaN only if weights are wanted.
      zeroMaskedRows: !needWeights,
    });
    const heads = apply(ops.attention, inputs, attrs);
    const joined = heads.permute(this.batchFirst ? [0, 2, 1, 3] : [2, 0, 1, 3]);
    const output = this.outProj.forward(joined.reshape(query.shape));
    if (!needWeights) return [output, null];
    return withLazySecond(output, () => {
      const perHead = attentionWeights(inputs, attrs);
      const weights = averaged ? perHead.mean(1) : perHead;
      return batched ? weights : weights.squeeze(0);
    });
  }

  private checkInputs(query: Tensor, key: Tensor, value: Tensor): void {
    for (const [name, x] of Object.entries({ query, key, value })) {
      checkTensor(owner, `the ${name}`, x);
    }
    const batched = query.ndim !== 2;
    const batchDim = batched && this.batchFirst ? 0 : 1;
    const layout = <Size>(length: Size, batch: Size, features: Size): Size[] => {
      if (!batched) return [length, features];
      return this.batchFirst ? [batch, length, features] : [length, batch, features];
    };
    const features = [this.embedDim, this.kdim, this.vdim];
    const fits = (x: Tensor, i: number): boolean => {
      const length = (i === 0 ? query : key).shape[1 - batchDim];
      return sameShape(x.shape, layout(length, query.shape[batchDim], features[i]));
    };
    if ([query, key, value].every(fits)) return;
    const [q, k, v] = ["queries", "keys", "keys"].map((length, i) =>
      layout(length, "batch", String(features[i])).join(", "),
    );
    throw badShape(owner, `a query [${q}], a key [${k}] and a value [${v}]`, query, key, value);
  }

  private project(inputs: readonly Tensor[]): Tensor[] {
    const { inProjWeight, inProjBias, embedDim, lora } = this;
    const third = (x: Tensor, dim: number, i: number): Tensor =>
      x.narrow(dim, i * embedDim, embedDim);
    if (inProjWeight && inputs.every((x) => x === inputs[0])) {
      const product = linear(inputs[0], inProjWeight, inProjBias);
      const all = lora?.forward(inputs[0], product) ?? product;
      return inputs.map((_, i) => third(all, -1, i));
    }
    const separate = [this.qProjWeight, this.kProjWeight, this.vProjWeight] as Tensor[];
    return inputs.map((x, i) => {
      const weight = inProjWeight ? third(inProjWeight, 0, i) : separate[i];
      const product = linear(x, weight, inProjBias && third(inProjBias, 0, i));
      return lora?.addTo(product, x, third(lora.up, 0, i)) ?? product;
    });
  }

  /** @internal */
  adaptableWeights(): Adaptable[] {
    const { inProjWeight: weight } = this;
    if (!weight) return [];
    const attach = (lora: Adapter): void => {
      this.lora = lora.train(this.training);
    };
    return [{ names: ["in_proj"], weight, transposed: false, isAdapted: !!this.lora, attach }];
  }

  /** From the layout of the inputs to `[batch, numHeads, length, headDim]`. */
  private splitHeads(x: Tensor): Tensor {
    const batch = x.ndim === 3 ? x : x.unsqueeze(this.batchFirst ? 0 : 1);
    return batch
      .reshape([...batch.shape.slice(0, 2), this.numHeads, this.headDim])
      .permute(this.batchFirst ? [0, 2, 1, 3] : [1, 2, 0, 3]);
  }

  /** Appends the learned row and the row of zeros to keys or values. */
  private extend(x: Tensor, learned: Tensor | null): Tensor {
    const row = learned?.reshape([this.numHeads, 1, this.headDim]).expand(x.shape.with(2, 1));
    const longer = row ? cat([x, row], 2) : x;
    return this.addZeroAttn ? pad(longer, [0, 0, 0, 1]) : longer;
  }

  /** The options as one mask for the operator. Every query sees the `added` keys. */
  private masking(
    q: Tensor,
    k: Tensor,
    batched: boolean,
    added: number,
    options: AttendOptions,
  ): { mask?: Tensor; causal: boolean } {
    const [batch, heads, queries] = q.shape;
    const keys = k.size(2);
    const attnMask = options.attnMask ?? null;
    const padding = options.keyPaddingMask ?? null;
    const isCausal = options.isCausal ?? false;
    // With a mask, isCausal is only a hint. It replaces the mask in the cases where PyTorch lets it.
    const causal = isCausal && (attnMask ? !padding && options.needWeights === false : added === 0);
    const masks: Tensor[] = [];
    if (attnMask !== null) {
      const matrix = [queries, keys];
      const mask = checkMask("attnMask", attnMask, [matrix, [batch * heads, ...matrix]], q);
      if (!causal) masks.push(mask.ndim === 2 ? mask : mask.reshape([batch, heads, ...matrix]));
    } else if (isCausal && !causal) {
      masks.push(arange(keys).gt(arange(queries).unsqueeze(1)));
    }
    if (padding !== null) {
      const mask = checkMask("keyPaddingMask", padding, [batched ? [batch, keys] : [keys]], q);
      masks.push(mask.reshape([batch, 1, 1, keys]));
    }
    if (masks.length === 0) return { causal };
    const merged = masks.reduce(mergeMasks);
    const mask = added > 0 ? pad(merged, [0, added]) : merged;
    // Always a copy, since the caller may change the original before reading the weights.
    return { mask: mask.dtype === "bool" ? mask.logicalNot() : mask.clone(), causal };
  }

  /** @internal */
  protected override describeSettings(): string {
    const { embedDim, numHeads, batchFirst } = this;
    return formatArguments([embedDim, numHeads], batchFirst ? { batchFirst } : {});
  }
}
