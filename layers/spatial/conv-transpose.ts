// Transposed convolution layers.

import { badArgument, checkFlags, checkOptions, type Tensor } from "../../autograd";
import { sizeOf } from "../../kernels/base/shape";
import * as F from "../functional/conv-transpose";
import { perDimension, withBatch, type Size } from "../functional/spatial";
import type { LinearOptions } from "../basic/linear";
import { Module } from "../module";
import type { Parameter } from "../parameter";
import { checkGroups, fanInUniform, formatArguments, readFloatType } from "../utils/settings";

export interface ConvTransposeOptions extends F.TransposedWindowOptions, LinearOptions {}

abstract class ConvTranspose extends Module {
  /** @internal The number of spatial dimensions. */
  declare protected static readonly dims: number;
  /** `[inChannels, outChannels / groups, ...kernelSize]` */
  weight: Parameter;
  /** `[outChannels]` */
  bias: Parameter | null;
  readonly kernelSize: readonly number[];
  private readonly window: F.TransposedWindow;
  private readonly options: ConvTransposeOptions;

  constructor(
    readonly inChannels: number,
    readonly outChannels: number,
    kernelSize: Size,
    options: ConvTransposeOptions = {},
  ) {
    super();
    const { dims } = new.target;
    const owner = `ConvTranspose${dims}d`;
    this.options = { ...checkOptions(owner, options, [...F.transposedKeys, "dtype"]) };
    checkFlags(owner, options, "bias");
    this.kernelSize = perDimension(owner, "kernelSize", kernelSize, dims, 1);
    this.window = F.transposedWindow(owner, this.kernelSize, options);
    checkGroups(owner, this.window.groups, { inChannels, outChannels });
    const shape = [inChannels, outChannels / this.window.groups, ...this.kernelSize];
    const dtype = readFloatType(owner, options);
    this.weight = fanInUniform(shape, sizeOf(shape, 1), dtype);
    this.bias =
      (options.bias ?? true) ? fanInUniform([outChannels], sizeOf(shape, 1), dtype) : null;
  }

  /** `outputSize`, the spatial size or the whole shape, takes the place of `outputPadding`. */
  forward(x: Tensor, options: { readonly outputSize?: readonly number[] } = {}): Tensor {
    const { weight, bias, window } = this;
    const dims = this.kernelSize.length;
    const owner = `ConvTranspose${dims}d`;
    const { outputSize } = checkOptions(owner, options, ["outputSize"]);
    if (outputSize === undefined) return F.convolveTransposed(x, weight, bias, window);
    return withBatch(owner, dims, x, (batch) => {
      const spatial = outputSize?.length === x.ndim ? outputSize.slice(-dims) : outputSize;
      const wanted = perDimension(owner, "outputSize", spatial, dims, 1);
      const least = F.smallestOutput(x, weight, window);
      const outputPadding = wanted.map((size, dim) => size - least[dim]);
      if (outputPadding.some((extra, dim) => extra < 0 || extra >= window.stride[dim])) {
        const ranges = least.map((size, dim) => `${size} to ${size + window.stride[dim] - 1}`);
        throw badArgument(owner, `an outputSize of ${ranges.join(" by ")}`, outputSize);
      }
      return F.convolveTransposed(batch, weight, bias, { ...window, outputPadding });
    });
  }

  /** @internal */
  protected override describeSettings(): string {
    return formatArguments([this.inChannels, this.outChannels, this.kernelSize], this.options);
  }
}

/**
 * Transposed convolution of `[batch, inChannels, length]`. The new length is
 * `(length - 1) * stride - 2 * padding + dilation * (kernelSize - 1) + outputPadding + 1`.
 */
export class ConvTranspose1d extends ConvTranspose {
  /** @internal */ protected static override readonly dims = 1;
}

/** Like {@link ConvTranspose1d}, for `[batch, inChannels, height, width]`. */
export class ConvTranspose2d extends ConvTranspose {
  /** @internal */ protected static override readonly dims = 2;
}

/** Like {@link ConvTranspose2d}, for `[batch, channels, depth, height, width]`. */
export class ConvTranspose3d extends ConvTranspose {
  /** @internal */ protected static override readonly dims = 3;
}
