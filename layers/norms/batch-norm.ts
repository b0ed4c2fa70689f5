// Batch normalisation layers.

import {
  badShape,
  checkFlags,
  checkInteger,
  checkNumber,
  checkOptions,
  checkTensor,
  ones,
  zeros,
  type Tensor,
} from "../../autograd";
import { normaliseBatch } from "../functional/norm";
import { spatialNames } from "../functional/spatial";
import { Module } from "../module";
import { Buffer, Parameter } from "../parameter";
import { useSnakeCase } from "../snake-case";
import { formatArguments, readFloatType, type DTypeOptions } from "../utils/settings";

export interface BatchNormOptions extends DTypeOptions {
  /** Added to the variance. Default 1e-5. */
  readonly eps?: number;
  /** The weight of each batch in the running statistics; `null` weighs all alike. Default 0.1. */
  readonly momentum?: number | null;
  /** Whether there is a weight and a bias. Default `true`, and for InstanceNorm `false`. */
  readonly affine?: boolean;
  /** With `false`, an affine layer has only a weight. Default `true`. */
  readonly bias?: boolean;
  /** With `false`, the input's statistics serve in evaluation too. Same default as `affine`. */
  readonly trackRunningStats?: boolean;
}

/** The state of a norm that may keep running statistics for each channel. */
export abstract class ChannelNorm extends Module {
  /** @internal The number of spatial dimensions. */
  declare protected static readonly dims: number;
  protected readonly dims: number;
  /** `[numFeatures]`, as are the bias and the running statistics. */
  weight: Parameter | null;
  bias: Parameter | null;
  runningMean: Buffer | null;
  runningVar: Buffer | null;
  numBatchesTracked: Buffer | null;
  eps: number;
  momentum: number | null;

  constructor(
    kind: "BatchNorm" | "InstanceNorm",
    readonly numFeatures: number,
    options: BatchNormOptions,
  ) {
    super();
    this.dims = new.target.dims;
    const [owner, hasState] = [`${kind}${this.dims}d`, kind === "BatchNorm"];
    checkOptions(owner, options, [
      "eps",
      "momentum",
      "affine",
      "bias",
      "trackRunningStats",
      "dtype",
    ]);
    checkFlags(owner, options, "affine", "bias", "trackRunningStats");
    const { eps = 1e-5, momentum = 0.1, affine = hasState, trackRunningStats = hasState } = options;
    const shape = [checkInteger(owner, "numFeatures", numFeatures, 1)];
    const dtype = readFloatType(owner, options);
    this.eps = checkNumber(owner, "eps", eps, 0);
    this.momentum = momentum === null ? null : checkNumber(owner, "momentum", momentum, 0, 1);
    this.weight = affine ? new Parameter(ones(shape, { dtype })) : null;
    this.bias = affine && (options.bias ?? true) ? new Parameter(zeros(shape, { dtype })) : null;
    this.runningMean = trackRunningStats ? new Buffer(zeros(shape, { dtype })) : null;
    this.runningVar = trackRunningStats ? new Buffer(ones(shape, { dtype })) : null;
    this.numBatchesTracked = trackRunningStats ? new Buffer(zeros([], { dtype: "int64" })) : null;
    useSnakeCase(this);
  }

  /** @internal */
  protected override describeSettings(): string {
    return formatArguments([this.numFeatures]);
  }
}

type NormState = Pick<ChannelNorm, "weight" | "bias" | "runningMean" | "runningVar" | "eps">;

/** The fields that the function of a norm takes. */
export function stateOf({ weight, bias, runningMean, runningVar, eps }: NormState): NormState {
  return { weight, bias, runningMean, runningVar, eps };
}

abstract class BatchNorm extends ChannelNorm {
  constructor(numFeatures: number, options: BatchNormOptions = {}) {
    super("BatchNorm", numFeatures, options);
  }

  forward(x: Tensor): Tensor {
    const owner = `BatchNorm${this.dims}d`;
    const { ndim, shape } = checkTensor(owner, "its input", x);
    if (
      !(this.dims === 1 ? ndim === 2 || ndim === 3 : ndim === this.dims + 2) ||
      shape[1] !== this.numFeatures
    ) {
      const rest =
        this.dims === 1
          ? `] or [batch, ${this.numFeatures}, length]`
          : `, ${spatialNames(this.dims)}]`;
      throw badShape(owner, `a shape [batch, ${this.numFeatures}${rest}`, x);
    }
    const counter = this.training ? this.numBatchesTracked : null;
    const momentum = this.momentum ?? counter?.add(1).to(x.dtype).reciprocal() ?? 0;
    const training = this.training || !this.runningMean;
    const y = normaliseBatch(owner, x, { ...stateOf(this), training, momentum });
    counter?.add_(1);
    return y;
  }
}

/**
 * `(x - mean) / sqrt(variance + eps) * weight + bias` for each feature of `[batch, features]` or
 * `[batch, features, length]`. Training uses the batch's statistics, and evaluation running ones.
 */
export class BatchNorm1d extends BatchNorm {
  /** @internal */ protected static override readonly dims = 1;
}

/** Like {@link BatchNorm1d}, for each channel of `[batch, channels, height, width]`. */
export class BatchNorm2d extends BatchNorm {
  /** @internal */ protected static override readonly dims = 2;
}

/** Like {@link BatchNorm2d}, for `[batch, channels, depth, height, width]`. */
export class BatchNorm3d extends BatchNorm {
  /** @internal */ protected static override readonly dims = 3;
}
