// PyTorch's encoder and decoder layers.

import { checkBoolean, checkInteger, checkNumber, checkOptions, type Tensor } from "../../autograd";
import { useSnakeCase } from "../snake-case";
import { MultiheadAttention, type AttendOptions } from "./attention";
import { Dropout } from "../basic/dropout";
import { Linear, type LinearOptions } from "../basic/linear";
import { Module } from "../module";
import { LayerNorm } from "../norms/row-norm";
import { checkGroups } from "../utils/settings";
import { residual } from "./block";
import { activate, checkActivation, type Activation } from "./feed-forward";
import { checkSequences } from "./positions";

export interface TransformerLayerOptions extends LinearOptions {
  /** Default 2048. */
  readonly dimFeedforward?: number;
  /** Default 0.1. */
  readonly dropout?: number;
  /** Default `"relu"`. */
  readonly activation?: Activation;
  /** Default 1e-5. */
  readonly layerNormEps?: number;
  /** Whether batches are `[batch, length, dModel]`. Default `false`: the length comes first. */
  readonly batchFirst?: boolean;
  /** Whether each norm comes before its branch, rather than after the sum. Default `false`. */
  readonly normFirst?: boolean;
}

export const layerKeys = [
  "dimFeedforward",
  "dropout",
  "activation",
  "layerNormEps",
  "batchFirst",
  "normFirst",
  "bias",
  "dtype",
] as const;

/** The masks are those of a `MultiheadAttention`: a `bool` one is true where a token may not look. */
export interface EncodeOptions {
  readonly srcMask?: Tensor | null;
  readonly srcKeyPaddingMask?: Tensor | null;
  /** It needs no mask. Beside one, it is a promise that the mask says the same. */
  readonly isCausal?: boolean;
}

/** Like {@link EncodeOptions}, for the target's attention to itself, and to the memory. */
export interface DecodeOptions {
  readonly tgtMask?: Tensor | null;
  readonly memoryMask?: Tensor | null;
  readonly tgtKeyPaddingMask?: Tensor | null;
  readonly memoryKeyPaddingMask?: Tensor | null;
  readonly tgtIsCausal?: boolean;
  readonly memoryIsCausal?: boolean;
}

export const decodeKeys = [
  "tgtMask",
  "memoryMask",
  "tgtKeyPaddingMask",
  "memoryKeyPaddingMask",
  "tgtIsCausal",
  "memoryIsCausal",
] as const;

/** The output alone, so that the weights are never computed. */
function attend(layer: MultiheadAttention, x: Tensor, to: Tensor, options: AttendOptions): Tensor {
  return layer.forward(x, to, to, { ...options, needWeights: false })[0];
}

/** The fields are in PyTorch's order, which is also that of the parameters. */
abstract class TransformerLayer extends Module {
  selfAttn: MultiheadAttention;
  /** @internal Only a decoder's. */
  multiheadAttn: MultiheadAttention | null;
  linear1: Linear;
  dropout: Dropout;
  linear2: Linear;
  norm1: LayerNorm;
  norm2: LayerNorm;
  /** @internal Only a decoder's. */
  norm3: LayerNorm | null;
  activation: Activation;
  readonly normFirst: boolean;

  constructor(dModel: number, nhead: number, options: TransformerLayerOptions, decodes: boolean) {
    super();
    const owner = new.target.name;
    const { dropout = 0.1, batchFirst, bias, dtype } = checkOptions(owner, options, layerKeys);
    checkGroups(owner, checkInteger(owner, "nhead", nhead, 1), { dModel }, "heads");
    const hiddenDim = checkInteger(owner, "dimFeedforward", options.dimFeedforward ?? 2048, 1);
    const eps = checkNumber(owner, "layerNormEps", options.layerNormEps ?? 1e-5, 0);
    const attention = (): MultiheadAttention =>
      new MultiheadAttention(dModel, nhead, { dropout, batchFirst, bias, dtype });
    const norm = (): LayerNorm => new LayerNorm(dModel, { eps, bias, dtype });
    this.selfAttn = attention();
    this.multiheadAttn = decodes ? attention() : null;
    this.linear1 = new Linear(dModel, hiddenDim, { bias, dtype });
    this.dropout = new Dropout(dropout);
    this.linear2 = new Linear(hiddenDim, dModel, { bias, dtype });
    this.norm1 = norm();
    this.norm2 = norm();
    this.norm3 = decodes ? norm() : null;
    this.activation = checkActivation(owner, options.activation ?? "relu");
    this.normFirst = checkBoolean(owner, "normFirst", options.normFirst ?? false);
    useSnakeCase(this);
  }

  /** @internal */
  protected addBranch(x: Tensor, norm: LayerNorm, branch: (x: Tensor) => Tensor): Tensor {
    checkSequences(this.constructor.name, x, this.selfAttn.embedDim);
    return residual(x, norm, this.normFirst, (y) => this.dropout.forward(branch(y)));
  }

  /** @internal */
  protected feedForward(x: Tensor): Tensor {
    const hidden = activate(this.activation, this.linear1.forward(x));
    return this.linear2.forward(this.dropout.forward(hidden));
  }
}

/**
 * Self-attention and a feed-forward network, each with a norm and a residual connection. The shape
 * `[length, batch, dModel]` stays. The batch may come first, with `batchFirst`, or be left out.
 */
export class TransformerEncoderLayer extends TransformerLayer {
  constructor(dModel: number, nhead: number, options: TransformerLayerOptions = {}) {
    super(dModel, nhead, options, false);
  }

  forward(src: Tensor, options: EncodeOptions = {}): Tensor {
    checkOptions("TransformerEncoderLayer", options, ["srcMask", "srcKeyPaddingMask", "isCausal"]);
    const { srcMask: attnMask, srcKeyPaddingMask: keyPaddingMask, isCausal } = options;
    const attended = this.addBranch(src, this.norm1, (x) =>
      attend(this.selfAttn, x, x, { attnMask, keyPaddingMask, isCausal }),
    );
    return this.addBranch(attended, this.norm2, (x) => this.feedForward(x));
  }
}

/**
 * Like a {@link TransformerEncoderLayer} over `tgt`, with attention to `memory` in the middle. That
 * is the encoder's output, and may have another length.
 */
export class TransformerDecoderLayer extends TransformerLayer {
  declare multiheadAttn: MultiheadAttention;
  declare norm3: LayerNorm;

  constructor(dModel: number, nhead: number, options: TransformerLayerOptions = {}) {
    super(dModel, nhead, options, true);
  }

  forward(tgt: Tensor, memory: Tensor, options: DecodeOptions = {}): Tensor {
    checkOptions("TransformerDecoderLayer", options, decodeKeys);
    const attended = this.addBranch(tgt, this.norm1, (x) =>
      attend(this.selfAttn, x, x, {
        attnMask: options.tgtMask,
        keyPaddingMask: options.tgtKeyPaddingMask,
        isCausal: options.tgtIsCausal,
      }),
    );
    const informed = this.addBranch(attended, this.norm2, (x) =>
      attend(this.multiheadAttn, x, memory, {
        attnMask: options.memoryMask,
        keyPaddingMask: options.memoryKeyPaddingMask,
        isCausal: options.memoryIsCausal,
      }),
    );
    return this.addBranch(informed, this.norm3, (x) => this.feedForward(x));
  }
}
