// A grid of images with captions.

import {
  badArgument,
  badShape,
  checkChoice,
  checkInteger,
  checkOptions,
  checkTensor,
  type Tensor,
} from "../../autograd";
import { canvas, caption, shorten, titled, widthOf } from "../io/svg/markup";
import { checkText, Plot, type PlotOptions } from "../io/svg/plot";
import { pngUrl } from "./png";

export interface ImageGridOptions extends PlotOptions {
  /** One for each image. A newline starts another line. */
  readonly captions?: readonly string[];
  /** Images in a row. By default, up to 8. */
  readonly columns?: number;
  /** The longer side of an image, in pixels. Default 84. */
  readonly size?: number;
  /** Where the channels are. By default first, unless only the last size is 1, 3 or 4. */
  readonly layout?: "NCHW" | "NHWC";
}

const owner = "imageGrid";

const CHANNELS = [1, 3, 4];
const MAX_IMAGES = 1024;
const [GAP, LINE_HEIGHT, FONT_SIZE, CAPTION_LENGTH] = [10, 14, 11, 24];

function channelsLast(images: Tensor, layout: ImageGridOptions["layout"]): Tensor {
  const { ndim, shape } = checkTensor(owner, "its images", images);
  const isFirst = layout
    ? checkChoice(owner, "layout", layout, ["NCHW", "NHWC"]) === "NCHW"
    : CHANNELS.includes(shape[1]);
  const moved =
    ndim === 3
      ? images.unsqueeze(3)
      : ndim === 4 && isFirst
        ? images.permute([0, 2, 3, 1])
        : images;
  if (
    moved.ndim === 4 &&
    CHANNELS.includes(moved.size(3)) &&
    moved.numel() > 0 &&
    shape[0] <= MAX_IMAGES
  )
    return moved;
  throw badShape(
    owner,
    `1 to ${MAX_IMAGES} images, [n, height, width] or with 1, 3 or 4 channels`,
    images,
  );
}

/** Values from 0 to 1, and bytes, show as they are. Any others are stretched from black to white. */
function toBytes(images: Tensor): Uint8Array {
  if (images.dtype === "uint8") return images.clone().data() as Uint8Array;
  const values = images.to("float32").clone().data() as Float32Array;
  const finite = values.filter(Number.isFinite);
  let [low, high] = [
    finite.reduce((a, b) => Math.min(a, b), Infinity),
    finite.reduce((a, b) => Math.max(a, b), -Infinity),
  ];
  if (low >= 0 && high <= 1) [low, high] = [0, 1];
  const scaled = values.map((value) => (255 * (value - low)) / (high - low));
  return new Uint8Array(Uint8ClampedArray.from(scaled).buffer);
}

/** Shows `[n, height, width]`, `[n, channels, height, width]` or `[n, height, width, channels]`. */
export function imageGrid(images: Tensor, options: ImageGridOptions = {}): Plot {
  checkOptions(owner, options, ["title", "captions", "columns", "size", "layout"]);
  const moved = channelsLast(images?.detach?.() ?? images, options.layout);
  const [count, ...shape] = moved.shape;
  const { title, captions, columns = Math.min(count, 8), size = 84 } = options;
  checkText(owner, "title", title);
  checkInteger(owner, "columns", columns, 1);
  const scale = checkInteger(owner, "size", size, 1) / Math.max(shape[0], shape[1]);
  if (captions !== undefined && !(Array.isArray(captions) && captions.length === count))
    throw badArgument(owner, `a caption for each of ${count} images`, captions);
  const texts = (captions ?? []).map((text) =>
    String(text)
      .split("\n")
      .map((row) => shorten(row, CAPTION_LENGTH)),
  );
  const bytes = toBytes(moved);

  const [height, width] = [shape[0] * scale, shape[1] * scale];
  const cellWidth = GAP + Math.max(width, ...texts.flat().map((text) => widthOf(text, FONT_SIZE)));
  const cellHeight = GAP + height + LINE_HEIGHT * Math.max(0, ...texts.map(({ length }) => length));
  const style = scale > 1 ? ' style="image-rendering:pixelated"' : "";
  const cell = async (_: unknown, i: number): Promise<string> => {
    const each = bytes.length / count;
    const href = await pngUrl(bytes.subarray(i * each, (i + 1) * each), shape);
    const [middle, top] = [
      GAP / 2 + ((i % columns) + 0.5) * cellWidth,
      GAP + Math.floor(i / columns) * cellHeight,
    ];
    const lines = (texts[i] ?? []).map((text, row) =>
      caption(text, middle, top + height + (row + 1) * LINE_HEIGHT - 1, FONT_SIZE),
    );
    return `<image x="${middle - width / 2}" y="${top}" width="${width}" height="${height}"${style} href="${href}"/>${lines.join("")}`;
  };
  return new Plot(title, async () => {
    const cells = await Promise.all(Array.from({ length: count }, cell));
    const rows = Math.ceil(count / columns);
    return titled(
      canvas(GAP + Math.min(columns, count) * cellWidth, GAP + rows * cellHeight, cells),
      title,
    );
  });
}
