// Numbers that follow a dynamic axis are right at sizes that were not traced.

import fc from "fast-check";
import { arange, F, onnx, randn, tensor, zeros } from "gradsmith";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { assertNodes, assertRoundTrip, saved } from "./support";

const alongLength = { dynamicBatch: false, dynamicAxes: { input: [-1] } };

/** Holds a file that computes `formula` of its input's length to that, at each of `lengths`. */
async function assertFollows(formula: (n: number) => number, example: number, lengths: number[]) {
  const fn = (x) => tensor(formula(x.size(0)), { dtype: "float64" });
  const loaded = await onnx.load(await saved(fn, { inputs: [zeros([example])], ...alongLength }));
  assert.equal(
    lengths.map((n) => loaded.forward(zeros([n])).item()),
    lengths.map(formula),
  );
}

test("a limit is kept, however far it is from the example", async () => {
  for (const limit of [2, 300, 2048, 480_000]) {
    const lengths = [1, limit - 1, limit, limit + 1, 2 * limit];
    await assertFollows((n) => Math.min(n, limit), 16, lengths);
    await assertFollows((n) => Math.max(n - limit, 0), 16, lengths);
    await assertFollows((n) => Math.max(limit - n, 0), 16, lengths);
  }
});

test("a limit just below the model's own is kept", async () => {
  const table = randn([512]);
  const fn = (x) => x.add(table.narrow(0, 0, x.size(0))).div(Math.min(x.size(0), 510));
  const path = await saved(fn, { inputs: [zeros([16])], ...alongLength });
  await assertRoundTrip(path, fn, [randn([509])], [randn([512])]);
});

test("a count of windows steps where the model's does", async () => {
  const upTo = (max: number) => fc.integer({ min: 1, max });
  const property = fc.asyncProperty(upTo(600), upTo(600), upTo(3000), (size, step, extra) => {
    const edges = [1, 7, 40].flatMap((count) => [-1, 0].map((off) => size + count * step + off));
    return assertFollows((n) => Math.floor((n - size) / step) + 1, size + extra, edges);
  });
  await fc.assert(property, { seed: 3, numRuns: 12 });
});

test("a share of a size rounds as JavaScript's product does", async () => {
  // 90 * 0.7 is just below 63, and 50 * 0.14 just above 7.
  await assertFollows((n) => Math.floor(n * 0.7), 16, [10, 90, 91]);
  await assertFollows((n) => Math.floor((n * 7) / 10), 16, [10, 90, 91]);
  await assertFollows((n) => Math.ceil(n * 0.14), 16, [49, 50, 51]);
});

test("a pool's kernel may follow the axis", async () => {
  const whole = (x) => F.maxPool1d(x, x.size(2));
  const thirds = (x) => F.avgPool1d(x, Math.ceil(x.size(2) / 3));
  const options = { inputs: [zeros([1, 2, 16])], ...alongLength };
  assertNodes(await saved(whole, options), "=ReduceMax");
  await assertRoundTrip(
    await saved(thirds, options),
    thirds,
    [randn([1, 2, 4])],
    [randn([1, 2, 50])],
  );
});

test("nearest resizing is a Resize only where that takes our pixels at every size", async () => {
  const options = { inputs: [zeros([1, 1, 16])], ...alongLength };
  assertNodes(await saved((x) => F.interpolate(x, { scaleFactor: 2 }), options), "=Resize");
  const fn = (x) => F.interpolate(x, { size: 224 });
  const path = await saved(fn, options);
  assertNodes(path, "Gather");
  await assertRoundTrip(path, fn, [arange(98, { dtype: "float32" }).reshape([1, 1, 98])]);
});

test.run();
