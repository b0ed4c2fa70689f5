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

abstract class Pool<Settings> extends FunctionLayer<Settings> {
  /** @internal The number of spatial dimensions. */
  declare protected static readonly dims: number;
}

abstract class MaxPool extends Pool<ReturnType<typeof maxPoolAttrs>> {
  constructor(kernelSize: Size, options: MaxPoolOptions = {}) {
    const { dims } = new.target;
    const settings = maxPoolAttrs(`MaxPool${dims}d`, dims, kernelSize, options);
    super(maxPool, settings, formatArguments([kernelSize], options));
  }
}

abstract class AvgPool extends Pool<ReturnType<typeof avgPoolAttrs>> {
  constructor(kernelSize: Size, options: AvgPoolOptions = {}) {
    const { dims } = new.target;
    const settings = avgPoolAttrs(`AvgPool${dims}d`, dims, kernelSize, options);
    super(avgPool, settings, formatArguments([kernelSize], options));
  }
}

abstract class AdaptiveAvgPool extends Pool<ReturnType<typeof adaptiveSize>> {
  constructor(outputSize: OutputSize) {
    const { dims } = new.target;
    const settings = adaptiveSize(`AdaptiveAvgPool${dims}d`, dims, outputSize);
    super(adaptiveAvgPool, settings, formatArguments([outputSize]));
  }
}

abstract class AdaptiveMaxPool extends Pool<ReturnType<typeof adaptiveSize>> {
  constructor(outputSize: OutputSize) {
    const { dims } = new.target;
    const settings = adaptiveSize(`AdaptiveMaxPool${dims}d`, dims, outputSize);
    super(adaptiveMaxPool, settings, formatArguments([outputSize]));
  }
}

/** The largest value in each window of `[batch, channels, length]`. */
export class MaxPool1d extends MaxPool {
  /** @internal */ protected static override readonly dims = 1;
}

/** The largest value in each window of `[batch, channels, height, width]`. */
export class MaxPool2d extends MaxPool {
  /** @internal */ protected static override readonly dims = 2;
}

/** Like {@link MaxPool2d}, for `[batch, channels, depth, height, width]`. */
export class MaxPool3d extends MaxPool {
  /** @internal */ protected static override readonly dims = 3;
}

/** The mean of each window of `[batch, channels, length]`. */
export class AvgPool1d extends AvgPool {
  /** @internal */ protected static override readonly dims = 1;
}

/** The mean of each window of `[batch, channels, height, width]`. */
export class AvgPool2d extends AvgPool {
  /** @internal */ protected static override readonly dims = 2;
}

/** Like {@link AvgPool2d}, for `[batch, channels, depth, height, width]`. */
export class AvgPool3d extends AvgPool {
  /** @internal */ protected static override readonly dims = 3;
}

/** Averages `[batch, channels, length]` to `[batch, channels, outputSize]`. */
export class AdaptiveAvgPool1d extends AdaptiveAvgPool {
  /** @internal */ protected static override readonly dims = 1;
}

/** Averages `[batch, channels, height, width]` to `[batch, channels, ...outputSize]`. */
export class AdaptiveAvgPool2d extends AdaptiveAvgPool {
  /** @internal */ protected static override readonly dims = 2;
}

/** Like {@link AdaptiveAvgPool2d}, for `[batch, channels, depth, height, width]`. */
export class AdaptiveAvgPool3d extends AdaptiveAvgPool {
  /** @internal */ protected static override readonly dims = 3;
}

/** The largest value in each part of `[batch, channels, length]`, cut to fit `outputSize`. */
export class AdaptiveMaxPool1d extends AdaptiveMaxPool {
  /** @internal */ protected static override readonly dims = 1;
}

/** The largest value in each part of `[batch, channels, height, width]`, cut to fit `outputSize`. */
export class AdaptiveMaxPool2d extends AdaptiveMaxPool {
  /** @internal */ protected static override readonly dims = 2;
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
