// Convolution layers.

import { checkChoice, checkFlags, checkOptions, type Tensor } from "../../autograd";
import { sizeOf } from "../../kernels/base/shape";
import { convolve, convWindow, type ConvWindowOptions } from "../functional/conv";
import type { PaddingMode } from "../functional/pad";
import { perDimension, type Size } from "../functional/spatial";
import type { LinearOptions } from "../basic/linear";
import { Module } from "../module";
import type { Parameter } from "../parameter";
import { checkGroups, fanInUniform, formatArguments, readFloatType } from "../utils/settings";

export interface ConvOptions extends ConvWindowOptions, LinearOptions {
  /** What the padding holds. Default `"zeros"`. */
  readonly paddingMode?: "zeros" | Exclude<PaddingMode, "constant">;
}

export const convKeys = ["stride", "padding", "dilation", "bias", "paddingMode", "dtype"] as const;

abstract class Conv extends Module {
  /** @internal The number of spatial dimensions. */
  declare protected static readonly dims: number;
  /** `[outChannels, inChannels / groups, ...kernelSize]` */
  weight: Parameter;
  /** `[outChannels]` */
  bias: Parameter | null;
  readonly kernelSize: readonly number[];
  private readonly options: ConvOptions;

  constructor(
    readonly inChannels: number,
    readonly outChannels: number,
    kernelSize: Size,
    options: ConvOptions = {},
  ) {
    super();
    const { name: owner, dims } = new.target;
    checkOptions(owner, options, [...convKeys, "groups"]);
    checkFlags(owner, options, "bias");
    const { bias = true, paddingMode = "zeros" } = options;
    checkChoice(owner, "paddingMode", paddingMode, ["zeros", "reflect", "replicate", "circular"]);
    // No guard needs to compare what is frozen.
    this.options = Object.freeze({ ...options });
    this.kernelSize = perDimension(owner, "kernelSize", kernelSize, dims, 1);
    const { groups } = convWindow(owner, this.kernelSize, options);
    checkGroups(owner, groups, { inChannels, outChannels });
    const shape = [outChannels, inChannels / groups, ...this.kernelSize];
    const dtype = readFloatType(owner, options);
    this.weight = fanInUniform(shape, sizeOf(shape, 1), dtype);
    this.bias = bias ? fanInUniform([outChannels], sizeOf(shape, 1), dtype) : null;
  }

  forward(x: Tensor): Tensor {
    return convolve(this.kernelSize.length, x, this.weight, this.bias, this.options);
  }

  /** @internal */
  protected override describeSettings(): string {
    return formatArguments([this.inChannels, this.outChannels, this.kernelSize], this.options);
  }
}

/** Convolution from `[batch, inChannels, length]` to `[batch, outChannels, length']`. */
export class Conv1d extends Conv {
  /** @internal */ protected static override readonly dims = 1;
}

/** Convolution from `[batch, inChannels, height, width]` to `[batch, outChannels, height', width']`. */
export class Conv2d extends Conv {
  /** @internal */ protected static override readonly dims = 2;
}

/** Like {@link Conv2d}, for `[batch, channels, depth, height, width]`. */
export class Conv3d extends Conv {
  /** @internal */ protected static override readonly dims = 3;
}
