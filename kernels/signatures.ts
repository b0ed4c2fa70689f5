// The name, operands and attributes of every kernel. The reference backend gives their meaning.

import type { TypedArray } from "./base/dtype";
import type { ElementwiseFunction, Program } from "./elementwise";

export type NoAttrs = Readonly<Record<never, never>>;

/** The elementwise functions that a kernel can apply to its result while that is still in cache. */
export const activations = [
  "relu",
  "relu6",
  "hardswish",
  "sigmoid",
  "tanh",
  "silu",
  "gelu",
  "geluTanh",
] as const;
export type Activation = (typeof activations)[number];

/**
 * The result is `activation(product + bias + residual)`. The bias, then the residual, follow the
 * two factors among the inputs where their flags are set. A residual has the shape of the output.
 */
export interface Epilogue {
  readonly bias?: boolean;
  readonly residual?: boolean;
  readonly activation?: Activation;
}

/** The most weights for one output of an int8 product, whose sums have 32 bits. */
export const MAX_INT8_DEPTH = 2 ** 16;

/** How a window slides over one or two spatial dimensions. Each list has an entry for each. */
export interface Window {
  readonly stride: readonly number[];
  readonly dilation: readonly number[];
  readonly padBefore: readonly number[];
  readonly padAfter: readonly number[];
}

export interface ConvAttrs extends Window {
  readonly groups: number;
}

export interface PoolAttrs extends Window {
  readonly kernelSize: readonly number[];
  readonly ceilMode: boolean;
}

/** A sliding window whose dilation is 1, or PyTorch's adaptive windows for a given output size. */
export type AvgPoolAttrs =
  | (PoolAttrs & { readonly countIncludePad: boolean; readonly divisorOverride?: number })
  | { readonly outputSize: readonly number[] };

/** `dims` is ascending. The output holds the other dimensions, with or without sizes of 1. */
export interface ReduceAttrs {
  readonly dims: readonly number[];
}

/** A dimension, counted from the front. */
export interface DimAttrs {
  readonly dim: number;
}

export interface SelectAttrs extends DimAttrs {
  /** Makes the call a check of values: the message of the error if its one index is not 0. */
  readonly refusal?: string;
}

/** A box inside an array: its first index and its step, which may be negative, per dimension. */
export interface BoxAttrs {
  readonly starts: readonly number[];
  readonly steps: readonly number[];
}

export interface NormAttrs {
  readonly eps: number;
}

/** The result is `activation(normalised + residual)`. The residual is the last input. */
export type BatchNormAttrs = NormAttrs & Omit<Epilogue, "bias">;

/** The activations whose slope is 0 or 1. */
export const rectifiers = ["relu", "relu6"] as const;

export interface BatchNormGradAttrs extends NormAttrs {
  /** `dy` is then the gradient after this activation, and the bias is the last input. */
  readonly activation?: (typeof rectifiers)[number];
}

export interface GroupNormAttrs extends NormAttrs {
  readonly groups: number;
}

/** Activations applied to the input and to the output of a norm. */
export interface RowNormAttrs extends NormAttrs {
  readonly before?: Activation;
  readonly after?: Activation;
}

/**
 * `dropout(softmax(scale * q kᵀ, masked)) v`. The mask, then the `int32 [2]` key of the dropout,
 * follow the other inputs where they are used.
 */
export interface AttentionAttrs {
  readonly scale: number;
  /** Query `i` sees only the keys up to `i`. */
  readonly causal: boolean;
  /**
   * A mask broadcasts to `[..., heads, queries, keys]`. A float one is added to the scores. Where a
   * `bool` one is false, `maskFill` replaces the score.
   */
  readonly mask: boolean;
  readonly maskFill: number;
  /** Whether a query whose scores are all -Infinity gives zeros, rather than NaN. */
  readonly zeroMaskedRows: boolean;
  /** Whether weights that are NaN for any other reason, such as a NaN in `q`, are zeros too. */
  readonly zeroNanRows?: boolean;
  /** A weight is dropped where `uniform`, for the shape of the scores, is below this. */
  readonly dropout: number;
  /**
   * Whether `q`, `k`, `v` and the result are `[..., tokens, heads, width]`, as projections leave
   * them. The mask and the dropout keep their layout.
   */
  readonly tokensFirst?: boolean;
  /**
   * With `tokensFirst`: `q`, `k` and `v` are the same tensor, and have one gradient. It holds the heads
   * of the queries, then this many of the keys, and as many of the values.
   */
  readonly joinedKvHeads?: number;
}

/** PyTorch's recurrent cells: an RNN with either activation, the GRU and the LSTM. */
export const cells = ["tanh", "relu", "gru", "lstm"] as const;
export type Cell = (typeof cells)[number];

export interface RecurrentAttrs {
  readonly cell: Cell;
  /** Goes from the last step to the first. */
  readonly reverse: boolean;
}

/**
 * Each comment reads `inputs -> outputs`. Elementwise kernels broadcast their inputs to the shape
 * of the output. Indices and labels may have any integer dtype; one that is out of range, which
 * includes a negative one, is an `IndexError`.
 */
export interface KernelAttrs extends Record<ElementwiseFunction, NoAttrs> {
  /** `...inputs -> ...results` */
  fused: { readonly program: Program };

  /** `-> y` */
  full: { readonly value: number | bigint };
  /** `key: int32 [2] -> y`, uniform on [0, 1). Element `i` depends on the key and `i` alone. */
  uniform: NoAttrs;
  /** `key: int32 [2] -> y`, standard normal. */
  normal: NoAttrs;

  /** `x -> y`, a copy. */
  clone: NoAttrs;
  /** `x, turn -> y`, a copy that `run` overwrites with what the ranks of a job make of theirs. */
  collective: { readonly run: (values: TypedArray) => unknown };
  /** `x -> y`, broadcast to the shape of `y`. */
  expand: NoAttrs;
  /** `x -> y`, where dimension `i` of `y` is dimension `dims[i]` of `x`. */
  permute: { readonly dims: readonly number[] };
  /** `x -> y`, the box of `x` that has the shape of `y`. */
  slice: BoxAttrs;
  /** `x -> y`, filled with `value` but for a box that holds `x`. The adjoint of `slice`. */
  pad: BoxAttrs & { readonly value: number | bigint };
  /** `x, source -> y`, a copy of `x` with `source` in a box. */
  sliceScatter: BoxAttrs;
  /** `...parts -> y` */
  cat: DimAttrs;

  /**
   * `x, ring, position: int32 [1] -> taps, ring, position`. Writes the steps of `x` along `dim` into
   * the ring at `position`, and moves on. `taps` has a dimension more, before `dim`: for each lag,
   * `length` steps from that far before the first of `x`.
   */
  delay: DimAttrs & { readonly lags: readonly number[]; readonly length: number };

  /** `x, index -> y`. `index` has the shape of `y`, which differs from that of `x` only at `dim`. */
  gather: DimAttrs;
  /** `source, index -> y`, zeros with `source` added at `index`. The adjoint of `gather`. */
  scatterSum: DimAttrs;
  /** `x, index, source -> y`, a copy of `x` with `source` written at `index`. The last write wins. */
  scatter: DimAttrs;
  /** `x, index [n] -> y`, whole slices along `dim`. */
  indexSelect: SelectAttrs;
  /** `source, index [n] -> y`, zeros with slices added at `index`. The adjoint of `indexSelect`. */
  indexSum: DimAttrs;

  /** `x -> y`, of the same dtype. */
  sum: ReduceAttrs;
  /** `x -> y`, for floats. */
  mean: ReduceAttrs;
  /** `x -> y` */
  prod: ReduceAttrs;
  /** `x -> y`. NaN wins. */
  amax: ReduceAttrs;
  /** `x -> y`. NaN wins. */
  amin: ReduceAttrs;
  /** `x -> index: int64`, of the first NaN or else the first largest element. */
  argmax: DimAttrs;
  /** `x -> index: int64`, of the first NaN or else the first smallest element. */
  argmin: DimAttrs;

  /** `x -> y`, the running sum. */
  cumsum: DimAttrs;
  /** `x -> y`, the running product. */
  cumprod: DimAttrs;
  /**
   * `x -> index: int64`, the start of the stable order along `dim`, as much as `index` has room
   * for. NaN is the largest.
   */
  argsort: DimAttrs & { readonly descending: boolean };

  /**
   * `a [..., m, k], b [..., k, n], bias [n]?, residual? -> y [..., m, n]`. The leading dimensions
   * broadcast. A transposed factor is stored with its last two dimensions swapped.
   */
  matmul: Epilogue & { readonly transposeA: boolean; readonly transposeB: boolean };
  /** `x [..., in], weight [out, in], bias [out]?, residual? -> y [..., out]` */
  linear: Epilogue;
  /** As `linear`, for floats, with a weight of `features` rows in `geometry/panels.ts`'s layout. */
  packedLinear: Epilogue & { readonly features: number };
  /**
   * `weight [out, in], ... -> panels` for `packedLinear`. A transposed weight is `[in, out]`. Several
   * are joined along `out`, and must each fill their panels.
   */
  packWeight: { readonly transposed: boolean };

  /** `x [n, in, ...], weight [out, in / groups, ...], bias [out]?, residual? -> y [n, out, ...]` */
  conv: ConvAttrs & Epilogue;
  /**
   * `x, weight: int8, weightScales [out], scale, zero: uint8, bias?, residual? -> y`. As `linear` in
   * `float32`, with `x` rounded to `scale * (level - zero)` for a level from 0 to 255.
   */
  int8Linear: Epilogue;
  /** As `int8Linear`, for `conv` with one group. */
  int8Conv: ConvAttrs & Epilogue;
  /** `dy, weight -> dx` */
  convGradInput: ConvAttrs;
  /** `dy, x -> dweight` */
  convGradWeight: ConvAttrs;

  /**
   * `x [n, c, ...] -> y, index: int32`. The index counts within one channel of one sample, and is
   * that of the last NaN or else the first largest element.
   */
  maxPool: PoolAttrs & { readonly skipsIndices?: boolean };
  /** `x [n, c, ...] -> y` */
  avgPool: AvgPoolAttrs;
  /** `dy -> dx` */
  avgPoolGrad: AvgPoolAttrs;

  /** `x -> y` */
  softmax: DimAttrs;
  /** `dy, y -> dx` */
  softmaxGrad: DimAttrs;
  /** `x -> y` */
  logSoftmax: DimAttrs;
  /** `dy, y -> dx` */
  logSoftmaxGrad: DimAttrs;
  /** `logits [n, classes], labels [n] -> losses [n]`. An ignored row has a loss of 0. */
  crossEntropy: { readonly ignoreIndex: number };
  /** `dlosses [n], logits, labels -> dlogits`. An ignored row has a gradient of 0. */
  crossEntropyGrad: { readonly ignoreIndex: number };

  /**
   * `q [..., heads, queries, d], k [..., kvHeads, keys, d], v [..., kvHeads, keys, e], mask?, key?
   * -> y [..., heads, queries, e]`. Runs of `heads / kvHeads` heads share their keys and values.
   */
  attention: AttentionAttrs;
  /** `dy, q, k, v, mask?, key? -> dq, dk, dv` */
  attentionGrad: AttentionAttrs;
  /**
   * `x [..., width], cos, sin -> x * cos + cat(-second, first) * sin`, of the two halves of each row.
   * The tables have that width, and broadcast. The transpose of this map is its gradient.
   */
  rotary: { readonly transposed: boolean };

  /**
   * `gates [steps, batch, g * size], weight [g * size, size], bias [g * size], h0 [batch, size],
   * c0? -> y [steps, batch, size], c?, saved`. `gates` is the input's share of the `g` gates, and
   * `c` the last cell state of an LSTM. `geometry/recurrent.ts` says what is saved.
   */
  recurrent: RecurrentAttrs;
  /**
   * `dy, y, saved, weight, h0, c0?, dc? -> dgates, dh0`, then `dc0` for an LSTM or, for a GRU, the
   * gradient of the hidden state's share of the gates.
   */
  recurrentGrad: RecurrentAttrs;

  /** `x [n, c, ...], weight [c], bias [c], mean [c], variance [c], residual? -> y` */
  batchNorm: BatchNormAttrs;
  /** `x [n, c, ...], weight, bias, residual? -> y, mean, variance`, with the batch's biased variance. */
  batchNormTrain: BatchNormAttrs;
  /** `dy, x, weight, mean, variance, bias? -> dx, dweight, dbias` */
  batchNormTrainGrad: BatchNormGradAttrs;
  /** `x, weight, bias -> y`, over the last dimensions of `x`, which are those of `weight`. */
  layerNorm: RowNormAttrs;
  /** `dy, x, weight -> dx, dweight, dbias` */
  layerNormGrad: NormAttrs;
  /** `x, weight -> y`, over the last dimensions of `x`, which are those of `weight`. */
  rmsNorm: RowNormAttrs;
  /** `dy, x, weight -> dx, dweight` */
  rmsNormGrad: NormAttrs;
  /** `x [n, c, ...], weight [c], bias [c] -> y`, over each group of channels in each sample. */
  groupNorm: GroupNormAttrs;
  /** `dy, x, weight -> dx, dweight, dbias` */
  groupNormGrad: GroupNormAttrs;

  /**
   * `parameter, grad, settings, velocity? -> parameter, velocity?`, as `torch.optim.SGD`.
   * `settings` is `float64 [lr, weightDecay, momentum, dampening]`.
   */
  sgd: { readonly nesterov: boolean; readonly maximize: boolean };
  /**
   * `parameter, grad, settings, step, mean, square, maxSquare? -> parameter, mean, square,
   * maxSquare?`, as `torch.optim.Adam`, or `AdamW` if `decoupled`; `maxSquare` turns AMSGrad on.
   * `settings` is `float64 [lr, weightDecay, beta1, beta2, eps]`, and `step` is a `float32`
   * scalar that is 1 for the first update.
   */
  adam: { readonly decoupled: boolean; readonly maximize: boolean };
}

export type KernelName = keyof KernelAttrs;
