// Boxes and their labels, drawn on a picture.

import { badArgument, checkInteger, checkOptions } from "../../kernels/base/checks";
import { FileError } from "../../kernels/base/errors";
import type { Tensor } from "..";
import { messageOf } from "../io/diagnose";
import { toPath, writeAtomically } from "../io/files";
import type { FileOrBytes } from "../io/source";
import { escapeText, widthOf } from "../io/svg/markup";
import { checkBoxes, numbersOf } from "./boxes";
import { loadSharp, MAX_PIXELS, readEncoded, readHeader, readPixels } from "./decode";

export interface DrawOptions {
  /** One for each box. */
  readonly labels?: readonly string[];
  /** A name or a code such as `"#ff8800"`, for all boxes or for each. The labels are black on it. */
  readonly colors?: string | readonly string[];
  /** As for `loadImage`. */
  readonly maxPixels?: number;
}

const owner = "drawBoxes";

const FORMATS = { png: /\.png$/i, jpeg: /\.jpe?g$/i, webp: /\.webp$/i } as const;

function oneForEach(name: string, given: unknown, count: number): string[] {
  if (Array.isArray(given) && given.length === count) return given.map(String);
  throw badArgument(owner, `${name} for each of ${count} boxes`, given);
}

function marks(
  corners: Float64Array,
  labels: readonly string[],
  colors: readonly string[],
  height: number,
  width: number,
): string {
  const thickness = Math.max(2, Math.round(Math.min(height, width) / 250));
  const fontSize = Math.max(12, 7 * thickness);
  const parts = colors.map((color, i) => {
    const [x1, y1, x2, y2] = corners.subarray(4 * i, 4 * i + 4);
    const frame = `<path d="M${x1} ${y1}H${x2}V${y2}H${x1}Z" fill="none" stroke="${color}" stroke-width="${thickness}"/>`;
    if (!labels[i]) return frame;
    const [tagWidth, tagHeight] = [widthOf(labels[i], fontSize) + 2 * thickness, 1.35 * fontSize];
    // The label sits on its box, but stays in the picture.
    const x = Math.max(Math.min(x1 - thickness / 2, width - tagWidth), 0);
    const y = Math.max(Math.min(y1, height) - tagHeight, 0);
    const style = `font-family="sans-serif" font-size="${fontSize}" text-anchor="middle"`;
    return (
      `${frame}<rect x="${x}" y="${y}" width="${tagWidth}" height="${tagHeight}" fill="${color}"/>` +
      `<text x="${x + tagWidth / 2}" y="${y + fontSize}" ${style}>${escapeText(labels[i])}</text>`
    );
  });
  return `<svg xmlns="http://www.w3.org/2000/svg" width="${width}" height="${height}">${parts.join("")}</svg>`;
}

/** Writes the picture, upright, with boxes `[n, 4]` on it, as a `.png`, `.jpg` or `.webp` file. */
export async function drawBoxes(
  source: FileOrBytes,
  boxes: Tensor,
  path: string | URL,
  options: DrawOptions = {},
): Promise<void> {
  const {
    labels,
    colors = "lime",
    maxPixels = MAX_PIXELS,
  } = checkOptions(owner, options, ["labels", "colors", "maxPixels"]);
  const [corners, output] = [numbersOf(checkBoxes(owner, boxes)), toPath(owner, path)];
  const count = boxes.size(0);
  if (!corners.every(Number.isFinite))
    throw badArgument(
      owner,
      "finite corners",
      corners.find((x) => !Number.isFinite(x)),
    );
  const format = (["png", "jpeg", "webp"] as const).find((name) => FORMATS[name].test(output));
  if (!format) throw badArgument(owner, "a .png, .jpg or .webp path", output);
  const paints = oneForEach(
    "a color",
    typeof colors === "string" ? new Array(count).fill(colors) : colors,
    count,
  );
  const odd = paints.find((color) => !/^(#[\da-f]{3,8}|[a-z]+)$/i.test(color));
  if (odd !== undefined) throw badArgument(owner, 'colors such as "red" or "#ff8800"', odd);
  const texts = labels === undefined ? [] : oneForEach("a label", labels, count);

  const [sharp, file] = [await loadSharp(), await readEncoded(owner, source)];
  const { height, width } = (
    await readHeader(sharp, file, checkInteger(owner, "maxPixels", maxPixels, 1))
  ).autoOrient;
  const overlay = {
    input: Buffer.from(marks(corners, texts, paints, height, width)),
    limitInputPixels: false,
  };
  const rgb = await readPixels(sharp, file, maxPixels);
  const pixels = rgb instanceof Float32Array ? new Uint8ClampedArray(rgb.map((x) => 255 * x)) : rgb;
  const picture = sharp(pixels, { raw: { width, height, channels: 3 }, limitInputPixels: false });
  const bytes = await picture
    .composite([overlay])
    .toFormat(format)
    .toBuffer()
    .catch((cause) => {
      throw new FileError(`${output}: cannot write it: ${messageOf(cause)}.`, { cause });
    });
  await writeAtomically(output, [bytes]);
}
