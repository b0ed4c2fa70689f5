// Pictures of unusual kinds, against what Pillow and tifffile see in them.

import * as fs from "node:fs";
import { join } from "node:path";
import { loadTensors, zeros } from "gradsmith";
import { drawBoxes, loadImage, loadImageFolder } from "gradsmith/vision";
import { suite } from "uvu";
import * as assert from "uvu/assert";
import { rejects, scratch } from "../formats/support";
import { assertNear } from "../tensorflow/support";

const test = suite("kinds of picture");

const fixture = (name: string) => join(__dirname, "../fixtures/pictures", name);

/** Decoders of JPEG may differ by a level. Pillow converts a profile in 8 bits, and sharp in 16. */
const toleranceFor = (name: string) =>
  name.startsWith("float") ? 1e-6 : /^swapped|jpg$/.test(name) ? 1 / 255 : 5e-4;

test("each loads alone and from a folder, and can be drawn on", async () => {
  const expected = Object.entries(await loadTensors(fixture("expected.npz")));
  assert.ok(expected.length > 15);
  for (const [name, wanted] of expected) {
    assertNear((await loadImage(fixture(name))).tensor, wanted, name, toleranceFor(name));
    const root = scratch({ [`class/${name}`]: fs.readFileSync(fixture(name)) });
    const [sample] = await (await loadImageFolder(root, [wanted.size(1), wanted.size(2)])).get(0);
    assertNear(sample, wanted, name, toleranceFor(name));
    await drawBoxes(fixture(name), zeros([0, 4]), join(root, "drawn.png"));
    assertNear(
      (await loadImage(join(root, "drawn.png"))).tensor,
      wanted.clamp(0, 1),
      name,
      1 / 255,
    );
  }
});

test("floats and 16 bits keep their scale when they are resized", async () => {
  const expected = await loadTensors(fixture("expected.npz"));
  for (const name of ["float-depths.tif", "float-alpha.tif", "srgb16-alpha.png"]) {
    const { tensor } = await loadImage(fixture(name), { size: [4, 6] });
    const middle = expected[name]
      .reshape([3, 4, 2, 6, 2])
      .mean([2, 4])
      .slice(1, 1, 3)
      .slice(2, 1, 5);
    assertNear(tensor.slice(1, 1, 3).slice(2, 1, 5), middle, name, 0.01);
  }
});

test("a file that ends early, or whose pixels have no white, is refused", async () => {
  for (const name of fs.readdirSync(fixture("refused"))) {
    const reason = name.startsWith("cut")
      ? "damaged"
      : name.includes("int")
        ? "no agreed white"
        : "";
    await rejects(loadImage(fixture(`refused/${name}`)), [name, reason]);
  }
});

test.run();
