// Layers that change the resolution.

import { checkInteger } from "../../autograd";
import { FunctionLayer } from "../basic/function-layer";
import { interpolate, readInterpolation, type InterpolateOptions } from "../functional/interpolate";
import { pixelShuffle, pixelUnshuffle } from "../functional/pixel-shuffle";

/** Resizes `[batch, channels, ...size]` to `size`, or by `scaleFactor`, as `F.interpolate` does. */
export class Upsample extends FunctionLayer<InterpolateOptions> {
  constructor(options: InterpolateOptions) {
    super(interpolate, readInterpolation("Upsample", options));
  }
}

/** From `[..., channels * factor², height, width]` to `[..., channels, height * factor, width * factor]`. */
export class PixelShuffle extends FunctionLayer<number> {
  constructor(factor: number) {
    super(pixelShuffle, checkInteger("PixelShuffle", "the factor", factor, 1), String(factor));
  }
}

/** The reverse of {@link PixelShuffle}. */
export class PixelUnshuffle extends FunctionLayer<number> {
  constructor(factor: number) {
    super(pixelUnshuffle, checkInteger("PixelUnshuffle", "the factor", factor, 1), String(factor));
  }
}
