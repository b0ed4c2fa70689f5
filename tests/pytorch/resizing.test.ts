// Layers that change the spatial size, against PyTorch.

import { F } from "gradsmith";
import { functions, layers, parity } from "./harness";

const inBothDims = (names: string) => names.replace(/\w+/g, "$&1d $&2d");

parity("resizing", {
  ...functions(F, "interpolate pixelShuffle pixelUnshuffle"),
  ...functions(F, inBothDims("convTranspose adaptiveMaxPool")),
  ...layers("Upsample PixelShuffle PixelUnshuffle"),
  ...layers(inBothDims("ConvTranspose DepthwiseConv SeparableConv")),
  ...layers(inBothDims("AdaptiveMaxPool GlobalAvgPool GlobalMaxPool")),
  ...layers(inBothDims("ZeroPad ConstantPad ReflectionPad ReplicationPad CircularPad")),
});
