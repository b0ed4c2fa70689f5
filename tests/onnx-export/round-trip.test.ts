// Our own importer reads back what the model computes, from the nodes that people expect.

import fc from "fast-check";
import { manualSeed, nn, randn } from "gradsmith";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { opTable } from "../../autograd";
import { translations } from "../../src/formats/onnx/export/operators";
import { functionCases } from "./functions";
import { importedCases } from "./imported";
import { layerCases } from "./layers";
import { assertNodes, assertRoundTrip, saved, savedCase, sizesFor, type Case } from "./support";

async function check(each: Case) {
  const path = await savedCase(each);
  assertNodes(path, each.nodes);
  await assertRoundTrip(
    path,
    each.model,
    ...sizesFor(each)
      .slice(0, 2)
      .map((sizes) => each.inputs(...sizes)),
  );
}

// With the batch alone, a layer takes a fifth of the traces. tests/interop has its other axes.
for (const { name, options, nodes, ...rest } of layerCases) {
  const listed = options?.dynamicAxes && nodes?.startsWith("=") === false ? undefined : nodes;
  test(name, () =>
    check({ ...rest, name, nodes: listed, options: { ...options, dynamicAxes: undefined } }),
  );
}

for (const each of functionCases) test(each.name, () => check(each));

for (const [name, { make, ...rest }] of Object.entries(importedCases)) {
  test(name, async () => check({ ...rest, name, model: await make() }));
}

test("every operator of a forward pass has a translation", () => {
  // The others belong to training, or occur only inside a plan or a stream.
  const isForward = (name: string) =>
    !/Grad$|^convGradWeight$|^packedLinear$|^packWeight$|^sgd$|^adam$|^collective$|^delay$/.test(
      name,
    );
  const missing = [...opTable.keys()].filter((name) => isForward(name) && !translations.has(name));
  assert.equal(missing, []);
});

const small = fc.integer({ min: 1, max: 3 });

/** A block of `[batch, channels, height, width]`, given its channels, which it keeps. */
const blocks = fc.oneof(
  fc.tuple(small, small, small).map(
    ([kernel, stride, dilation]) =>
      (c) =>
        new nn.Conv2d(c, c, kernel, { stride, dilation, padding: dilation }),
  ),
  fc.tuple(small, fc.constantFrom(1, 2)).map(
    ([kernel, stride]) =>
      (c) =>
        new nn.ConvTranspose2d(c, c, kernel, { stride }),
  ),
  fc.tuple(fc.constantFrom(nn.MaxPool2d, nn.AvgPool2d), small, fc.boolean()).map(
    ([Pool, stride, ceilMode]) =>
      () =>
        new Pool(3, { stride, padding: 1, ceilMode }),
  ),
  fc.tuple(fc.constantFrom(nn.AdaptiveAvgPool2d, nn.AdaptiveMaxPool2d), small).map(
    ([Pool, size]) =>
      () =>
        new Pool([size + 1, null]),
  ),
  fc
    .constantFrom("nearest", "bilinear", "bicubic")
    .map((mode) => () => new nn.Upsample({ scaleFactor: 1.5, mode })),
  fc
    .constantFrom(nn.ReLU, nn.GELU, nn.SiLU, nn.Hardswish, nn.ELU, nn.PReLU, nn.Dropout2d)
    .map((Layer) => () => new Layer()),
  fc.constantFrom(
    (c) => new nn.BatchNorm2d(c),
    (c) =>
      new nn.Residual(new nn.Sequential(new nn.ReplicationPad2d(1), new nn.DepthwiseConv2d(c, 3))),
    () => new nn.Softmax(-1),
  ),
);

const endings = fc.constantFrom(
  () => new nn.Flatten(),
  (c) => new nn.Sequential(new nn.GlobalAvgPool2d(), new nn.Linear(c, 2)),
  () =>
    new nn.Sequential(
      new nn.Flatten(2),
      new nn.AdaptiveAvgPool1d(4),
      new nn.TransformerBlock(4, 2),
    ),
);

test("random architectures come back at other sizes", async () => {
  const sizes = fc.tuple(small, fc.integer({ min: 3, max: 12 }), fc.integer({ min: 3, max: 12 }));
  const property = fc.asyncProperty(
    fc.array(blocks, { maxLength: 4 }),
    endings,
    small,
    fc.tuple(sizes, sizes),
    async (body, ending, channels, shapes) => {
      manualSeed(0);
      const model = new nn.Sequential(...[...body, ending].map((make) => make(channels)));
      const [example, other] = shapes.map(([n, ...size]) => [randn([n, channels, ...size])]);
      const path = await saved(model, { inputs: example, dynamicAxes: { input: [2, 3] } });
      await assertRoundTrip(path, model, example, other);
    },
  );
  await fc.assert(property, { seed: 5, numRuns: 15 });
});

test.run();
