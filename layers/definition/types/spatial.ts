// The layer types for signals and images: convolution, pooling, padding and resizing.

import { badArgument, type Tensor } from "../../../autograd";
import { Conv1d, Conv2d, Conv3d } from "../../spatial/conv";
import { ConvTranspose1d, ConvTranspose2d, ConvTranspose3d } from "../../spatial/conv-transpose";
import {
  DepthwiseConv1d,
  DepthwiseConv2d,
  SeparableConv1d,
  SeparableConv2d,
} from "../../spatial/depthwise";
import * as pads from "../../spatial/padding";
import * as pools from "../../spatial/pooling";
import { PixelShuffle, PixelUnshuffle, Upsample } from "../../spatial/resizing";
import type { Attribute, Attributes, Values } from "../attributes";
import {
  count,
  dtype,
  extend,
  flag,
  layer,
  layers,
  number,
  oneOf,
  sizeAt,
  type LayerTypes,
} from "./declare";

// Padding and resizing make tables of positions, which a trial really fills.
const MAX_SIZE = 2 ** 20;

const size: Attribute = { type: "size", min: 1, max: MAX_SIZE };
const padding: Attribute = { ...size, min: 0 };

function convolutionTypes(): LayerTypes {
  const channels = (dims: number): Attributes => ({
    inChannels: sizeAt(-dims - 1),
    outChannels: count,
    kernelSize: size,
  });
  const shared = { stride: size, padding, dilation: size, bias: flag, dtype };
  const padded = {
    ...shared,
    padding: { ...padding, choices: ["same", "causal", "valid"] },
    paddingMode: oneOf("zeros", "reflect", "replicate", "circular"),
  };
  const conv = { ...padded, groups: count };
  const depthwise = { ...padded, depthMultiplier: count };
  const transposed = { ...shared, groups: count, outputPadding: padding };
  return {
    Conv1d: layer(Conv1d, channels(1), conv),
    Conv2d: layer(Conv2d, channels(2), conv),
    Conv3d: layer(Conv3d, channels(3), conv),
    ConvTranspose1d: layer(ConvTranspose1d, channels(1), transposed),
    ConvTranspose2d: layer(ConvTranspose2d, channels(2), transposed),
    ConvTranspose3d: layer(ConvTranspose3d, channels(3), transposed),
    DepthwiseConv1d: layer(DepthwiseConv1d, { channels: sizeAt(-2), kernelSize: size }, depthwise),
    DepthwiseConv2d: layer(DepthwiseConv2d, { channels: sizeAt(-3), kernelSize: size }, depthwise),
    SeparableConv1d: layer(SeparableConv1d, channels(1), depthwise),
    SeparableConv2d: layer(SeparableConv2d, channels(2), depthwise),
  };
}

function poolingTypes(): LayerTypes {
  const { MaxPool1d, MaxPool2d, MaxPool3d, AvgPool1d, AvgPool2d, AvgPool3d, AdaptiveAvgPool3d } =
    pools;
  const { AdaptiveAvgPool1d, AdaptiveAvgPool2d, AdaptiveMaxPool1d, AdaptiveMaxPool2d } = pools;
  const { GlobalAvgPool1d, GlobalAvgPool2d, GlobalMaxPool1d, GlobalMaxPool2d } = pools;
  const window = { stride: size, padding, ceilMode: flag };
  const average = { ...window, countIncludePad: flag, divisorOverride: count };
  return {
    ...layers(
      { MaxPool1d, MaxPool2d, MaxPool3d },
      { kernelSize: size },
      { ...window, dilation: size },
    ),
    ...layers({ AvgPool1d, AvgPool2d, AvgPool3d }, { kernelSize: size }, average),
    ...layers(
      {
        AdaptiveAvgPool1d,
        AdaptiveAvgPool2d,
        AdaptiveAvgPool3d,
        AdaptiveMaxPool1d,
        AdaptiveMaxPool2d,
      },
      { outputSize: { ...size, nullable: true } },
    ),
    ...layers({ GlobalAvgPool1d, GlobalAvgPool2d, GlobalMaxPool1d, GlobalMaxPool2d }),
  };
}

function paddingTypes(): LayerTypes {
  const { ZeroPad1d, ZeroPad2d, ConstantPad1d, ConstantPad2d, CircularPad1d, CircularPad2d } = pads;
  const { ReflectionPad1d, ReflectionPad2d, ReplicationPad1d, ReplicationPad2d } = pads;
  const sides = { padding: { ...size, min: -MAX_SIZE } };
  return {
    ...layers({ ZeroPad1d, ZeroPad2d, CircularPad1d, CircularPad2d }, sides),
    ...layers({ ReflectionPad1d, ReflectionPad2d, ReplicationPad1d, ReplicationPad2d }, sides),
    ...layers({ ConstantPad1d, ConstantPad2d }, { ...sides, value: number }),
  };
}

function checkResized({ scaleFactor = 1 }: Values, [{ shape }]: readonly Tensor[]): void {
  const factors = [scaleFactor as number | number[]].flat();
  const sizes = shape.slice(2).map((from, i) => from * Math.max(factors[i] ?? factors[0], 1));
  if (sizes.every((each) => each <= MAX_SIZE)) return;
  throw badArgument("Upsample", `sizes of at most ${MAX_SIZE} in a definition`, sizes);
}

export function spatialTypes(): LayerTypes {
  const resizing: Attributes = {
    size,
    scaleFactor: { type: "factor", min: 0 },
    mode: oneOf("nearest", "nearest-exact", "area", "linear", "bilinear", "bicubic", "trilinear"),
    ...{ alignCorners: flag, recomputeScaleFactor: flag, antialias: flag },
  };
  return {
    ...convolutionTypes(),
    ...poolingTypes(),
    ...paddingTypes(),
    Upsample: extend(layer(Upsample, {}, resizing), { checkTrial: checkResized }),
    PixelShuffle: layer(PixelShuffle, { upscaleFactor: count }),
    PixelUnshuffle: layer(PixelUnshuffle, { downscaleFactor: count }),
  };
}
