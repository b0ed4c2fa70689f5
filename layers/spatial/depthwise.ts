// Convolutions that filter each channel by itself.

import { checkInteger, checkOptions, type Tensor } from "../../autograd";
import { Conv1d, Conv2d, convKeys, type ConvOptions } from "./conv";
import type { Size } from "../functional/spatial";
import { Module } from "../module";

export interface DepthwiseOptions extends Omit<ConvOptions, "groups"> {
  /** The number of filters for each input channel. Default 1. */
  readonly depthMultiplier?: number;
}

/** The arguments of a convolution that has a group for each channel. */
function depthwise(
  owner: string,
  channels: number,
  kernelSize: Size,
  options: DepthwiseOptions,
): [number, number, Size, ConvOptions] {
  checkOptions(owner, options, [...convKeys, "depthMultiplier"]);
  const { depthMultiplier = 1, ...rest } = options;
  checkInteger(owner, "the number of channels", channels, 1);
  checkInteger(owner, "depthMultiplier", depthMultiplier, 1);
  return [channels, channels * depthMultiplier, kernelSize, { ...rest, groups: channels }];
}

/** Filters each channel of `[batch, channels, length]` with `depthMultiplier` kernels of its own. */
export class DepthwiseConv1d extends Conv1d {
  constructor(channels: number, kernelSize: Size, options: DepthwiseOptions = {}) {
    super(...depthwise("DepthwiseConv1d", channels, kernelSize, options));
  }
}

/** Filters each channel of `[batch, channels, height, width]` with `depthMultiplier` kernels of its own. */
export class DepthwiseConv2d extends Conv2d {
  constructor(channels: number, kernelSize: Size, options: DepthwiseOptions = {}) {
    super(...depthwise("DepthwiseConv2d", channels, kernelSize, options));
  }
}

abstract class SeparableConv<Conv extends Conv1d | Conv2d> extends Module {
  /** @internal The number of spatial dimensions. */
  declare protected static readonly dims: number;
  /** Has no bias, since that of `pointwise` does the same. */
  depthwise: Conv;
  pointwise: Conv;

  constructor(
    inChannels: number,
    outChannels: number,
    kernelSize: Size,
    options: DepthwiseOptions = {},
  ) {
    super();
    const Conv = new.target.dims === 1 ? Conv1d : Conv2d;
    const [, filters, , grouped] = depthwise(new.target.name, inChannels, kernelSize, options);
    checkInteger(new.target.name, "outChannels", outChannels, 1);
    this.depthwise = new Conv(inChannels, filters, kernelSize, { ...grouped, bias: false }) as Conv;
    this.pointwise = new Conv(filters, outChannels, 1, {
      bias: options.bias,
      dtype: options.dtype,
    }) as Conv;
  }

  forward(x: Tensor): Tensor {
    return this.pointwise.forward(this.depthwise.forward(x));
  }
}

/** A depthwise convolution of `[batch, inChannels, length]`, then one of size 1 to `outChannels`. */
export class SeparableConv1d extends SeparableConv<Conv1d> {
  /** @internal */ protected static override readonly dims = 1;
}

/** A depthwise convolution of `[batch, inChannels, height, width]`, then one of size 1 to `outChannels`. */
export class SeparableConv2d extends SeparableConv<Conv2d> {
  /** @internal */ protected static override readonly dims = 2;
}
