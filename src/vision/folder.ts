// A folder of pictures, with a folder inside it for each class.

import { readFileSync, statSync } from "node:fs";
import { realpath } from "node:fs/promises";
import { join } from "node:path";
import { badArgument, checkFlags, checkNumber, checkOptions } from "../../kernels/base/checks";
import { Dataset, rand, tensor, type Tensor } from "..";
import { messageOf, mismatch } from "../io/diagnose";
import { isFolder, listFolder, toPath } from "../io/files";
import { checkFileSize, loadSharp, readPixels, type Encoded } from "./decode";
import {
  pixelOptionNames,
  readFormat,
  readSize,
  toTensor,
  type PixelOptions,
  type Size,
} from "./pixels";

export interface ImageFolderOptions extends PixelOptions {
  /** The share of each side that a random crop keeps, such as 0.875. Default 1, which keeps the middle whole. */
  readonly randomCrop?: number;
  /** Mirrors half of the samples, left to right. Default `false`. */
  readonly randomFlip?: boolean;
}

export interface Sample {
  readonly path: string;
  readonly label: number;
}

const owner = "loadImageFolder";

const PICTURE = /\.(jpe?g|jfif|png|webp|avif|gif|tiff?)$/i;
/** Pictures too, so they must not be passed over in silence. */
const UNREADABLE = /\.(bmp|ppm|pgm|heic|heif)$/i;

/** Samples `[image, label]`, where the label is an `int64` position in `classes`. */
export class ImageFolder extends Dataset<[Tensor, Tensor]> {
  readonly length: number;
  override readonly readsAhead = true;

  /** @internal */
  constructor(
    readonly classes: readonly string[],
    readonly samples: readonly Sample[],
    private readonly load: (path: string) => Promise<Tensor>,
  ) {
    super();
    this.length = samples.length;
  }

  async get(index: number): Promise<[Tensor, Tensor]> {
    const sample = this.samples[index];
    if (!sample) throw badArgument("ImageFolder", `an index from 0 to ${this.length - 1}`, index);
    return [await this.load(sample.path), tensor(sample.label, { dtype: "int64" })];
  }
}

/** What systems and archives leave in folders. */
const isClutter = (name: string): boolean => name.startsWith(".") || name === "__MACOSX";

async function picturesIn(folder: string, around: readonly string[] = []): Promise<string[]> {
  const real = await realpath(folder);
  if (around.includes(real)) return [];
  const found: string[][] = [];
  for (const name of (await listFolder(folder)).filter((each) => !isClutter(each))) {
    const path = join(folder, name);
    if (UNREADABLE.test(name))
      throw mismatch(path, "JPEG, PNG, WebP, AVIF, GIF or TIFF", "another kind of picture");
    if (PICTURE.test(name)) found.push([path]);
    else if (await isFolder(path)) found.push(await picturesIn(path, [...around, real]));
  }
  return found.flat();
}

/** Without waiting, because a training step holds this thread until it ends, and decoding must have begun. */
function readNow(path: string): Encoded {
  try {
    const stats = statSync(path);
    if (!stats.isFile()) throw new Error("it is no regular file");
    checkFileSize(path, stats.size);
    return { name: path, bytes: readFileSync(path) };
  } catch (error) {
    throw mismatch(path, "a picture", `none that can be read (${messageOf(error)})`);
  }
}

/**
 * The pictures in `root/CLASS/`, scaled to cover `size` and cut to it. A `DataLoader` seeds the crops
 * and flips, and has other threads decode the next batch while one trains.
 */
export async function loadImageFolder(
  root: string | URL,
  size: number | Size,
  options: ImageFolderOptions = {},
): Promise<ImageFolder> {
  const { randomCrop = 1, randomFlip = false } = checkOptions(owner, options, [
    ...pixelOptionNames,
    "randomCrop",
    "randomFlip",
  ]);
  checkFlags(owner, options, "randomFlip");
  checkNumber(owner, "randomCrop", randomCrop, 0.1, 1);
  const [folder, target, format] = [
    toPath(owner, root),
    readSize(owner, size),
    readFormat(owner, options),
  ];
  const [classes, samples]: [string[], Sample[]] = [[], []];
  for (const name of (await listFolder(folder)).filter((each) => !isClutter(each))) {
    if (!(await isFolder(join(folder, name)))) continue;
    const paths = await picturesIn(join(folder, name));
    if (paths.length === 0) throw mismatch(join(folder, name), "the pictures of a class", "none");
    for (const path of paths) samples.push({ path, label: classes.length });
    classes.push(name);
  }
  if (classes.length === 0)
    throw mismatch(folder, "a folder of pictures for each class", "no folder");

  const sharp = await loadSharp();
  const [height, width] = target.map((side) => Math.round(side / randomCrop));
  return new ImageFolder(classes, samples, async (path) => {
    const [down, across, coin] = Array.from(rand([3]).data() as Float32Array);
    const values = await readPixels(sharp, readNow(path), format.maxPixels, (picture) =>
      picture.resize(width, height, { kernel: "linear" }),
    );
    const [top, left] = [down * (height - target[0] + 1), across * (width - target[1] + 1)].map(
      Math.floor,
    );
    return toTensor(
      { values, size: [height, width] },
      { size: target, top, left, flip: randomFlip && coin < 0.5 },
      format,
    );
  });
}
