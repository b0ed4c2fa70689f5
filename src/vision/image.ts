// One picture as a tensor, and the way back from the tensor's coordinates to the picture's.

import {
  badShape,
  checkChoice,
  checkNumber,
  checkOptions,
  checkTensor,
} from "../../kernels/base/checks";
import { tensor, type Tensor } from "..";
import type { FileOrBytes } from "../io/source";
import { loadSharp, readEncoded, readHeader, readPixels } from "./decode";
import {
  pixelOptionNames,
  readFormat,
  readSize,
  toTensor,
  type PixelOptions,
  type Size,
} from "./pixels";

export interface ImageOptions extends PixelOptions {
  /** `[height, width]`, or one number for both. By default, the picture's own. */
  readonly size?: number | Size;
  /** `"stretch"`, the default, changes the proportions. `"crop"` cuts the sides off, and `"letterbox"` adds bars. */
  readonly fit?: "stretch" | "crop" | "letterbox";
  /** The grey of those bars, from 0 to 1. Default 0. */
  readonly fill?: number;
}

export interface Image {
  /** `float32`, `[channels, height, width]` or `[height, width, channels]`. */
  readonly tensor: Tensor;
  /** The size of the picture itself, upright. */
  readonly height: number;
  readonly width: number;
  /** Takes boxes `[..., 4]` or points `[..., 2]` from the tensor's pixels to the picture's. */
  toOriginal(coordinates: Tensor): Tensor;
}

const owner = "loadImage";

/**
 * Reads a picture, turned as its EXIF data says and in sRGB, with values from 0 to 1 before `mean`
 * and `std`. A picture of floats keeps its own values.
 */
export async function loadImage(source: FileOrBytes, options: ImageOptions = {}): Promise<Image> {
  const {
    size,
    fit = "stretch",
    fill = 0,
  } = checkOptions(owner, options, [...pixelOptionNames, "size", "fit", "fill"]);
  const format = readFormat(owner, options);
  checkChoice(owner, "fit", fit, ["stretch", "crop", "letterbox"]);
  checkNumber(owner, "fill", fill, 0, 1);
  const [sharp, file] = [await loadSharp(), await readEncoded(owner, source)];
  const header = await readHeader(sharp, file, format.maxPixels);
  const { height, width } = header.autoOrient;
  const target = size === undefined ? ([height, width] as const) : readSize(owner, size);

  const scale = (fit === "crop" ? Math.max : Math.min)(target[0] / height, target[1] / width);
  const whole =
    fit === "stretch"
      ? target
      : [height, width].map((side) => Math.max(Math.round(side * scale), 1));
  const [top, left] = whole.map((side, axis) => Math.trunc((side - target[axis]) / 2));
  const kept = [Math.min(whole[0], target[0]), Math.min(whole[1], target[1])] as const;
  const values = await readPixels(sharp, file, format.maxPixels, (picture) =>
    picture
      .resize(whole[1], whole[0], { fit: "fill", kernel: "linear" })
      .extract({ top: Math.max(top, 0), left: Math.max(left, 0), height: kept[0], width: kept[1] }),
  );
  const view = { size: target, top: Math.min(top, 0), left: Math.min(left, 0), fill };
  return {
    tensor: toTensor({ values, size: kept }, view, format),
    height,
    width,
    toOriginal(coordinates) {
      const { shape } = checkTensor("toOriginal", "its coordinates", coordinates);
      const count = shape.at(-1);
      if (count !== 2 && count !== 4)
        throw badShape("toOriginal", "boxes [..., 4] or points [..., 2]", coordinates);
      const each = (x: number, y: number): Tensor => tensor([x, y, x, y].slice(0, count));
      return coordinates.add(each(left, top)).mul(each(width / whole[1], height / whole[0]));
    },
  };
}
