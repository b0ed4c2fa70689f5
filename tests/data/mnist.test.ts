// loadMnist on the shipped data, on the folders that people really have, and on wrong ones.

import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { gzipSync } from "node:zlib";
import { loadMnist } from "gradsmith";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { rejects, scratch } from "../formats/support";
import { idx } from "./support";

const TRAIN_IMAGES = "train-images-idx3-ubyte";
const TRAIN_LABELS = "train-labels-idx1-ubyte";
const TEST_IMAGES = "t10k-images-idx3-ubyte";
const files = {
  [TRAIN_IMAGES]: idx([2, 1, 2], [0, 51, 102, 255]),
  [TRAIN_LABELS]: idx([2], [3, 7]),
  [TEST_IMAGES]: idx([1, 1, 2], [255, 0]),
  "t10k-labels-idx1-ubyte": idx([1], [9]),
};

function renamed(rename) {
  return Object.fromEntries(
    Object.entries(files).map(([usual, bytes]) => {
      const name = rename(usual);
      return [name, /\.gz$/i.test(name) ? gzipSync(bytes) : bytes];
    }),
  );
}
const loadWith = (changes) => loadMnist(scratch({ ...files, ...changes }));

// The sums and labels are those of the first records of Zalando's files.
test("reads the shipped Fashion-MNIST subset", async () => {
  const data = await loadMnist(pathToFileURL(join(__dirname, "../../examples/data/fashion-mnist")));
  for (const [{ images, labels }, count, pixelSum, firstLabels] of [
    [data.train, 6000, 342670278, [9n, 0n, 0n, 3n, 0n]],
    [data.test, 1000, 58034149, [9n, 2n, 1n, 1n, 6n]],
  ]) {
    assert.equal([images.dtype, images.shape], ["float32", [count, 1, 28, 28]]);
    assert.equal([labels.dtype, labels.shape], ["int64", [count]]);
    const sum = images.data().reduce((total, pixel) => total + Math.round(pixel * 255), 0);
    assert.is(sum, pixelSum);
    assert.equal([...labels.data().subarray(0, 5)], firstLabels);
  }
});

for (const [title, rename] of Object.entries({
  "the usual names": (name) => name,
  "gzipped files": (name) => `${name}.gz`,
  "a dot before idx": (name) => name.replace("-idx", ".idx"),
  "capital letters": (name) => `${name}.gz`.toUpperCase(),
  "test for t10k": (name) => name.replace("t10k", "test"),
  "torchvision's raw folder": (name) => `raw/${name}`,
  "torchvision's root folder": (name) => `FashionMNIST/raw/${name}.gz`,
  "a folder for each file": (name) => `${name}/${name.replace("-idx", ".idx")}`,
})) {
  test(`finds ${title}`, async () => {
    const data = await loadMnist(scratch({ ...renamed(rename), [`._${TRAIN_IMAGES}`]: "junk" }));
    assert.equal(data.train.images.shape, [2, 1, 1, 2]);
    assert.equal(data.train.images.data(), Float32Array.of(0, 0.2, 0.4, 1));
    assert.equal(data.train.labels.data(), BigInt64Array.of(3n, 7n));
    assert.equal(data.test.images.data(), Float32Array.of(1, 0));
    assert.equal(data.test.labels.data(), BigInt64Array.of(9n));
  });
}

test("takes gzip under a plain name, float pixels and wide labels", async () => {
  const { train } = await loadWith({
    [TRAIN_IMAGES]: gzipSync(idx([2, 1, 2], [0, 0.25, 0.5, 1], "float64")),
    [TRAIN_LABELS]: idx([2], [300, 0], "int32"),
  });
  assert.equal(train.images.data(), Float32Array.of(0, 0.25, 0.5, 1));
  assert.equal(train.labels.data(), BigInt64Array.of(300n, 0n));
});

test("says what it looked for and what it saw", async () => {
  const folder = scratch(renamed((name) => `raw/${name.replace("t10k-images", "pictures")}`));
  const parts = [join(folder, "raw"), `cannot find ${TEST_IMAGES}.`, ".gz", "pictures-idx3-ubyte"];
  await rejects(loadMnist(folder), parts);
  await rejects(loadMnist(scratch()), [...Object.keys(files), "holds nothing"]);
  await rejects(loadMnist(join(folder, "none")), ["none", "no such file or folder"]);
  await rejects(loadMnist(join(folder, "raw", TRAIN_IMAGES)), ["a file where a folder should be"]);
});

test("does not choose between two data sets", async () => {
  const both = { ...renamed((name) => `MNIST/raw/${name}`), ...renamed((name) => `K/raw/${name}`) };
  await rejects(loadMnist(scratch(both)), ["several data sets", join("MNIST", "raw")]);
});

test("refuses files that do not make a data set", async () => {
  for (const [name, bytes, ...parts] of [
    [TRAIN_LABELS, idx([3], [1, 2, 3]), "expected 2 labels", TRAIN_IMAGES, "found 3"],
    [TRAIN_LABELS, files[TRAIN_IMAGES], "labels of shape [n]", "[2, 1, 2]"],
    [TRAIN_LABELS, idx([2], [0, -1], "int8"), "-1 at index 1"],
    [TRAIN_LABELS, idx([2], [0.5, 1], "float32"), "0.5 at index 0"],
    [TRAIN_IMAGES, files[TRAIN_LABELS], "images of shape [n, rows, columns]"],
    [TRAIN_IMAGES, idx([2, 1, 1], [0, 255], "float32"), "from 0 to 1, found 255"],
    [TRAIN_IMAGES, files[TRAIN_IMAGES].subarray(0, 18), "truncated"],
    [TEST_IMAGES, idx([1, 2, 1], [0, 0]), "1x2 images", "found 2x1"],
  ]) {
    await rejects(loadWith({ [name]: bytes }), [name, ...parts]);
  }
});

test.run();
