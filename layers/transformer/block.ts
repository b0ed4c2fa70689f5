// The block that language models are a stack of.

import { checkBoolean, checkChoice, checkInteger, checkOptions, type Tensor } from "../../autograd";
import { dropout } from "../functional/dropout";
import { Module, type Layer } from "../module";
import { LayerNorm, RMSNorm } from "../norms/row-norm";
import { useSnakeCase } from "../snake-case";
import { FeedForward, type FeedForwardOptions } from "./feed-forward";
import {
  GroupedQueryAttention,
  groupedQueryKeys,
  type GroupedQueryOptions,
  type SelfAttendOptions,
} from "./grouped-query";
import { checkSequences } from "./positions";

/** A residual connection around `branch`, with `norm` either before the branch or after the sum. */
export function residual(
  x: Tensor,
  norm: Layer,
  normFirst: boolean,
  branch: (x: Tensor) => Tensor,
): Tensor {
  return normFirst ? x.add(branch(norm.forward(x))) : norm.forward(x.add(branch(x)));
}

export interface TransformerBlockOptions extends GroupedQueryOptions, FeedForwardOptions {
  /** Default `4 * embedDim` or, if it is gated, two thirds of that, for as many weights. */
  readonly dimFeedforward?: number;
  /** `LayerNorm` or `RMSNorm`. Default `"layer"`. */
  readonly norm?: "layer" | "rms";
  /** Whether each norm comes before its branch, rather than after the sum. Default `true`. */
  readonly normFirst?: boolean;
  /** Of the norms. Default 1e-5. */
  readonly eps?: number;
  /** For the attention weights, the hidden features and the output of each branch. Default 0. */
  readonly dropout?: number;
}

const owner = "TransformerBlock";
const ownKeys = ["dimFeedforward", "activation", "gated", "norm", "normFirst", "eps"] as const;

/**
 * A {@link GroupedQueryAttention} and then a {@link FeedForward}, each with a norm and a residual
 * connection. The shape `[..., length, embedDim]` stays. The state dict has the keys of a Llama layer.
 */
export class TransformerBlock extends Module {
  selfAttn: GroupedQueryAttention;
  mlp: FeedForward;
  /** The norm that goes with `selfAttn`. */
  inputLayernorm: Layer;
  /** The norm that goes with `mlp`. */
  postAttentionLayernorm: Layer;
  dropout: number;
  readonly normFirst: boolean;

  constructor(embedDim: number, numHeads: number, options: TransformerBlockOptions = {}) {
    super();
    checkOptions(owner, options, [...groupedQueryKeys, ...ownKeys]);
    const { dimFeedforward, activation, gated, norm, normFirst, eps = 1e-5, ...shared } = options;
    const { dropout, bias, dtype } = shared;
    checkInteger(owner, "embedDim", embedDim, 1);
    checkInteger(owner, "numHeads", numHeads, 1);
    this.selfAttn = new GroupedQueryAttention(embedDim, numHeads, shared);
    const hiddenDim = dimFeedforward ?? Math.round((gated ? 8 / 3 : 4) * embedDim);
    checkInteger(owner, "dimFeedforward", hiddenDim, 1);
    this.mlp = new FeedForward(embedDim, hiddenDim, { activation, gated, dropout, bias, dtype });
    const makeNorm = (): Layer =>
      checkChoice(owner, "norm", norm ?? "layer", ["layer", "rms"]) === "rms"
        ? new RMSNorm(embedDim, { eps, dtype })
        : new LayerNorm(embedDim, { eps, bias, dtype });
    this.inputLayernorm = makeNorm();
    this.postAttentionLayernorm = makeNorm();
    this.dropout = this.selfAttn.dropout;
    this.normFirst = checkBoolean(owner, "normFirst", normFirst ?? true);
    useSnakeCase(this);
  }

  forward(x: Tensor, options: SelfAttendOptions = {}): Tensor {
    const { selfAttn, mlp, normFirst, training } = this;
    checkSequences(owner, x, selfAttn.embedDim);
    const drop = (y: Tensor): Tensor => dropout(y, { p: this.dropout, training });
    const attended = residual(x, this.inputLayernorm, normFirst, (y) =>
      drop(selfAttn.forward(y, options)),
    );
    return residual(attended, this.postAttentionLayernorm, normFirst, (y) => drop(mlp.forward(y)));
  }
}
