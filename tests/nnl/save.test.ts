// The files that nnl.save writes, and what it refuses.

import * as fs from "node:fs";
import { join } from "node:path";
import { F, nn, nnl, noGrad, passes, randn, trace, type Tensor } from "gradsmith";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { ArgumentError, GraphError } from "../../kernels/base/errors";
import { rejects, scratch } from "../formats/support";
import { cases, net } from "./models";
import { assertClose, failureOf, saved } from "./support";

const list = (folder: string) =>
  fs.readdirSync(folder, { recursive: true, encoding: "utf8" }).sort();

const save = (model: Parameters<typeof nnl.save>[0], shape: number[], folder = scratch()) =>
  nnl.save(model, join(folder, "m.nnl"), { inputs: [randn(shape)] });

test("the source reads as a person would write it", async () => {
  const parts = {
    stem: new nn.Conv2d(3, 4, 3, { padding: 1 }),
    norm: new nn.BatchNorm2d(4, { eps: 1e-7 }),
    head: new nn.Linear(36, 2),
  };
  const model = net(parts, (x, { stem, norm, head }) => {
    const y = stem.forward(x.div(255));
    return head.forward(F.maxPool2d(y.add(norm.forward(y)), 2).flatten(1)).softmax(1);
  });
  const { source, folder } = await saved({ model, shape: [5, 3, 6, 6] });
  assert.snapshot(
    source,
    `version 0.2;

// The input [6, 6, 3] is the model's [1, 3, 6, 6] with its channels last.
model model_1 {
    config {
        weights: "./model.weights";
        preprocess: "normalize_0_1";
    }

    layer input        = Input(shape: [6, 6, 3]);
    layer stem         = Conv2D(filters: 4, kernel: 3, padding: "same"); // [6, 6, 4]
    layer norm         = BatchNorm(epsilon: 0.0000001); // [6, 6, 4]
    layer add_1        = Add(); // [6, 6, 4]
    layer maxpool_1    = MaxPool2D(kernel: 2); // [3, 3, 4]
    layer head_flatten = Flatten(); // [36]
    layer head         = Dense(units: 2, activation: "softmax"); // [2]

    connections {
        input -> stem;
        stem -> norm;
        [stem, norm] -> add_1;
        add_1 -> maxpool_1;
        maxpool_1 -> head_flatten;
        head_flatten -> head;
    }
}
`,
  );
  assert.equal(fs.readdirSync(folder).sort(), [
    "expected_output.npy",
    "model.nnl",
    "model.weights",
    "test_input.npy",
  ]);
  assert.ok(
    model.modules().every(({ training }) => training),
    "the mode is as it was",
  );
  assert.is(parts.norm.numBatchesTracked?.item(), 0);
});

test("one error names every node that NNL cannot express, and nothing is written", async () => {
  const model = new nn.Sequential(
    new nn.Conv2d(3, 4, 1),
    new nn.GELU(),
    new nn.ELU(),
    new nn.Softmax(1),
    new nn.MaxPool2d(2, { dilation: 2 }),
    new nn.Flatten(),
    new nn.LogSoftmax(1),
  );
  const folder = scratch();
  const { name, message } = await failureOf(save(model, [1, 3, 6, 6], folder));
  assert.is(name, "GraphError");
  assert.equal(message.match(/(?<=^- ")[^"]+/gm), [
    "1.gelu",
    "2.elu",
    "3.softmax",
    "4.maxPool",
    "6.logSoftmax",
  ]);
  assert.equal(list(folder), []);
});

test("what is not one function of one input is refused", async () => {
  const count = new nn.Buffer(randn([2]));
  const refused: [(x: Tensor) => unknown, string][] = [
    [(x) => [x, x], "gives one tensor, got 2"],
    [(x) => x.add(count.add_(1)), "a model without state"],
    [(x) => x.add(randn([2])), "(normal)"],
    [(x) => x.div(x), "divide only by a constant"],
    [(x) => x.mul(NaN), "expects finite weights"],
    [() => count, "(the output)"],
  ];
  for (const [fn, part] of refused) await rejects(save(fn, [1, 2]), [part], GraphError);
  const halved = (x: Tensor) => x.div(2, { roundingMode: "trunc" });
  const inputs = [randn([1, 2]).to("int32")];
  await rejects(
    nnl.save(halved, join(scratch(), "m.nnl"), { inputs }),
    ["only with floats"],
    GraphError,
  );
  const [x, path] = [randn([1, 2]), join(scratch(), "m.nnl")];
  await rejects(nnl.save(F.relu, path, { inputs: [x, x] }), ["NNL has one input"], ArgumentError);
  await rejects(nnl.save(F.relu, path, undefined as never), ["one example"], ArgumentError);
  await rejects(nnl.save(F.relu, path, { inputs: [x], test: 1 } as never), ["test"], ArgumentError);
});

test("an optimized graph, a sample without a batch and float64 are written too", async () => {
  const { model } = cases["a residual block"]();
  const x = randn([1, 3, 5, 5]);
  const graph = passes.optimize(noGrad(() => trace(model.eval(), [x])));
  const folder = scratch();
  const [path, weights] = [join(folder, "m.nnl"), join(folder, "all.npz")];
  await nnl.save((input: Tensor) => graph.run(input)[0], path, { inputs: [x], weights });
  assert.equal(list(folder), ["all.npz", "m.nnl"]);
  assertClose((await nnl.load(path)).forward(x.movedim(1, -1)), graph.run(x)[0].movedim(1, -1));

  const [linear, vector] = [new nn.Linear(3, 2).to("float64"), randn([3], { dtype: "float64" })];
  await nnl.save(linear, path, { inputs: [vector] });
  assertClose((await nnl.load(path)).forward(vector.to("float32")), linear.forward(vector));
});

test("names cannot leave their identifiers or their folder", async () => {
  const names = [
    "../../x",
    '"; } */',
    "layer",
    "Dense",
    "fc",
    "FC",
    "fc_2",
    "nul",
    "9",
    "名前",
    "a".repeat(400),
    "input",
  ];
  const layers = new Map(names.map((name) => [name, new nn.Linear(2, 2)]));
  const model = net({}, (x) => [...layers.values()].reduce((y, layer) => layer.forward(y), x));
  Object.assign(model, Object.fromEntries(layers));
  const [folder, x] = [scratch(), randn([1, 2])];
  const path = join(folder, 'a "b" */.nnl'.replace("/", ""));
  await nnl.save(model, path, { inputs: [x], name: "1 */ main(){" });
  const loaded = await nnl.load(path);
  assert.is(loaded.name, "model_1_main");
  assertClose(loaded.forward(x), model.forward(x));
  const files = list(folder).filter((file) => file.endsWith(".npy"));
  assert.is(new Set(files.map((file) => file.toLowerCase())).size, 2 * names.length);
  for (const file of files)
    assert.match(file, /^[^/]+\.weights\/[A-Za-z]\w{0,70}\.(weight|bias)\.npy$/);
});

test("a save that fails leaves the earlier files as they were", async () => {
  const folder = scratch();
  await save(new nn.Linear(2, 2), [1, 2], folder);
  fs.mkdirSync(join(folder, "expected_output.npy"));
  const contents = () =>
    list(folder).map((file) => [
      file,
      /\.(nnl|bias\.npy|weight\.npy)$/.test(file) && fs.readFileSync(join(folder, file), "hex"),
    ]);
  const before = contents();
  const options = { inputs: [randn([1, 3])], testData: true };
  await rejects(nnl.save(new nn.Linear(3, 3), join(folder, "m.nnl"), options), ["found a folder"]);
  assert.equal(contents(), before);
});

test.run();
