// Pooling layers. Each takes `[batch, channels, ...size]`, or the same without the batch.

import type { Tensor } from "../autograd";
import {
  adaptiveAvgPool,
  adaptiveSize,
  avgPool,
  avgPoolAttrs,
  maxPool,
  maxPoolAttrs,
  type AvgPoolOptions,
  type MaxPoolOptions,
  type OutputSize,
} from "./functional/pool";
import type { Size } from "./functional/spatial";
import { Module } from "./module";
import { formatArguments } from "./settings";

/** A pooling function with its settings, which are checked when the layer is made. */
abstract class Pool<Settings> extends Module {
  constructor(
    private readonly pool: (x: Tensor, settings: Settings) => Tensor,
    private readonly settings: Settings,
    private readonly description: string,
  ) {
    super();
  }

  forward(x: Tensor): Tensor {
    return this.pool(x, this.settings);
  }

  /** @internal */
  protected override describeSettings(): string {
    return this.description;
  }
}

type MaxPoolSettings = ReturnType<typeof maxPoolAttrs>;
type AvgPoolSettings = ReturnType<typeof avgPoolAttrs>;
type AdaptiveSettings = ReturnType<typeof adaptiveSize>;

/** The largest value in each window of `[batch, channels, length]`. */
export class MaxPool1d extends Pool<MaxPoolSettings> {
  constructor(kernelSize: Size, options: MaxPoolOptions = {}) {
    super(
      maxPool,
      maxPoolAttrs("MaxPool1d", 1, kernelSize, options),
      formatArguments([kernelSize], options),
    );
  }
}

/** The largest value in each window of `[batch, channels, height, width]`. */
export class MaxPool2d extends Pool<MaxPoolSettings> {
  constructor(kernelSize: Size, options: MaxPoolOptions = {}) {
    super(
      maxPool,
      maxPoolAttrs("MaxPool2d", 2, kernelSize, options),
      formatArguments([kernelSize], options),
    );
  }
}

/** The mean of each window of `[batch, channels, length]`. */
export class AvgPool1d extends Pool<AvgPoolSettings> {
  constructor(kernelSize: Size, options: AvgPoolOptions = {}) {
    super(
      avgPool,
      avgPoolAttrs("AvgPool1d", 1, kernelSize, options),
      formatArguments([kernelSize], options),
    );
  }
}

/** The mean of each window of `[batch, channels, height, width]`. */
export class AvgPool2d extends Pool<AvgPoolSettings> {
  constructor(kernelSize: Size, options: AvgPoolOptions = {}) {
    super(
      avgPool,
      avgPoolAttrs("AvgPool2d", 2, kernelSize, options),
      formatArguments([kernelSize], options),
    );
  }
}

/** Averages `[batch, channels, length]` to `[batch, channels, outputSize]`. */
export class AdaptiveAvgPool1d extends Pool<AdaptiveSettings> {
  constructor(outputSize: OutputSize) {
    super(
      adaptiveAvgPool,
      adaptiveSize("AdaptiveAvgPool1d", 1, outputSize),
      formatArguments([outputSize]),
    );
  }
}

/** Averages `[batch, channels, height, width]` to `[batch, channels, ...outputSize]`. */
export class AdaptiveAvgPool2d extends Pool<AdaptiveSettings> {
  constructor(outputSize: OutputSize) {
    super(
      adaptiveAvgPool,
      adaptiveSize("AdaptiveAvgPool2d", 2, outputSize),
      formatArguments([outputSize]),
    );
  }
}
