// Opening pictures with sharp, within a limit and with errors that name them.

import type { Metadata, Sharp, SharpOptions } from "sharp";
import {
  describeContents,
  messageOf,
  mismatch,
  peerError,
  readUpTo,
  withSource,
  type FileOrBytes,
} from "../pack";

/** Twice what the largest phone cameras save by default. Decoded, that is 300 MB. */
export const MAX_PIXELS = 100_000_000;
const MAX_FILE_BYTES = 2 ** 30;

/** The bytes of a file, and what errors call it. */
export interface Encoded {
  readonly name: string;
  readonly bytes: Uint8Array;
}

/** @internal */
export type Library = (input: Uint8Array, options: SharpOptions) => Sharp;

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

/** @internal What the header says. Nothing is decoded. */
export async function readHeader(
  sharp: Library,
  { name, bytes }: Encoded,
  maxPixels: number,
): Promise<Metadata> {
  let header: Metadata;
  try {
    header = await sharp(bytes, { limitInputPixels: false }).metadata();
  } catch (error) {
    const isUnknown = /unsupported image format|empty/i.test(messageOf(error));
    const found = isUnknown
      ? describeContents(bytes)
      : `a damaged one (${messageOf(error).trim()})`;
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

/** @internal Gives `use` the picture, upright and with white behind any transparency. */
export async function decoding<Result>(
  sharp: Library,
  file: Encoded,
  maxPixels: number,
  use: (picture: Sharp) => Promise<Result>,
): Promise<Result> {
  try {
    const picture = sharp(file.bytes, { limitInputPixels: maxPixels, autoOrient: true });
    return await use(picture.flatten({ background: "white" }));
  } catch (error) {
    await readHeader(sharp, file, maxPixels);
    throw mismatch(file.name, "a whole picture", `a damaged one (${messageOf(error).trim()})`);
  }
}
