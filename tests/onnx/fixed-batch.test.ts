// A model exported for several samples takes any number of them, unless they affect each other.

import { join } from "node:path";
import fc from "fast-check";
import {
  arange,
  cat,
  compile,
  DataLoader,
  F,
  fit,
  manualSeed,
  noGrad,
  onnx,
  ones,
} from "gradsmith";
import { optim, randn, stack, tensor, TensorDataset, zeros, type Tensor } from "gradsmith";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { scratch } from "../formats/support";
import { assertClose, declare, loadModel, node } from "./models";

const ints = (...values: number[]) => tensor(values, { dtype: "int64" });

/** A model that is `fn`, and declares an input of `shape`. */
function modelOf(fn: (x: Tensor) => Tensor, shape: number[]): Promise<onnx.Model> {
  onnx.registerOperator("Test", (call) => fn(call.input(0)), { domain: "fixed" });
  return loadModel({ inputs: { x: shape }, nodes: ["y = fixed.Test x"] });
}

test.before.each(() => manualSeed(0));

const matrix = randn([4, 4]);
const rowsOf = (x: Tensor) => arange(x.size(0));

// Each gets `[batch, 4, 4]`, and reads the size of the batch as exported code would have.
const separate: Record<string, (x: Tensor) => Tensor> = {
  merged: (x) =>
    x
      .reshape([-1, 4])
      .matmul(matrix)
      .softmax(1)
      .reshape([x.size(0), 16]),
  "steps first": (x) => x.transpose(0, 1).reshape([-1, 2]).sin().reshape([4, -1, 4]).sum(0),
  products: (x) => matrix.matmul(x).matmul(x.transpose(1, 2)).amax(1).matmul(matrix),
  "a literal for each sample": (x) => cat([x, ones([x.size(0), 1, 4])], 1).cumsum(1),
  twins: (x) => stack(cat([x, x.cos()]).matmul(matrix).chunk(2), 1),
  windows: (x) => F.pad(F.maxPool1d(F.conv1d(x, matrix.unsqueeze(2)), 2), [1, 0]),
  attention: (x) => F.scaledDotProductAttention(x, x, F.layerNorm(x, [4]), { attnMask: matrix }),
  "picks of its own": (x) =>
    x.flatten(0, 1).indexSelect(0, rowsOf(x).mul(4).add(x.select(1, 0).argmax(1))),
  "constant picks": (x) => x.flatten().indexSelect(0, rowsOf(x).mul(16).add(5)),
  "constant writes": (x) =>
    zeros([x.size(0) * 2]).scatter(0, rowsOf(x).mul(2).add(1), x.sum([1, 2])),
};

for (const [name, fn] of Object.entries(separate)) {
  test(name, () =>
    fc.assert(
      fc.asyncProperty(
        fc.constantFrom(2, 4, 16),
        fc.integer({ min: 1, max: 19 }),
        async (exported, count) => {
          const model = await modelOf(fn, [exported, 4, 4]);
          const x = randn([count, 4, 4]);
          for (const run of [model.forward, compile(model)]) assertClose(run(x), fn(x));
        },
      ),
      { seed: 1, numRuns: 5 },
    ),
  );
}

const tied: Record<string, (x: Tensor) => Tensor> = {
  mean: (x) => x.sub(x.mean(0)),
  softmax: (x) => x.softmax(0),
  pairs: (x) => x.matmul(x.t()),
  transposed: (x) => x.add(x.t()),
  "a product over the rows": (x) => matrix.matmul(x),
  "a table of positions": (x) => x.add(matrix),
  "its own number": (x) => x.argmax(1).add(rowsOf(x)),
  "all of them": (x) => x.mul(x.gt(0).all().to("float32")),
  first: (x) => x.sub(x.select(0, 0)),
  reversed: (x) => x.flip(0),
  rolled: (x) => x.indexSelect(0, ints(1, 2, 3, 0)),
  diagonal: (x) => x.flatten().indexSelect(0, ints(0, 5, 10, 15)),
  "rows by value": (x) => x.indexSelect(0, x.argmax(1)),
  "one more row": (x) => cat([x, ones([1, 4])]),
  halves: (x) => x.reshape([2, 8]).softmax(1).reshape([4, 4]),
  channels: (x) => F.conv1d(x.unsqueeze(0), matrix.unsqueeze(2)),
  "attention over the rows": (x) => F.scaledDotProductAttention(x, x, x),
};

test("a model whose samples interact is refused, and its node is named", async () => {
  for (const [name, fn] of Object.entries(tied)) {
    const model = await modelOf(fn, [4, 4]);
    model.forward(randn([4, 4]));
    for (const run of [model.forward, compile(model)]) {
      for (const count of [1, 8]) {
        assert.throws(
          () => run(randn([count, 4])),
          /exported for a batch of 4, and cannot run/,
          name,
        );
      }
    }
  }
  const model = await modelOf(tied.mean, [4, 4]);
  assert.throws(() => model.forward(ones([3, 4])), /got \[3, 4\].*"y node": it mixes the samples/);
});

test("the batch is second if the model mixes the first axis, and no other size may change", async () => {
  const stepsFirst = await modelOf((x) => x.softmax(0), [5, 2, 3]);
  const x = randn([5, 7, 3]);
  assertClose(stepsFirst.forward(x), x.softmax(0));
  const plain = await modelOf((y) => y.relu(), [5, 2, 3]);
  for (const shape of [
    [5, 7, 3],
    [4, 2, 4],
    [0, 2, 3],
  ]) {
    assert.throws(() => plain.forward(ones(shape)), /expects the shape \[5, 2, 3\]/);
  }
});

test("inputs must agree on the batch, or have none", async () => {
  const sum = (b: number[]) => loadModel({ inputs: { a: [4, 4], b }, nodes: ["y = Add a b"] });
  assert.equal((await sum([4])).forward(ones([3, 4]), ones([4])).shape, [3, 4]);
  const model = await sum([4, 4]);
  assert.equal(model.forward(ones([3, 4]), ones([3, 4])).shape, [3, 4]);
  for (const other of [2, 4]) {
    assert.throws(() => model.forward(ones([3, 4]), ones([other, 4])), /expects the shape/);
  }
});

test("a recurrent node takes a state and a length for each sample", async () => {
  const stored = { w: randn([1, 6, 3]), r: randn([1, 6, 2]) };
  const nodes = [node("all h = GRU x w r _ lengths state", { linear_before_reset: 1 })];
  const [model, dynamic] = await Promise.all(
    [2, "n"].map((batch) => {
      const lengths = declare("lengths", [batch], "int64");
      const inputs = [declare("x", [4, batch, 3]), lengths, declare("state", [1, batch, 2])];
      return loadModel({ inputs, nodes, stored, outputs: ["h"] });
    }),
  );
  const [x, lengths, state] = [randn([4, 3, 3]), ints(4, 1, 2), randn([1, 3, 2])];
  for (const run of [model.forward, compile(model)]) {
    assertClose(run(x, lengths, state), dynamic.forward(x, lengths, state));
  }
});

test("a plan notices when the rows of a weight come to differ", async () => {
  const model = await loadModel({
    inputs: { x: [2, 2] },
    nodes: ["s = Sin w", "y = Add x s"],
    stored: {
      w: tensor([
        [2, 3],
        [2, 3],
      ]),
    },
  });
  const compiled = compile(model);
  assertClose(compiled(zeros([3, 2])), tensor([2, 3]).sin().expand([3, 2]));
  model.loadStateDict({ w: randn([2, 2]) });
  assert.throws(() => compiled(zeros([3, 2])), /each position in the batch/);
});

test("in training, BatchNorm sees the samples that are there, and each has its own dropout", async () => {
  const description = (batch: number | string) => ({
    inputs: { x: [batch, 64] },
    nodes: ["n = BatchNormalization x one zero m v", "y = Dropout n"],
    stored: { one: ones([64]), zero: zeros([64]), m: zeros([64]), v: ones([64]) },
  });
  const x = randn([5, 64]);
  const results: Tensor[] = [];
  for (const batch of [2, "n"]) {
    const model = (await loadModel(description(batch))).train();
    manualSeed(1);
    results.push(cat([model.forward(x), stack(model.buffers())]));
  }
  assertClose(results[0], results[1]);
});

const flattening = (batch: number | string, target: Tensor, rows: number | string = batch) =>
  loadModel({
    inputs: { x: [batch, 2, 3] },
    nodes: ["h = Mul x w", "y = Reshape h target"],
    stored: { target, w: tensor([2, 3, 4]) },
    outputs: [declare("y", [rows, "features"])],
  });
const flattened = (x: Tensor) => x.mul(tensor([2, 3, 4])).flatten(1);

test("a batch in a Reshape is found behind dynamic axes of any names", async () => {
  for (const rows of ["n", "rows"]) {
    for (const target of [ints(1, -1), ints(2, -1), ints(16, 6)]) {
      const model = await flattening("n", target, rows);
      for (const x of [1, 2, 3, 16, 32].map((count) => randn([count, 2, 3]))) {
        for (const run of [model.forward, compile(model)]) assertClose(run(x), flattened(x));
      }
    }
  }
});

test("a model that means to give one row for all samples still does", async () => {
  const outputs = [declare("y", ["rows", "a", "b"])];
  const description = { inputs: { x: ["n", 2] }, stored: { target: ints(1, -1, 2) }, outputs };
  const pooling = [node("m = ReduceMean x first"), "y = Reshape m target"];
  const stored = { ...description.stored, first: ints(0) };
  const mean = await loadModel({ ...description, stored, nodes: pooling });
  assert.equal(mean.forward(ones([3, 2])).shape, [1, 1, 2]);
  const set = await loadModel({ ...description, nodes: ["y = Reshape x target"] });
  assert.equal(set.forward(ones([3, 2])).shape, [1, 3, 2]);
});

test("it trains under fit with a smaller last batch, and is saved for any batch", async () => {
  const x = randn([40, 2, 3]);
  for (const batch of [16, "n"]) {
    const model = await flattening(batch, ints(16, 6));
    const data = new DataLoader(new TensorDataset(x, x.flatten(1)), { batchSize: 16 });
    const optimizer = new optim.SGD(model.parameters(), { lr: 0.9 });
    const { compiled } = await fit(model, data, F.mseLoss, optimizer, {
      epochs: 8,
      progress: false,
    });
    assert.ok(compiled);
    assertClose(model.stateDict().w, ones([3]), "weights", 1e-3);
    for (const options of [{}, { dynamicBatch: true }]) {
      const path = join(scratch(), "again.onnx");
      await onnx.save(model.eval(), path, options);
      const again = await onnx.load(path);
      if (options.dynamicBatch) assert.type(again.inputMetadata[0].shape[0], "string");
      assertClose(
        again.forward(x),
        noGrad(() => model.forward(x)),
      );
    }
  }
});

test.run();
