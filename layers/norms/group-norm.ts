// Layers that normalise each sample by groups of channels.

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
import { ChannelNorm, stateOf, type BatchNormOptions } from "./batch-norm";
import { groupNorm, instanceNorm } from "../functional/group-norm";
import { withBatch } from "../functional/spatial";
import { Module } from "../module";
import { Parameter } from "../parameter";
import { checkGroups, formatArguments, readFloatType } from "../utils/settings";

export type GroupNormOptions = Omit<BatchNormOptions, "momentum" | "trackRunningStats">;

/**
 * `(x - mean) / sqrt(variance + eps) * weight + bias`, with the statistics of each group of channels
 * in each sample of `[batch, numChannels, ...]`.
 */
export class GroupNorm extends Module {
  /** `[numChannels]`, as is the bias. */
  weight: Parameter | null;
  bias: Parameter | null;
  eps: number;

  constructor(
    readonly numGroups: number,
    readonly numChannels: number,
    options: GroupNormOptions = {},
  ) {
    super();
    checkOptions("GroupNorm", options, ["eps", "affine", "bias", "dtype"]);
    checkFlags("GroupNorm", options, "affine", "bias");
    const { eps = 1e-5, affine = true, bias = true } = options;
    checkGroups("GroupNorm", checkInteger("GroupNorm", "numGroups", numGroups, 1), { numChannels });
    const dtype = readFloatType("GroupNorm", options);
    this.eps = checkNumber("GroupNorm", "eps", eps, 0);
    this.weight = affine ? new Parameter(ones([numChannels], { dtype })) : null;
    this.bias = affine && bias ? new Parameter(zeros([numChannels], { dtype })) : null;
  }

  forward(x: Tensor): Tensor {
    const { weight, bias, eps, numChannels } = this;
    if (weight && checkTensor("GroupNorm", "its input", x).shape[1] !== numChannels) {
      throw badShape("GroupNorm", `a shape [batch, ${numChannels}, ...]`, x);
    }
    return groupNorm(x, this.numGroups, { weight, bias, eps });
  }

  /** @internal */
  protected override describeSettings(): string {
    return formatArguments([this.numGroups, this.numChannels]);
  }
}

abstract class InstanceNorm extends ChannelNorm {
  constructor(numFeatures: number, options: BatchNormOptions = {}) {
    super("InstanceNorm", numFeatures, options);
  }

  forward(x: Tensor): Tensor {
    const owner = `InstanceNorm${this.dims}d`;
    const state = stateOf(this);
    const useInputStats = this.training || !state.runningMean;
    // As in PyTorch, batches are not counted, and with no momentum the statistics never change.
    const momentum = this.momentum ?? 0;
    return withBatch(owner, this.dims, x, (batch) => {
      if ((state.weight ?? state.runningMean) && batch.shape[1] !== this.numFeatures) {
        throw badShape(owner, `${this.numFeatures} channels`, x);
      }
      return instanceNorm(batch, { ...state, useInputStats, momentum });
    });
  }
}

/**
 * `(x - mean) / sqrt(variance + eps)` for each channel of each sample of `[batch, features, length]`.
 * By default it has no parameters and no running statistics.
 */
export class InstanceNorm1d extends InstanceNorm {
  /** @internal */ protected static override readonly dims = 1;
}

/** Like {@link InstanceNorm1d}, for `[batch, channels, height, width]`. */
export class InstanceNorm2d extends InstanceNorm {
  /** @internal */ protected static override readonly dims = 2;
}

/** Like {@link InstanceNorm2d}, for `[batch, channels, depth, height, width]`. */
export class InstanceNorm3d extends InstanceNorm {
  /** @internal */ protected static override readonly dims = 3;
}
