// An imported model trains as it did in PyTorch, and can be frozen, cut and adapted.

import { join } from "node:path";
import { compile, F, loadTensors, manualSeed, nn, onnx, ones, optim, randn } from "gradsmith";
import { cat, randint, stack, tensor, zeros, type Tensor } from "gradsmith";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { scratch } from "../formats/support";
import { assertClose, FIXTURES, float, loadModel, node, PADDLE } from "./models";

const load = (name: string) => onnx.load(join(FIXTURES, `${name}.onnx`));
const namesOf = (entries) => entries.map(([name]) => name).sort();
const trainable = (model) => namesOf(model.namedParameters().filter(([, p]) => p.requiresGrad));

test.before.each(() => manualSeed(0));

for (const name of ["resnet", "mobilenet", "bert", "lstm"]) {
  for (const mode of ["eager", "compiled"]) {
    test(`${name}, exported at batch 1, has PyTorch's results and gradients at batch 3, ${mode}`, async () => {
      const model = await load(`${name}-fixed`);
      const part = (prefix: string) =>
        loadTensors(join(FIXTURES, `${name}.safetensors`), { prefix });
      const inputs = Object.values(await part("input"));
      const outputs = (...given: Tensor[]) => [model.forward(...given)].flat();
      const step = (...given: Tensor[]) => {
        const ys = outputs(...given);
        const losses = ys.map((y) => y.sin().sum());
        if (model.training) losses.reduce((a, b) => a.add(b)).backward();
        return ys.map((y) => y.detach());
      };
      const run = mode === "eager" ? step : compile(step);
      for (const phase of ["eval", "train"]) {
        model.train(phase === "train");
        const expected = await part(phase);
        run(...inputs).forEach((y, i) => assertClose(y, expected[i], `${phase} output ${i}`));
      }
      const gradients = await part("grad");
      assert.equal(namesOf(model.namedParameters()), Object.keys(gradients).sort());
      for (const [key, { grad }] of model.namedParameters())
        assertClose(grad, gradients[key], key, 2e-4);
      const buffers = name.endsWith("net") ? await part("buffer") : {};
      assert.equal(namesOf(model.namedBuffers()), Object.keys(buffers).sort());
      for (const [key, buffer] of model.namedBuffers()) assertClose(buffer, buffers[key], key);
    });
  }
}

test("weights are parameters; settings, masks and scalars are not", async () => {
  const nodes = [
    node("w = Constant", { value: randn([2, 1, 1, 1]) }),
    "c = Conv x w",
    "n = BatchNormalization c g g s s",
    "r = Resize n _ scales",
    "e = Add r eps",
    "m = Add e mask",
    "y = PRelu m slope",
  ];
  const stored = {
    g: ones([2]),
    s: ones([2]),
    scales: tensor([1, 1, 2, 2]),
    eps: tensor(1e-5),
    mask: tensor([0, -1e9]),
    slope: tensor([0.2]),
    unused: ones([3]),
  };
  const model = await loadModel({ inputs: { x: ["n", 1, 1, 1] }, nodes, stored });
  assert.equal(namesOf(model.namedParameters()), ["g", "slope", "w"]);
  assert.equal(namesOf(model.namedBuffers()), ["n node.running_mean", "s"]);

  const paddle = await onnx.load(PADDLE.cls);
  const keys = Object.keys(paddle.stateDict());
  const statistics = keys.filter((key) => /^batch_norm_\d+\.w_[12]$/.test(key)).sort();
  assert.equal(namesOf(paddle.namedBuffers()), statistics);
  assert.is(statistics.length, 70);
  assert.ok(namesOf(paddle.namedParameters()).every((name) => /\.[wb]_0$/.test(name)));
});

test("a mask that hides nothing is no parameter, but a bias of zeros is", async () => {
  const nodes = ["a = Add x b", "p = Softmax a", "s = Add p val_7", "y = Softmax s"];
  const stored = { b: tensor([0, 0]), val_7: tensor([0, 0]) };
  const model = await loadModel({ inputs: { x: [2, 2] }, nodes, stored });
  assert.equal(namesOf(model.namedParameters()), ["b"]);
});

test("tables of sines and cosines are buffers, and masks of any kind are constants", async () => {
  const angles = randn([4, 4]);
  const [sin, cos, halves] = [angles.sin(), angles.cos(), angles.split(2, 1)[0]];
  const stored = {
    sin,
    cos,
    paired: stack([halves.sin(), halves.cos()], 2).flatten(1),
    halved: cat([halves.sin(), halves.cos()], 1),
    "rotary.inv_freq": randn([4]),
    learned: randn([4, 4]),
    token: zeros([1, 1, 4]),
    "attn.bias": ones([1, 1, 4, 4]).tril(),
    windows: tensor([0, -100, 0, 0]),
  };
  const nodes = [`y = Sum x ${Object.keys(stored).join(" ")}`];
  const model = await loadModel({ inputs: { x: [4] }, nodes, stored });
  assert.equal(namesOf(model.namedParameters()), ["learned", "token"]);
  assert.equal(namesOf(model.namedBuffers()), [
    "cos",
    "halved",
    "paired",
    "rotary.inv_freq",
    "sin",
  ]);
});

test("layers get back the untrained weights that were merged, and tied ones stay tied", async () => {
  const inLayer = (layer: string, text: string) => ({
    ...node(text),
    metadataProps: [{ key: "pkg.torch.onnx.name_scopes", value: `['', '${layer}', 'linear']` }],
  });
  const nodes = [
    inLayer("a", "p = Gemm x a.weight a.bias"),
    inLayer("b", "q = Gemm p a.weight a.bias"),
    inLayer("b", "y = Gemm q a.weight a.bias"),
  ];
  const stored = { "a.weight": randn([2, 2]), "a.bias": tensor([0, 0]) };
  const model = await loadModel({ producerName: "pytorch", inputs: { x: [1, 2] }, nodes, stored });
  assert.equal(namesOf(model.namedParameters()), ["a.bias", "a.weight", "b.bias"]);
});

test("tensors that PyTorch stored once because they were equal train apart", async () => {
  const nodes = ["b.bias = Identity a.bias", "s = Add x a.bias", "y = Mul s b.bias"];
  const stored = { "a.bias": ones([2]) };
  const model = await loadModel({ producerName: "pytorch", inputs: { x: [2] }, nodes, stored });
  model
    .forward(ones([2]))
    .sum()
    .backward();
  assert.equal(
    model.parameters().map(({ grad }) => grad.toArray()[0]),
    [1, 2],
  );
});

test("a state dict moves between copies, and a compiled model follows it", async () => {
  const [model, other] = [await load("resnet-dynamo"), await load("resnet-dynamo")];
  const [x, compiled] = [randn([2, 3, 8, 8]), compile(other)];
  const before = compiled(x).detach().clone();
  model.forward(x).sum().backward();
  new optim.SGD(model.parameters(), { lr: 0.1 }).step();
  other.loadStateDict(model.stateDict());
  assertClose(compiled(x), model.forward(x));
  assert.not(compiled(x).allclose(before));
  assertClose(other.to("float64").forward(x.to("float64")), model.forward(x));
});

test("BatchNorm and Dropout follow the mode, even if exported in training mode", async () => {
  const nodes = [
    node("n mean variance = BatchNormalization x one zero m v", { training_mode: 1 }),
    "y = Dropout n ratio yes",
  ];
  const [one, zero, m, v] = [1, 0, 0, 1].map((value) => tensor([value]));
  const stored = { one, zero, m, v, ratio: tensor(0.25), yes: tensor(true) };
  const model = await loadModel({ inputs: { x: [1, 1] }, nodes, stored });
  const x = randn([2000, 1]).add(5);
  for (const run of [model.forward, compile(model)]) {
    model.eval().loadStateDict({ m, v }, { strict: false });
    assertClose(run(x), x);
    model.train();
    const y = run(x);
    assert.ok(Math.abs(y.eq(0).to("float32").mean().item() - 0.25) < 0.04);
    assertClose(model.stateDict().m, x.mean(0).mul(0.1));
    assert.not(run(x).equal(y));
  }
});

test("freezing goes by the name of a weight or the path of its node", async () => {
  const model = (await load("bert-script")).requiresGrad_(false);
  model.requiresGrad_(true, { only: ["query", "pooler.bias"] });
  assert.match(String(trainable(model)), /^onnx::MatMul_\d+,pooler.bias,query.bias$/);
});

test("a cut model takes a new head", async () => {
  const model = await load("resnet-fixed");
  const backbone = model.cut("/Reshape_output_0").requiresGrad_(false, { only: "stem" });
  assert.not("fc.weight" in backbone.stateDict());
  const net = new nn.Sequential(backbone, new nn.Linear(8, 2)).train();
  const optimizer = new optim.Adam(net.parameters(), { lr: 0.02 });
  const [x, labels] = [randn([6, 3, 16, 19]), tensor([0n, 1n, 0n, 1n, 1n, 0n])];
  const frozen = model.stateDict()["stem.0.0.weight"].clone();
  const step = compile(() => {
    optimizer.zeroGrad();
    const loss = F.crossEntropy(net.forward(x), labels);
    loss.backward();
    optimizer.step();
    return loss;
  });
  assert.ok(Array.from({ length: 30 }, () => step().item())[29] < 0.05);
  assert.ok(model.stateDict()["stem.0.0.weight"].equal(frozen));
  assert.throws(() => model.cut("/fc/Gem"), /no value "\/fc\/Gem"\. The last of valueNames/);
  assert.equal((await load("bert-script")).cut("/Add_output_0").inputNames, ["input0"]);
});

test("LoRA adapts MatMul and Gemm weights of either layout, and merges into them", async () => {
  const nodes = [
    "h = MatMul x a",
    node("k = Gemm h b bias", { transB: 1, alpha: float(0.5) }),
    "t = Transpose c",
    "y = MatMul k t",
  ];
  const stored = { a: randn([3, 4]), b: randn([5, 4]), bias: randn([5]), c: randn([2, 5]) };
  const model = await loadModel({ inputs: { x: [1, 3] }, nodes, stored });
  const [x, compiled] = [randn([4, 3]), compile(model)];
  const before = compiled(x).detach().clone();
  nn.lora.apply(model, 2);
  assert.equal(
    trainable(model),
    ["a", "b", "c"].flatMap((w) => [`${w}.lora.down`, `${w}.lora.up`]),
  );
  assertClose(model.forward(x), before);
  model.forward(x).square().sum().backward();
  new optim.Adam(model.parameters(), { lr: 0.1 }).step();
  const after = model.forward(x);
  assert.not(after.allclose(before));
  assertClose(compiled(x), after);
  nn.lora.merge(model);
  assert.equal(Object.keys(model.stateDict()), Object.keys(stored));
  assertClose(compiled(x), after);

  for (const name of ["bert-script", "bert-dynamo"]) {
    const bert = nn.lora.apply(await load(name), 1, { only: ["query", "value"] });
    assert.is(trainable(bert).length, 4);
  }
});

test("an export holds the trained weights, adapters included", async () => {
  const model = nn.lora.apply(await load("bert-script"), 2);
  const inputs = [randint(0, 30, [2, 5]), ones([2, 5], { dtype: "int64" })];
  const before = model.forward<Tensor[]>(...inputs)[0];
  before.sum().backward();
  new optim.Adam(model.parameters(), { lr: 0.1 }).step();
  const path = join(scratch(), "tuned.onnx");
  await onnx.save(model, path, { inputs });
  const [after, reloaded] = [model, await onnx.load(path)].map(
    (each) => each.forward(...inputs)[0],
  );
  assert.not(after.allclose(before));
  assertClose(reloaded, after);
});

test.run();
