// A model exported for one sample gives each sample of a batch what it would get alone.

import {
  cat,
  compile,
  F,
  grad,
  manualSeed,
  onnx,
  ones,
  randn,
  stack,
  tensor,
  type Tensor,
} from "gradsmith";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { assertClose, declare, loadModel, node } from "./models";

const ints = (...values: number[]) => tensor(values, { dtype: "int64" });

function assertPerSample(model: onnx.Model, shape: number[], axis = 0, compiles = true): void {
  const x = randn(shape, { requiresGrad: true });
  const alone = x.split(1, axis).map((sample) => model.forward(sample));
  const [expected, y] = [cat(alone, axis), model.forward(x)];
  assertClose(y, expected);
  if (compiles) assertClose(compile(model)(x), expected);
  const [ours, theirs] = [y, expected].map((each) => grad(each.sin().sum(), [x])[0]);
  assertClose(ours, theirs, "gradient", 1e-4);
}

test.before.each(() => manualSeed(0));

const [matrix, cube] = [randn([4, 4]), randn([2, 3, 4])];

// Each function gets a sample of shape [3, 4], so that no dimension is left of the batch.
const functions: Record<string, (x: Tensor) => Tensor> = {
  broadcasting: (x) =>
    x
      .add(cube)
      .mul(x.sum())
      .sub(x.select(0, 0))
      .div(x.exp().narrow(0, 0, 1)),
  reductions: (x) => cat([x.amax(0), x.mean(1), x.prod().unsqueeze(0), x.argmin(0).to("float32")]),
  layout: (x) =>
    F.pad(x.t().flip(0).slice(0, 1), [1, 0, 0, 2]).expand([2, 5, 4]).permute([0, 2, 1]),
  joins: (x) => cat([cat([x, matrix]), ones([7, 1])], 1),
  lines: (x) =>
    stack([x.softmax(0), x.logSoftmax(1), x.cumsum(0), x.sort(0).values, x.sort(1).values]),
  products: (x) =>
    x
      .matmul(matrix)
      .matmul(cube.transpose(1, 2))
      .matmul(x)
      .add(ones([3, 3]).matmul(x)),
  rows: (x) => F.linear(F.layerNorm(x, [3, 4]).select(0, 1), matrix).add(F.rmsNorm(x, 4)),
  indices: (x) =>
    matrix.indexSelect(1, x.argmax(1)).matmul(x.indexSelect(0, x.argmax(0).slice(0, 1))),
  "weights from the sample": (x) => F.conv1d(x.unsqueeze(0), x.slice(1, 2).unsqueeze(0)),
  windows: (x) => F.convTranspose1d(F.maxPool1d(x.unsqueeze(1), 2), matrix.unsqueeze(0)),
  attention: (x) => F.scaledDotProductAttention(x, matrix, matrix, { attnMask: x.select(0, 0) }),
};

for (const [name, fn] of Object.entries(functions)) {
  test(name, async () => {
    let calls = 0;
    const run = (call: onnx.Node) => (calls++, fn(call.input(0).squeeze(0)).unsqueeze(0));
    onnx.registerOperator("Test", run, { domain: "batch" });
    const model = await loadModel({ inputs: { x: [1, 3, 4] }, nodes: ["y = batch.Test x"] });
    model.forward(ones([5, 3, 4]));
    assert.is(calls, 1, "all samples go through together");
    assertPerSample(model, [5, 3, 4]);
  });
}

test("a 1 in a Reshape, whether the input declares its batch as 1 or as dynamic", async () => {
  const nodes = ["flat = Reshape x target", "y = Gemm flat w"];
  for (const [batch, target] of [
    [1, ints(1, 6)],
    ["n", ints(1, 6)],
    ["n", ints(1, -1)],
  ] as const) {
    const stored = { target, w: randn([6, 2]) };
    assertPerSample(await loadModel({ inputs: { x: [batch, 2, 3] }, nodes, stored }), [4, 2, 3]);
  }
  const last = { inputs: { x: ["n", 2, 3] }, nodes: [nodes[0]], stored: { target: ints(1, -1) } };
  assertPerSample(await loadModel({ ...last, outputs: [declare("flat", ["n", 6])] }), [4, 2, 3]);
  // Nothing says that this one is to have a row for each sample.
  assert.equal((await loadModel(last)).forward(ones([4, 2, 3])).shape, [1, 24]);
});

test("a recurrent model has its batch second", async () => {
  const stored = { w: randn([1, 6, 3]), r: randn([1, 6, 2]), axis: ints(1) };
  const nodes = [node("all h = GRU x w r", { linear_before_reset: 1 }), "y = Squeeze all axis"];
  for (const output of ["y", "h"]) {
    const model = await loadModel({
      inputs: { x: ["steps", 1, 3] },
      nodes,
      stored,
      outputs: [output],
    });
    assertPerSample(model, [5, 4, 3], 1);
  }
});

test("an input that stays at 1 is shared, and no other axis of 1 is taken for a batch", async () => {
  const model = await loadModel({ inputs: { a: [1, 1, 2], b: [1, 1, 2] }, nodes: ["y = Add a b"] });
  assert.equal(model.forward(ones([3, 1, 2]), ones([1, 1, 2])).shape, [3, 1, 2]);
  assert.throws(() => model.forward(ones([3, 1, 2]), ones([2, 1, 2])), /input "b"/);
  assert.throws(() => model.forward(ones([1, 3, 2]), ones([1, 1, 2])), /input "a"/);
});

test("a model that reads values runs sample by sample", async () => {
  const nodes = [
    "big = Greater x zero",
    "flags = Reshape big flat",
    "picked = Compress x flags",
    "s = ReduceSum picked",
    "y = Add x s",
  ];
  const stored = { zero: tensor(0), flat: ints(-1), v: ones([6]) };
  const model = await loadModel({ inputs: { x: [1, 6] }, nodes, stored });
  assertPerSample(model, [3, 6], 0, false);

  const normed = [...nodes, "z = BatchNormalization y v v v v"];
  const training = (await loadModel({ inputs: { x: [1, 6] }, nodes: normed, stored })).train();
  assert.throws(() => training.forward(randn([3, 6])), /Compress node "picked node".*batch of 1/);
});

test("an output without a batch axis is refused, and its node is named", async () => {
  const stored = { target: ints(2, 3) };
  for (const text of ["y = Reshape x target", node("y = ReduceMean x", { keepdims: 0 })]) {
    const model = await loadModel({ inputs: { x: [1, 6] }, nodes: [text], stored });
    assert.throws(
      () => model.forward(ones([2, 6])),
      /node "y node": the model was exported for a batch of 1/,
    );
  }
});

test.run();
