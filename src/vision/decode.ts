// Opening pictures with sharp, within a limit and with errors that name them.

import type { Metadata, Sharp, SharpOptions } from "sharp";
import { peerError } from "../../kernels/base/peers";
import { readUpTo } from "../io/bytes";
import { describeContents, messageOf, mismatch } from "../io/diagnose";
import { withSource, type FileOrBytes } from "../io/source";

/** Twice what the largest phone cameras save by default. Decoded, that is 300 MB. */
export const MAX_PIXELS = 100_000_000;
const MAX_FILE_BYTES = 2 ** 30;

/** The bytes of a file, and what errors call it. */
export interface Encoded {
  readonly name: string;
  readonly bytes: Uint8Array;
}

/** Red, green and blue, row by row. White is 255 in bytes, and 1 in floats. */
export type Rgb = Uint8Array | Float32Array;

/** @internal */
export type Library = (input: Uint8Array | Uint8ClampedArray, options: SharpOptions) => Sharp;

/** @internal */
export async function loadSharp(): Promise<Library> {
  try {
    return (await import("sharp")).default;
  } catch (cause) {
    throw peerError("Reading a picture", ["sharp"], cause);
  }
}

export function checkFileSize(name: string, size: number): void {
  if (size > MAX_FILE_BYTES) throw mismatch(name, "a picture of at most 1 GiB", `${size} bytes`);
}

export function readEncoded(owner: string, source: FileOrBytes): Promise<Encoded> {
  return withSource(owner, source, async (file) => {
    checkFileSize(file.name, file.size);
    return { name: file.name, bytes: await readUpTo(file, 0, file.size) };
  });
}

/** libvips gives a line for each warning, and often repeats it. */
const reasonOf = (error: unknown): string =>
  [...new Set(messageOf(error).trim().split("\n"))].slice(-3).join("; ");

const startOf = ({ bytes }: Encoded): string => String.fromCharCode(...bytes.subarray(0, 4));

/**
 * Cameras write JPEG files that libjpeg warns about and decodes all the same. In other formats a
 * warning can be a wrong checksum. A file that ends early fails at either level.
 */
const strictness = (file: Encoded): SharpOptions["failOn"] =>
  startOf(file).startsWith("\xff\xd8") ? "error" : "warning";

/** Whether it is JPEG, WebP or GIF, or a PNG whose header gives a depth below 16. */
function hasEightBits(file: Encoded): boolean {
  const start = startOf(file);
  return (
    /^(?:\xff\xd8|RIFF|GIF)/.test(start) || (start.startsWith("\x89PNG") && file.bytes[24] < 16)
  );
}

/** @internal What the header says. Nothing is decoded. */
export async function readHeader(
  sharp: Library,
  file: Encoded,
  maxPixels: number,
): Promise<Metadata> {
  const { name, bytes } = file;
  let header: Metadata;
  try {
    header = await sharp(bytes, { limitInputPixels: false, failOn: strictness(file) }).metadata();
  } catch (error) {
    const isUnknown = /unsupported image format|empty/i.test(messageOf(error));
    const found = isUnknown ? describeContents(bytes) : `a damaged one (${reasonOf(error)})`;
    throw mismatch(name, "a picture in JPEG, PNG, WebP, AVIF, GIF or TIFF", found);
  }
  const { width, height } = header;
  if (width * height <= maxPixels) return header;
  throw mismatch(
    name,
    `at most ${maxPixels} pixels (the option maxPixels)`,
    `${width} by ${height}`,
  );
}

/** Puts white behind `values`, which have `channels` for each pixel, and spreads grey over three. */
function toRgb(values: Uint16Array | Float32Array, channels: number, white: number): Float32Array {
  const [colours, hasAlpha] = [Math.min(channels, 3), channels === 4];
  const rgb = new Float32Array((3 * values.length) / channels);
  for (let from = 0, to = 0; from < values.length; from += channels) {
    const opacity = hasAlpha ? values[from + colours] / white : 1;
    for (let i = 0; i < 3; i++)
      rgb[to++] = (values[from + (i % colours)] / white) * opacity + (1 - opacity);
  }
  return rgb;
}

function hasRgbProfile({ icc }: Metadata): boolean {
  return /^.{16}RGB .{16}acsp/s.test(icc?.toString("latin1", 0, 40) ?? "");
}

/** This does not let sharp flatten, whose white falls short of 65,535. */
async function read16Bits(picture: Sharp, header: Metadata): Promise<Float32Array> {
  if (hasRgbProfile(header)) picture.withIccProfile("srgb");
  const raw = picture.toColourspace("rgb16").raw({ depth: "ushort" });
  const { data, info } = await raw.toBuffer({ resolveWithObject: true });
  return toRgb(new Uint16Array(new Uint8Array(data).buffer), info.channels, 0xffff);
}

/** Floats stay as they are. Converted to sRGB, they would be taken for linear light, or for 0 to 255. */
async function readFloats(picture: Sharp, { space }: Metadata): Promise<Float32Array> {
  const raw = picture.toColourspace(space).raw({ depth: "float" });
  const { data, info } = await raw.toBuffer({ resolveWithObject: true });
  return toRgb(new Float32Array(new Uint8Array(data).buffer), info.channels, 1);
}

const integersWithoutWhite: Readonly<Record<string, string | undefined>> = {
  char: "signed 8-bit integers",
  short: "signed 16-bit integers",
  int: "signed 32-bit integers",
  uint: "32-bit integers",
};

function checkSamples(name: string, { depth, space, channels }: Metadata): void {
  const isUnsigned = depth === "uchar" || depth === "ushort";
  if (isUnsigned && channels <= (space === "cmyk" ? 5 : 4)) return;
  const isFloat = depth === "float";
  if (isFloat && (space === "b-w" ? channels === 1 : space === "scrgb" && channels <= 4)) return;
  const integers = integersWithoutWhite[depth];
  const found = integers
    ? `${integers}, which have no agreed white (scale them, and save them as floats)`
    : `${channels} channels of ${depth} in the colour space ${space}`;
  throw mismatch(
    name,
    "grey or colour in up to 16 unsigned bits, or floats in grey, RGB or RGBA",
    found,
  );
}

/**
 * @internal The picture, upright, with white behind any transparency, and as `resize` leaves it. One of
 * 8 bits starts to decode before this returns, so other threads can work while this one is busy.
 */
export async function readPixels(
  sharp: Library,
  file: Encoded,
  maxPixels: number,
  resize: (picture: Sharp) => Sharp = (picture) => picture,
): Promise<Rgb> {
  const header = hasEightBits(file) ? undefined : await readHeader(sharp, file, maxPixels);
  if (header) checkSamples(file.name, header);
  const isFloat = header?.depth === "float";
  // sharp would take 16 bits with a profile to Display P3, and leave them there.
  const ignoreIcc = isFloat || header?.space === "rgb16";
  try {
    const options = { limitInputPixels: maxPixels, autoOrient: true, ignoreIcc };
    const picture = resize(sharp(file.bytes, { ...options, failOn: strictness(file) }));
    if (isFloat) return await readFloats(picture, header);
    if (header?.depth === "ushort") return await read16Bits(picture, header);
    return await picture.flatten({ background: "white" }).toColourspace("srgb").raw().toBuffer();
  } catch (error) {
    await readHeader(sharp, file, maxPixels);
    throw mismatch(file.name, "a whole picture", `a damaged one (${reasonOf(error)})`);
  }
}
