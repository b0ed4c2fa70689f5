// Pooling layers. Each takes `[batch, channels, ...size]`, or the same without the batch.

import type { Tensor } from "../../autograd";
import { FunctionLayer, Plain } from "../basic/function-layer";
import {
  adaptiveAvgPool,
  adaptiveMaxPool,
  adaptiveSize,
  avgPool,
  avgPoolAttrs,
  globalPool,
  maxPool,
  maxPoolAttrs,
  type AvgPoolOptions,
  type MaxPoolOptions,
  type OutputSize,
} from "../functional/pool";
import type { Size } from "../functional/spatial";
import { formatArguments } from "../utils/settings";

type MaxPoolSettings = ReturnType<typeof maxPoolAttrs>;
type AvgPoolSettings = ReturnType<typeof avgPoolAttrs>;
type AdaptiveSettings = ReturnType<typeof adaptiveSize>;

/** The largest value in each window of `[batch, channels, length]`. */
export class MaxPool1d extends FunctionLayer<MaxPoolSettings> {
  constructor(kernelSize: Size, options: MaxPoolOptions = {}) {
    super(
      maxPool,
      maxPoolAttrs("MaxPool1d", 1, kernelSize, options),
      formatArguments([kernelSize], options),
    );
  }
}

/** The largest value in each window of `[batch, channels, height, width]`. */
export class MaxPool2d extends FunctionLayer<MaxPoolSettings> {
  constructor(kernelSize: Size, options: MaxPoolOptions = {}) {
    super(
      maxPool,
      maxPoolAttrs("MaxPool2d", 2, kernelSize, options),
      formatArguments([kernelSize], options),
    );
  }
}

/** Like {@link MaxPool2d}, for `[batch, channels, depth, height, width]`. */
export class MaxPool3d extends FunctionLayer<MaxPoolSettings> {
  constructor(kernelSize: Size, options: MaxPoolOptions = {}) {
    super(
      maxPool,
      maxPoolAttrs("MaxPool3d", 3, kernelSize, options),
      formatArguments([kernelSize], options),
    );
  }
}

/** The mean of each window of `[batch, channels, length]`. */
export class AvgPool1d extends FunctionLayer<AvgPoolSettings> {
  constructor(kernelSize: Size, options: AvgPoolOptions = {}) {
    super(
      avgPool,
      avgPoolAttrs("AvgPool1d", 1, kernelSize, options),
      formatArguments([kernelSize], options),
    );
  }
}

/** The mean of each window of `[batch, channels, height, width]`. */
export class AvgPool2d extends FunctionLayer<AvgPoolSettings> {
  constructor(kernelSize: Size, options: AvgPoolOptions = {}) {
    super(
      avgPool,
      avgPoolAttrs("AvgPool2d", 2, kernelSize, options),
      formatArguments([kernelSize], options),
    );
  }
}

/** Like {@link AvgPool2d}, for `[batch, channels, depth, height, width]`. */
export class AvgPool3d extends FunctionLayer<AvgPoolSettings> {
  constructor(kernelSize: Size, options: AvgPoolOptions = {}) {
    super(
      avgPool,
      avgPoolAttrs("AvgPool3d", 3, kernelSize, options),
      formatArguments([kernelSize], options),
    );
  }
}

/** Averages `[batch, channels, length]` to `[batch, channels, outputSize]`. */
export class AdaptiveAvgPool1d extends FunctionLayer<AdaptiveSettings> {
  constructor(outputSize: OutputSize) {
    super(
      adaptiveAvgPool,
      adaptiveSize("AdaptiveAvgPool1d", 1, outputSize),
      formatArguments([outputSize]),
    );
  }
}

/** Averages `[batch, channels, height, width]` to `[batch, channels, ...outputSize]`. */
export class AdaptiveAvgPool2d extends FunctionLayer<AdaptiveSettings> {
  constructor(outputSize: OutputSize) {
    super(
      adaptiveAvgPool,
      adaptiveSize("AdaptiveAvgPool2d", 2, outputSize),
      formatArguments([outputSize]),
    );
  }
}

/** Like {@link AdaptiveAvgPool2d}, for `[batch, channels, depth, height, width]`. */
export class AdaptiveAvgPool3d extends FunctionLayer<AdaptiveSettings> {
  constructor(outputSize: OutputSize) {
    super(
      adaptiveAvgPool,
      adaptiveSize("AdaptiveAvgPool3d", 3, outputSize),
      formatArguments([outputSize]),
    );
  }
}

/** The largest value in each part of `[batch, channels, length]`, cut to fit `outputSize`. */
export class AdaptiveMaxPool1d extends FunctionLayer<AdaptiveSettings> {
  constructor(outputSize: OutputSize) {
    super(
      adaptiveMaxPool,
      adaptiveSize("AdaptiveMaxPool1d", 1, outputSize),
      formatArguments([outputSize]),
    );
  }
}

/** The largest value in each part of `[batch, channels, height, width]`, cut to fit `outputSize`. */
export class AdaptiveMaxPool2d extends FunctionLayer<AdaptiveSettings> {
  constructor(outputSize: OutputSize) {
    super(
      adaptiveMaxPool,
      adaptiveSize("AdaptiveMaxPool2d", 2, outputSize),
      formatArguments([outputSize]),
    );
  }
}

/** The mean of each channel: from `[batch, channels, length]` to `[batch, channels]`. */
export class GlobalAvgPool1d extends Plain {
  forward(x: Tensor): Tensor {
    return globalPool(adaptiveAvgPool, 1, x);
  }
}

/** The mean of each channel: from `[batch, channels, height, width]` to `[batch, channels]`. */
export class GlobalAvgPool2d extends Plain {
  forward(x: Tensor): Tensor {
    return globalPool(adaptiveAvgPool, 2, x);
  }
}

/** The largest value of each channel: from `[batch, channels, length]` to `[batch, channels]`. */
export class GlobalMaxPool1d extends Plain {
  forward(x: Tensor): Tensor {
    return globalPool(adaptiveMaxPool, 1, x);
  }
}

/** The largest value of each channel: from `[batch, channels, height, width]` to `[batch, channels]`. */
export class GlobalMaxPool2d extends Plain {
  forward(x: Tensor): Tensor {
    return globalPool(adaptiveMaxPool, 2, x);
  }
}
