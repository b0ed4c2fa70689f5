// Convolution layers.

import { badArgument, checkChoice, checkInteger, checkOptions, type Tensor } from "../autograd";
import { sizeOf } from "../kernels/shape";
import { convolve, convWindow, type ConvWindowOptions } from "./functional/conv";
import type { PaddingMode } from "./functional/pad";
import { perDimension, type Size } from "./functional/spatial";
import type { LinearOptions } from "./linear";
import { Module } from "./module";
import type { Parameter } from "./parameter";
import { fanInUniform, formatArguments, readFloatType } from "./settings";

export interface ConvOptions extends ConvWindowOptions, LinearOptions {
  /** What the padding holds. Default `"zeros"`. */
  readonly paddingMode?: "zeros" | Exclude<PaddingMode, "constant">;
}

abstract class Conv extends Module {
  /** `[outChannels, inChannels / groups, ...kernelSize]` */
  weight: Parameter;
  /** `[outChannels]` */
  bias: Parameter | null;
  readonly kernelSize: readonly number[];
  private readonly options: ConvOptions;

  constructor(
    dims: 1 | 2,
    readonly inChannels: number,
    readonly outChannels: number,
    kernelSize: Size,
    options: ConvOptions,
  ) {
    super();
    const owner = `Conv${dims}d`;
    checkOptions(owner, options, [
      "stride",
      "padding",
      "dilation",
      "groups",
      "bias",
      "paddingMode",
      "dtype",
    ]);
    const { bias = true, paddingMode = "zeros" } = options;
    checkChoice(owner, "paddingMode", paddingMode, ["zeros", "reflect", "replicate", "circular"]);
    this.options = { ...options };
    this.kernelSize = perDimension(owner, "kernelSize", kernelSize, dims, 1);
    const { groups } = convWindow(owner, this.kernelSize, options);
    for (const [name, channels] of Object.entries({ inChannels, outChannels })) {
      if (checkInteger(owner, name, channels, 1) % groups === 0) continue;
      throw badArgument(owner, `${name} to be a multiple of its ${groups} groups`, channels);
    }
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
  constructor(
    inChannels: number,
    outChannels: number,
    kernelSize: Size,
    options: ConvOptions = {},
  ) {
    super(1, inChannels, outChannels, kernelSize, options);
  }
}

/** Convolution from `[batch, inChannels, height, width]` to `[batch, outChannels, height', width']`. */
export class Conv2d extends Conv {
  constructor(
    inChannels: number,
    outChannels: number,
    kernelSize: Size,
    options: ConvOptions = {},
  ) {
    super(2, inChannels, outChannels, kernelSize, options);
  }
}
