// Pictures of each kind, folders of them, and drawing.

import * as fs from "node:fs";
import { join } from "node:path";
import { DataLoader, randomSplit, tensor, type Tensor } from "gradsmith";
import { drawBoxes, loadImage, loadImageFolder } from "gradsmith/vision";
import sharp from "sharp";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { rejects, scratch } from "../formats/support";
import { assertNear } from "../tensorflow/support";

const picture = (
  width: number,
  height: number,
  channels,
  pixel: (x: number, y: number) => number[],
) =>
  sharp(
    Uint8Array.from(
      Array.from({ length: width * height }, (_, i) =>
        pixel(i % width, Math.floor(i / width)),
      ).flat(),
    ),
    { raw: { width, height, channels } },
  );

/** Red on the left, and blue on the right. */
const halves = (width = 32, height = 16) =>
  picture(width, height, 3, (x) => (x < width / 2 ? [255, 0, 0] : [0, 0, 255]));

const pixelOf = (image: Tensor, y: number, x: number) => image.select(1, y).select(1, x);
const assertPixel = (image: Tensor, y: number, x: number, colour: number[], tolerance = 1e-6) =>
  assertNear(pixelOf(image, y, x), tensor(colour), `the pixel at ${y}, ${x}`, tolerance);
const load = async (made: sharp.Sharp, options = {}) =>
  (await loadImage(await made.toBuffer(), options)).tensor;

test("either layout, grey, and a mean and a deviation for each channel", async () => {
  const first = await load(halves().png(), { mean: [0.5, 0, 1], std: 0.5 });
  assert.equal(first.shape, [3, 16, 32]);
  assertPixel(first, 3, 0, [1, 0, -2]);
  assertNear(
    await load(halves().png(), { mean: [0.5, 0, 1], std: 0.5, layout: "HWC" }),
    first.permute([1, 2, 0]),
  );
  assertPixel(await load(halves().png(), { channels: 1 }), 0, 31, [0.114]);
});

test("each EXIF orientation is turned upright", async () => {
  const marked = () => picture(32, 16, 3, (x, y) => (x < 8 && y < 8 ? [255, 255, 255] : [0, 0, 0]));
  // Where the stored top left corner ends up, as whether it is at the bottom and at the right.
  const corners = ["00", "01", "11", "10", "00", "01", "11", "10"];
  for (const [i, [isLow, isRight]] of corners.entries()) {
    const bytes = await marked()
      .withMetadata({ orientation: i + 1 })
      .jpeg()
      .toBuffer();
    const { tensor: image, height, width } = await loadImage(bytes, { size: 40, fit: "crop" });
    assert.equal([height, width, ...image.shape], [...(i < 4 ? [16, 32] : [32, 16]), 3, 40, 40]);
    assertPixel(
      (await loadImage(bytes)).tensor,
      +isLow * (height - 1),
      +isRight * (width - 1),
      [1, 1, 1],
      0.02,
    );
  }
});

test("grey, transparent, indexed, CMYK and 16-bit files give red, green and blue", async () => {
  assertPixel(
    await load(
      picture(2, 2, 1, () => [51])
        .toColourspace("b-w")
        .png(),
    ),
    1,
    1,
    [0.2, 0.2, 0.2],
  );
  assertPixel(
    await load(
      picture(2, 2, 2, () => [0, 0])
        .toColourspace("b-w")
        .png(),
    ),
    1,
    1,
    [1, 1, 1],
  );
  assertPixel(
    await load(picture(2, 2, 4, () => [255, 0, 0, 102]).png()),
    1,
    1,
    [1, 0.6, 0.6],
    0.004,
  );
  assertPixel(await load(halves().png({ palette: true })), 1, 31, [0, 0, 1]);
  const ink = picture(8, 8, 3, () => [180, 90, 70]).toColourspace("cmyk");
  for (const made of [ink.clone().jpeg(), ink.clone().tiff({ compression: "none" })]) {
    assert.is((await sharp(await made.toBuffer()).metadata()).space, "cmyk");
    assertPixel(await load(made), 1, 1, [180 / 255, 90 / 255, 70 / 255], 0.04);
  }
  for (const [channels, space] of [
    [1, "grey16"],
    [3, "rgb16"],
    [4, "rgb16"],
  ] as const) {
    const values = Uint16Array.from({ length: 4 * channels }, (_, i) =>
      channels === 4 && i % 4 === 3 ? 65535 : 1000,
    );
    const deep = sharp(values, { raw: { width: 2, height: 2, channels } })
      .toColourspace(space)
      .png();
    assertPixel(await load(deep), 1, 1, Array(3).fill(1000 / 65535), 2e-5);
  }
});

test("a letterbox has bars, a crop has none, and each leads back to the picture", async () => {
  const bytes = await halves(64, 32).png().toBuffer();
  const boxed = await loadImage(bytes, { size: 16, fit: "letterbox", fill: 0.5 });
  assertPixel(boxed.tensor, 3, 0, [0.5, 0.5, 0.5]);
  assertPixel(boxed.tensor, 4, 0, [1, 0, 0]);
  assertPixel(boxed.tensor, 12, 15, [0.5, 0.5, 0.5]);
  assertNear(boxed.toOriginal(tensor([[0, 4, 16, 12]])), tensor([[0, 0, 64, 32]]));
  const cut = await loadImage(bytes, { size: 16, fit: "crop" });
  assertNear(cut.toOriginal(tensor([0, 0, 16, 16])), tensor([16, 0, 48, 32]));
  assertPixel(cut.tensor, 0, 15, [0, 0, 1]);
  assertNear(
    (await loadImage(bytes, { size: [8, 4] })).toOriginal(tensor([4, 4])),
    tensor([64, 16]),
  );
});

test("a file that is cut short, is no picture or is too large is named", async () => {
  const whole = await picture(99, 99, 3, (x, y) => [x * y, x, y])
    .jpeg()
    .toBuffer();
  const folder = scratch({
    "cut.jpg": whole.subarray(0, 900),
    "page.png": "<html>",
    "big.jpg": whole.subarray(0, 900),
    "empty.png": "",
  });
  await rejects(loadImage(join(folder, "cut.jpg")), ["cut.jpg", "damaged"]);
  await rejects(loadImage(join(folder, "page.png")), ["page.png", "an HTML page"]);
  await rejects(loadImage(join(folder, "empty.png")), ["empty.png", "an empty file"]);
  // Its data is cut short, so this error shows that none was decoded.
  await rejects(loadImage(join(folder, "big.jpg"), { maxPixels: 9000 }), [
    "big.jpg",
    "9000 pixels",
    "99 by 99",
  ]);
});

async function animals(more = {}) {
  const ramp = await picture(16, 16, 3, (x, y) => [16 * x, 16 * y, 0])
    .png()
    .toBuffer();
  const folder = scratch();
  const names = [
    "dog/1.PNG",
    "dog/old/2[a].png",
    "dog/.3.png",
    "dog/notes.txt",
    ".git/4.png",
    ...[1, 2, 3, 4].map((i) => `cat/${i}.png`),
  ];
  for (const [name, contents] of Object.entries({
    ...Object.fromEntries(names.map((each) => [each, ramp])),
    ...more,
  })) {
    fs.mkdirSync(join(folder, name, ".."), { recursive: true });
    fs.writeFileSync(join(folder, name), contents);
  }
  return folder;
}

async function all(loader) {
  const batches = [];
  for await (const [images, labels] of loader)
    batches.push([images.toArray(), [...labels.data()].map(Number)]);
  return batches;
}

test("a folder has a class for each folder in it", async () => {
  const dataset = await loadImageFolder(await animals(), [4, 8]);
  assert.equal(dataset.classes, ["cat", "dog"]);
  const [[images, labels]] = await all(new DataLoader(dataset, { batchSize: 9 }));
  assert.equal(
    [tensor(images).shape, labels],
    [
      [6, 3, 4, 8],
      [0, 0, 0, 0, 1, 1],
    ],
  );
});

test("crops and flips follow the seed, also after a resume", async () => {
  const dataset = await loadImageFolder(await animals(), 12, {
    randomCrop: 0.75,
    randomFlip: true,
  });
  const loader = (seed: number) => new DataLoader(dataset, { batchSize: 2, shuffle: true, seed });
  const batches = await all(loader(1));
  assert.equal(await all(loader(1)), batches);
  assert.not.equal(await all(loader(2)), batches);
  const rows = batches.flatMap(([images]) => images.map((image) => image[0][0]));
  assert.equal(
    [...new Set(rows.map((row) => Math.round((row[1] - row[0]) * 255)))].sort(),
    [-16, 16],
  );
  assert.ok(new Set(rows.map((row) => Math.min(...row))).size > 1);

  const [stopped, resumed] = [loader(1), loader(1)];
  await stopped[Symbol.asyncIterator]().next();
  resumed.loadStateDict(stopped.stateDict());
  assert.equal(await all(resumed), batches.slice(1));
});

test("the next batch is asked for before this one is used, in a split too", async () => {
  const dataset = await loadImageFolder(await animals(), 4);
  let asked = 0;
  const get = dataset.get.bind(dataset);
  dataset.get = (index) => (asked++, get(index));
  const seen = [];
  for await (const [images] of new DataLoader(randomSplit(dataset, [5, 1])[0], { batchSize: 2 }))
    seen.push([images.size(0), asked]);
  assert.equal(seen, [
    [2, 4],
    [2, 5],
    [1, 5],
  ]);
});

test("a bad picture in a folder is named", async () => {
  await rejects(
    all(new DataLoader(await loadImageFolder(await animals({ "cat/3.png": "text" }), 4))),
    ["3.png", "text that starts"],
  );
  await rejects(all(new DataLoader(await loadImageFolder(await animals(), 4, { maxPixels: 99 }))), [
    "1.png",
    "16 by 16",
  ]);
  await rejects(loadImageFolder(await animals({ "cat/a.heic": "" }), 4), ["a.heic"]);
  await rejects(loadImageFolder(await animals({ "bird/a.txt": "" }), 4), ["bird", "none"]);
});

test("boxes are drawn on the upright picture, and labels stay text", async () => {
  const bytes = await picture(80, 120, 1, () => [0])
    .withMetadata({ orientation: 6 })
    .jpeg()
    .toBuffer();
  const path = join(scratch(), "boxes.png");
  await drawBoxes(bytes, tensor([[10, 30, 100, 70]]), path, {
    labels: ["</text><&"],
    colors: "#f00",
  });
  const { tensor: drawn } = await loadImage(path);
  assert.equal(drawn.shape, [3, 80, 120]);
  for (const [y, x] of [
    [50, 100],
    [69, 50],
    [15, 10],
  ])
    assertPixel(drawn, y, x, [1, 0, 0]);
  assertPixel(drawn, 50, 50, [0, 0, 0]);
  const refusal = await drawBoxes(bytes, tensor([[0, 0, 1, 1]]), path, { colors: '"/><a' }).catch(
    String,
  );
  assert.match(String(refusal), "expects colors");
});

test.run();
