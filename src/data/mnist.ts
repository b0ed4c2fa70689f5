// Loads MNIST, Fashion-MNIST and other data sets of their form as tensors.

import { fromValues, type Tensor } from "../../autograd";
import type { NdArray } from "../../kernels/backend";
import { isFloat } from "../../kernels/base/dtype";
import { formatShape } from "../../kernels/base/shape";
import { allocate } from "../formats/array";
import { mismatch } from "../io/diagnose";
import { toPath, withFile } from "../io/files";
import { readIdx } from "./idx";
import { findMnistFiles } from "./mnist-files";

/** Images, and the class of each. */
export interface LabeledImages {
  /** float32 `[n, 1, rows, columns]`, from 0 to 1. */
  readonly images: Tensor;
  /** int64 `[n]`. */
  readonly labels: Tensor;
}

function toImages(path: string, { shape, dtype, values }: NdArray): Tensor {
  if (shape.length !== 3) {
    throw mismatch(path, "images of shape [n, rows, columns]", `the shape ${formatShape(shape)}`);
  }
  const brightest = isFloat(dtype) ? 1 : 255;
  const pixels = allocate(path, { type: "float32", shape }) as Float32Array;
  for (let i = 0; i < pixels.length; i++) {
    const value = values[i] as number;
    if (!(value >= 0 && value <= brightest)) {
      throw mismatch(path, `${dtype} pixels from 0 to ${brightest}`, String(value));
    }
    pixels[i] = value / brightest;
  }
  return fromValues(pixels, [shape[0], 1, shape[1], shape[2]], "float32");
}

function toLabels(path: string, { shape, values }: NdArray): Tensor {
  if (shape.length !== 1) {
    throw mismatch(path, "labels of shape [n]", `the shape ${formatShape(shape)}`);
  }
  const labels = allocate(path, { type: "int64", shape }) as BigInt64Array;
  for (let i = 0; i < labels.length; i++) {
    const value = values[i] as number;
    if (!Number.isSafeInteger(value) || value < 0) {
      throw mismatch(path, "labels that are whole numbers from 0 up", `${value} at index ${i}`);
    }
    labels[i] = BigInt(value);
  }
  return fromValues(labels, shape, "int64");
}

async function loadSplit(imagesPath: string, labelsPath: string): Promise<LabeledImages> {
  const images = toImages(imagesPath, await withFile(imagesPath, readIdx));
  const labels = toLabels(labelsPath, await withFile(labelsPath, readIdx));
  if (labels.shape[0] !== images.shape[0]) {
    const expected = `${images.shape[0]} labels, one for each image in ${imagesPath}`;
    throw mismatch(labelsPath, expected, String(labels.shape[0]));
  }
  return { images, labels };
}

/**
 * Reads the four IDX files of MNIST, Fashion-MNIST or KMNIST from `directory`, gzipped or not.
 * Images are float32 `[n, 1, rows, columns]` from 0 to 1, and labels are int64 `[n]`.
 */
export async function loadMnist(
  directory: string | URL,
): Promise<{ train: LabeledImages; test: LabeledImages }> {
  const files = await findMnistFiles(toPath("loadMnist", directory));
  const train = await loadSplit(files.trainImages, files.trainLabels);
  const test = await loadSplit(files.testImages, files.testLabels);
  const [trainSize, testSize] = [train, test].map(({ images }) => images.shape.slice(2).join("x"));
  if (testSize !== trainSize) {
    throw mismatch(files.testImages, `${trainSize} images, as in ${files.trainImages}`, testSize);
  }
  return { train, test };
}
