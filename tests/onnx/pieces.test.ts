// Models whose shapes depend on values compile in pieces.

import { compile, F, fit, nn, noGrad, optim, profile, randn, tensor, trace } from "gradsmith";
import { manualSeed, type Tensor } from "gradsmith";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { assertClose, declare, graphOf, loadModel, node } from "./models";

const int64 = (...values: number[]) => tensor(values, { dtype: "int64" });
const subgraph = (description) => ({ type: 5, g: graphOf(description) });

/** The kernels that ran inside a plan. */
const planned = (run: () => unknown) =>
  profile(run).events.flatMap(({ kernel, node }) => (node === undefined ? [] : kernel));

/** Picks the rows whose sum is positive, and then uses a size from before that. */
const picking = () =>
  loadModel({
    inputs: { x: ["rows", 4] },
    stored: { w: randn([4, 6]), v: randn([6, 6]), one: int64(1), zero: tensor(0), any: int64(-1) },
    nodes: [
      "h = MatMul x w",
      node("width = Shape h", { start: 1 }),
      node("sums = ReduceSum h one", { keepdims: 0 }),
      "positive = Greater sums zero",
      "found = NonZero positive",
      "flat = Reshape found any",
      "picked = Gather h flat",
      "product = MatMul picked v",
      "active = Tanh product",
      "noise = RandomNormalLike active",
      "noisy = Add active noise",
      node("target = Concat width any", { axis: 0 }),
      "y = Reshape noisy target",
    ],
  });

test.before.each(() => manualSeed(0));

test("the nodes around a NonZero run as plans, for any number of rows found", async () => {
  const model = (await picking()).requiresGrad_(false);
  const run = compile((x: Tensor) => model.forward(x).mul(2));
  for (const rows of [9, 9, 14, 5, 11, 20, 1, 7]) {
    const x = randn([rows, 4]);
    const [actual, expected] = [run, (x) => model.forward(x).mul(2)].map(
      (fn) => (manualSeed(rows), fn(x)),
    );
    assertClose(actual, expected);
  }
  const x = randn([12, 4]);
  const kernels = planned(() => run(x));
  assert.is(kernels.filter((kernel) => /linear|matmul/i.test(kernel)).length, 2);
  assert.not.ok(kernels.includes("tanh"), "the activation is fused");
  assert.throws(() => trace(model, [x]), /NonZero node "found node": it has to read values/);
});

test("a compiled step trains such a model as an eager one does, with adapters too", async () => {
  const train = async (wrap: <Fn>(fn: Fn) => Fn) => {
    manualSeed(1);
    const model = await picking();
    const step = wrap((x: Tensor, optimizer) => {
      optimizer.zeroGrad();
      model.forward(x).square().sum().backward();
      optimizer.step();
    });
    for (const adapts of [false, true]) {
      if (adapts) nn.lora.apply(model, 2);
      const trained = model.parameters().filter(({ requiresGrad }) => requiresGrad);
      const optimizer = new optim.SGD(trained, { lr: 0.01 });
      for (const rows of [9, 12, 9]) step(randn([rows, 4]), optimizer);
    }
    return model.parameters();
  };
  const [actual, expected] = [await train(compile as never), await train((fn) => fn)];
  actual.forEach((parameter, i) => assertClose(parameter, expected[i]));
});

for (const mode of [true, "static"] as const) {
  test(`fit with compile: ${mode} takes such a model`, async () => {
    const train = async (compile) => {
      manualSeed(1);
      const model = await picking();
      const batches = [9, 12, 9].map((rows) => [randn([rows, 4]), randn([])] as const);
      const loss = (y: Tensor, target: Tensor) => F.mseLoss(y.mean(), target);
      const optimizer = new optim.SGD(model.parameters(), { lr: 0.1 });
      await fit(model, batches, loss, optimizer, { compile, progress: false });
      return model.parameters();
    };
    const [actual, expected] = [await train(mode), await train(false)];
    actual.forEach((parameter, i) => assertClose(parameter, expected[i]));
  });
}

test("the bodies of a Loop and an If that ask about values are plans, with the outer weights", async () => {
  const body = subgraph({
    inputs: [declare("i", [], "int64"), declare("going", [], "bool"), declare("h")],
    nodes: [
      "product = MatMul h w",
      "next = Mul product half",
      "size = Abs next",
      node("largest = ReduceMax size", { keepdims: 0 }),
      "again = Greater largest small",
    ],
    outputs: ["again", "next", "largest"],
  });
  const model = await loadModel({
    inputs: { x: ["rows", 4] },
    stored: {
      w: randn([4, 4]).mul(0.3),
      half: tensor(0.5),
      small: tensor(0.01),
      yes: tensor(true),
    },
    nodes: [
      node("last sizes = Loop _ yes x", { body }),
      node("total = ReduceSum x", { keepdims: 0 }),
      "positive = Greater total small",
      node("y = If positive", {
        then_branch: subgraph({ nodes: ["a = MatMul last w"] }),
        else_branch: subgraph({ nodes: ["b = Exp sizes"] }),
      }),
    ],
  });
  const run = compile(model.requiresGrad_(false));
  for (const scale of [1, -1, 100, -100, 0.001]) {
    const x = randn([3, 4]).abs().mul(scale);
    assertClose(run(x), model.forward(x));
    model.parameters()[0].mul_(0.9);
  }
  assert.ok(planned(() => run(randn([3, 4]))).includes("packedLinear"));
});

test("an error in a piece names its node, and the function can be called again", async () => {
  const model = await picking();
  const run = compile(model);
  noGrad(() => {
    run(randn([9, 4]));
    assert.throws(() => run(randn([9, 5])), /expects/);
    assert.is(run(randn([9, 4])).size(0), 6);
  });
});

test("equal shapes that a model returns are tensors of their own", async () => {
  const model = await loadModel({
    inputs: { x: ["rows", 4] },
    nodes: ["y = Relu x", "a = Shape x", "b = Shape y"],
    outputs: ["a", "b"],
  });
  const [a, b] = model.forward<Tensor[]>(randn([3, 4]));
  a.add_(1);
  assert.equal(b.toArray(), [3, 4]);
});

test.run();
