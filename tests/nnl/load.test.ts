// What each layer and config key of a file means, and the module that the file becomes.

import * as fs from "node:fs";
import { dirname, join } from "node:path";
import { arange, compile, F, manualSeed, nn, nnl, onnx, optim, randn } from "gradsmith";
import { saveTensors, tensor, type Tensor } from "gradsmith";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { scratch } from "../formats/support";
import { net } from "./models";
import { assertClose, chainOf, failureOf, fileOf, sourceOf, type Arrays } from "./support";

const load = async (body: string, weights?: Arrays, config?: string) =>
  nnl.load(await fileOf(sourceOf(body, config), weights));

const sigmoid = (x: number) => 1 / (1 + Math.exp(-x));
const row = (...values: number[]) => [[[values]]];

/** A layer, the shape and the values of its input, its output, and its weights. */
// prettier-ignore
const meanings: [string, number[], number[], number[], Arrays?][] = [
  ['Dense(units: 2, activation: "relu")', [2], [1, 2], [8, 0], { "a.weight": [[1, -2], [3, 0]], "a.bias": [1, 1] }],
  ['Conv1D(filters: 1, kernel: 2, padding: "same")', [3, 1], [1, 2, 3], [21, 32, 3], { "a.weight": [[[1, 10]]], "a.bias": [0] }],
  ['Conv2D(filters: 1, kernel: [1, 3], stride: 2, padding: "same")', [1, 4, 1], [1, 2, 3, 4], [210, 432], { "a.weight": row(1, 10, 100), "a.bias": [0] }],
  ["Conv2D(filters: 2, kernel: 1, groups: 2)", [1, 2, 2], [1, 2, 3, 4], [2, 7, 6, 13], { "a.weight": [[[[2]]], [[[3]]]], "a.bias": [0, 1] }],
  ["MaxPool1D(kernel: 2)", [4, 1], [1, 4, 3, 2], [4, 3]],
  ["MaxPool2D(kernel: [1, 2])", [1, 4, 1], [1, 4, 3, 2], [4, 4, 3]],
  ["MaxPool2D(kernel: 2, stride: 1, padding: [1, 1, 0, 1])", [1, 2, 1], [-1, -2], [-1, -1, -2]],
  ["AvgPool2D(kernel: [1, 2], padding: [0, 1, 0, 0])", [1, 2, 1], [2, 4], [2, 3]],
  ["GlobalAvgPool2D()", [1, 2, 2], [1, 2, 3, 6], [2, 4]],
  ["Flatten()", [1, 2, 2], [1, 2, 3, 4], [1, 2, 3, 4]],
  ["Upsample(scale: 2)", [1, 2, 1], [1, 2], [1, 1, 2, 2, 1, 1, 2, 2]],
  ["BatchNorm(epsilon: 1e0)", [1, 1, 2, 2], [3, 3, 5, 5], [2, 3, 3, 5], { "a.gamma": [1, 2], "a.beta": [1, 0], "a.running_mean": [1, 0], "a.running_var": [3, 3] }],
  ["LayerNorm(epsilon: 0)", [2, 2], [1, 3, 8, 4], [-1, 3, 1, -1], { "a.scale": [1, 2], "a.bias": [0, 1] }],
  ["LRN(size: 3, alpha: 3, beta: 1, bias: 0)", [3], [1, 2, 3], [1 / 5, 2 / 14, 3 / 13]],
  ["LRN(size: 2, alpha: 2, beta: 1, bias: 0)", [1, 1, 3], [1, 2, 3], [1 / 5, 2 / 14, 3 / 13]],
  ["FakeQuant(scale: 0.5, zero_point: 1, qmin: -1, qmax: 4)", [4], [0.25, 0.75, -9, 9], [0, 1, -1, 1.5]],
  ["Softmax(axis: -1)", [2, 2], [0, 1, 5, 5], [sigmoid(-1), sigmoid(1), 0.5, 0.5]],
  ["Softmax(axis: 0)", [2, 2], [0, 5, 1, 5], [sigmoid(-1), 0.5, sigmoid(1), 0.5]],
  ["Dropout()", [2], [-1, 7], [-1, 7]],
  ["LeakyReLU()", [2], [-1, 7], [-0.01, 7]],
  ["ReLU6()", [2], [-1, 7], [0, 6]],
  ["SiLU()", [1], [2], [2 * sigmoid(2)]],
  ["Hardswish()", [2], [-1, 7], [-1 / 3, 7]],
];

for (const [layer, shape, input, output, weights] of meanings) {
  test(layer, async () => {
    const model = await load(chainOf(shape, layer), weights);
    const x = tensor(input, { shape });
    assertClose(model.forward(x), output);
    assert.equal(model.forward(x).shape, model.outputShape);
    assertClose(compile(model)(x.expand([2, ...shape])), [...output, ...output]);
  });
}

test("connections give the order of inputs, and layers may come in any order", async () => {
  const model = await load(`
    layer out = Concat(axis: 1); /* a comment
    of two lines */ layer sum = Add(); layer product = Mul(); // and one more
    layer x = Input(shape: [1, 2, 1]); layer r = ReLU();
    connections { x -> r; [x, r, x] -> sum; [x, r] -> product; product -> out; sum -> out; }`);
  assertClose(model.forward(tensor([[[-1], [2]]])), [0, 4, -2, 6]);
  assert.equal(model.outputShape, [1, 4, 1]);
});

test("preprocessing is part of the model, by channel", async () => {
  const [body, x] = [chainOf([2, 2]), tensor([51, 102, 153, 255], { shape: [2, 2] })];
  assertClose(
    (await load(body, {}, 'preprocess: "normalize_0_1";')).forward(x),
    [0.2, 0.4, 0.6, 1],
  );
  const config = 'preprocess: "standardize"; preprocess_mean: [51, -0]; preprocess_std: [2, 51];';
  assertClose((await load(body, {}, config)).forward(x), [0, 2, 51, 5]);
});

test("the config is kept, and float64 is computed as such", async () => {
  const config = `precision: "float64"; target: "arm_neon"; align: 16; batch: 4; io: "none"; memory_limit: "1.5 MB";`;
  const model = await load(
    chainOf([1], "Dense(units: 1)"),
    { "a.weight": [[1]], "a.bias": [1] },
    config,
  );
  const { target, align, batch, io, memory_limit } = model.config;
  assert.equal(
    [target, align, batch, io, memory_limit],
    ["arm_neon", 16, 4, "none", 1.5 * 2 ** 20],
  );
  assert.is(model.forward(tensor([1e-12], { dtype: "float64" })).item(), 1 + 1e-12);
});

const CNN = chainOf(
  [4, 4, 1],
  "Conv2D(filters: 2, kernel: 3)",
  "BatchNorm()",
  "FakeQuant(scale: 0.01, zero_point: 0, qmin: -500, qmax: 500)",
  "Flatten()",
  "Dropout(rate: 0.1)",
  "Dense(units: 2)",
);

const cnnWeights = () => ({
  "a.weight": randn([2, 1, 3, 3]),
  "a.bias": randn([2]),
  "b.gamma": tensor([1, 1]),
  "b.beta": randn([2]),
  "b.running_mean": randn([2]),
  "b.running_var": tensor([1, 2]),
  "f.weight": randn([8, 2]),
  "f.bias": randn([2]),
});

test("a model trains, and its state dict has PyTorch's keys and shapes", async () => {
  manualSeed(0);
  const path = await fileOf(sourceOf(CNN), cnnWeights());
  const [model, other] = [await nnl.load(path), await nnl.load(path)];
  assert.not.ok(model.training);
  const shapes = Object.entries(model.stateDict()).map(([key, { shape }]) => `${key} ${shape}`);
  assert.is(
    shapes.join("; "),
    "a.weight 2,1,3,3; a.bias 2; b.weight 2; b.bias 2; b.running_mean 2; b.running_var 2; " +
      "b.num_batches_tracked ; f.weight 2,8; f.bias 2",
  );
  const [x, y] = [randn([16, 4, 4, 1]), arange(16).remainder(2)];
  const optimizer = new optim.Adam(model.train().parameters(), { lr: 0.05 });
  const step = compile((images: Tensor) => {
    optimizer.zeroGrad();
    const loss = F.crossEntropy(model.forward(images), y);
    loss.backward();
    optimizer.step();
    return loss;
  });
  const losses = Array.from({ length: 40 }, () => step(x).item());
  assert.ok(losses[39] < losses[0] / 2, String(losses));
  assert.not.ok(model.stateDict()["a.weight"].equal(other.stateDict()["a.weight"]));
  other.loadStateDict(model.stateDict());
  assert.ok(other.forward(x).equal(model.eval().forward(x)));
});

test("loading draws no random numbers, and a wrong input is named", async () => {
  const path = await fileOf(sourceOf(CNN), cnnWeights());
  manualSeed(3);
  const model = await nnl.load(path);
  const drawn = randn([3]);
  manualSeed(3);
  assert.ok(drawn.equal(randn([3])));
  assert.throws(
    () => model.forward(randn([2, 1, 4, 4])),
    /\[batch, 4, 4, 1\], with the channels last/,
  );
});

const DENSE = chainOf([1], "Dense(units: 1)");
const denseWeights = { "a.weight": tensor([[2]], { dtype: "float64" }), "a.bias": tensor([1]) };
const naming = (place: string) => sourceOf(DENSE).replace("./w", () => place);
const doubles = (model: nnl.Model) => assertClose(model.forward(tensor([3])), [7]);

async function within<Result>(folder: string, fn: () => Promise<Result>) {
  const before = process.cwd();
  process.chdir(folder);
  return fn().finally(() => process.chdir(before));
}

test("weights come from an .npz, an .onnx file, or the place that the caller names", async () => {
  const folder = scratch({ "a.nnl": naming("sub\\w.npz"), "b.nnl": naming("w.onnx") });
  await saveTensors(join(folder, "sub/w.npz"), denseWeights);
  const a = { weight: new nn.Parameter(tensor([[2]])), bias: new nn.Parameter(tensor([1])) };
  const model = net({ a }, (x) => x.matmul(a.weight).add(a.bias));
  await onnx.save(model, join(folder, "w.onnx"), { inputs: [randn([1, 1])] });
  for (const name of ["a.nnl", "b.nnl"]) doubles(await nnl.load(join(folder, name)));
  doubles(await nnl.load(await fileOf(naming("gone")), { weights: join(folder, "sub/w.npz") }));
});

test("weights lie in the model's folder or the working folder, and nowhere else", async () => {
  const root = dirname(await fileOf("", denseWeights));
  const [models, path] = [join(root, "models"), join(root, "models/m.nnl")];
  fs.mkdirSync(join(models, "own"), { recursive: true });
  fs.symlinkSync(join(root, "w"), join(models, "link"));
  for (const key of Object.keys(denseWeights)) {
    fs.symlinkSync(join(root, `w/${key}.npy`), join(models, `own/${key}.npy`));
  }
  for (const place of ["../w", join(root, "w"), "link", "own"]) {
    fs.writeFileSync(path, naming(place));
    doubles(await within(root, () => nnl.load(path)));
    for (const folder of [models, "/"]) {
      const { message } = await failureOf(within(folder, () => nnl.load(path)));
      assert.match(message, /E003: .* lies outside the model's folder and the working folder/);
    }
  }
  // As nnc 0.8 reads a path.
  fs.writeFileSync(path, naming("./w"));
  const model = await within(root, () => nnl.load(path));
  doubles(model);
  assert.is(model.warnings[0].code, "W004");
});

test("a byte-order mark, UTF-16 and CRLF change nothing", async () => {
  const text = `// é\n${sourceOf(DENSE)}`.replaceAll("\n", "\r\n");
  const wide = Buffer.from(`\ufeff${text}`, "utf16le");
  for (const source of [`\ufeff${text}`, wide, Buffer.from(wide).swap16(), wide.subarray(2)]) {
    doubles(await nnl.load(await fileOf(source, denseWeights)));
  }
});

test.run();
