// From decoded pixels to a tensor: the channels, their order and their scale.

import { badArgument, checkChoice, checkInteger } from "../../kernels/base/checks";
import { tensor, type Tensor } from "..";
import { MAX_PIXELS, type Rgb } from "./decode";

export interface PixelOptions {
  /** 3 for red, green and blue, which is the default, or 1 for grey. */
  readonly channels?: 1 | 3;
  /** Default `"CHW"`, as PyTorch and most ONNX models have it. TensorFlow's is `"HWC"`. */
  readonly layout?: "CHW" | "HWC";
  /** Values from 0 to 1 become `(value - mean) / std`. Each is one number, or one for each channel. */
  readonly mean?: number | readonly number[];
  readonly std?: number | readonly number[];
  /** A larger picture is refused before it is decoded. Default 100 million. */
  readonly maxPixels?: number;
}

export const pixelOptionNames = ["channels", "layout", "mean", "std", "maxPixels"] as const;

export type Size = readonly [height: number, width: number];

export interface PixelFormat extends Required<PixelOptions> {
  readonly mean: readonly number[];
  readonly std: readonly number[];
}

export function readFormat(owner: string, options: PixelOptions): PixelFormat {
  const { channels = 3, layout = "CHW", mean = 0, std = 1, maxPixels = MAX_PIXELS } = options;
  if (channels !== 1 && channels !== 3) throw badArgument(owner, "1 or 3 channels", channels);
  const perChannel = (
    name: string,
    given: number | readonly number[],
    least: number,
  ): readonly number[] => {
    const values = typeof given === "number" ? new Array<number>(channels).fill(given) : given;
    if (
      Array.isArray(values) &&
      values.length === channels &&
      values.every((x) => Number.isFinite(x) && x > least)
    )
      return values;
    throw badArgument(
      owner,
      `${name} to be one number or ${channels}${least === 0 ? ", above 0" : ""}`,
      given,
    );
  };
  return {
    channels,
    layout: checkChoice(owner, "layout", layout, ["CHW", "HWC"]),
    mean: perChannel("mean", mean, -Infinity),
    std: perChannel("std", std, 0),
    maxPixels: checkInteger(owner, "maxPixels", maxPixels, 1),
  };
}

export function readSize(owner: string, size: number | Size): Size {
  const sides = typeof size === "number" ? [size, size] : size;
  if (!Array.isArray(sides) || sides.length !== 2)
    throw badArgument(owner, "size to be a number or [height, width]", size);
  const [height, width] = sides.map((side) => checkInteger(owner, "size", side, 1));
  if (height * width > MAX_PIXELS)
    throw badArgument(owner, `a size of at most ${MAX_PIXELS} pixels`, size);
  return [height, width];
}

export interface Pixels {
  readonly values: Rgb;
  readonly size: Size;
}

/** A rectangle of the pixels. Where it reaches beyond them, it has the value `fill`. */
export interface View {
  readonly size: Size;
  readonly top: number;
  readonly left: number;
  readonly flip?: boolean;
  readonly fill?: number;
}

/** The shares of red, green and blue in grey, as in torchvision. */
const LUMA = [0.299, 0.587, 0.114];

export function toTensor(
  { values, size }: Pixels,
  view: View,
  { channels, layout, mean, std }: PixelFormat,
): Tensor {
  const { top, left, flip = false, fill = 0 } = view;
  const [height, width] = view.size;
  const white = values instanceof Float32Array ? 1 : 255;
  const result = new Float32Array(channels * height * width);
  const [channelStep, pixelStep] = layout === "CHW" ? [height * width, 1] : [1, channels];
  for (let channel = 0; channel < channels; channel++) {
    const [shift, scale] = [mean[channel], std[channel]];
    for (let y = 0, to = channel * channelStep; y < height; y++) {
      const row = top + y;
      for (let x = 0; x < width; x++, to += pixelStep) {
        const column = left + (flip ? width - 1 - x : x);
        const at = 3 * (row * size[1] + column);
        let value = fill;
        if (row >= 0 && row < size[0] && column >= 0 && column < size[1]) {
          value =
            (channels === 3
              ? values[at + channel]
              : LUMA[0] * values[at] + LUMA[1] * values[at + 1] + LUMA[2] * values[at + 2]) / white;
        }
        result[to] = (value - shift) / scale;
      }
    }
  }
  return tensor(result, {
    shape: layout === "CHW" ? [channels, height, width] : [height, width, channels],
  });
}
