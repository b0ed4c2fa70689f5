// Forward hooks, freezing, tied weights and lazy layers, eager and compiled.

import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import {
  F,
  loadTensors,
  manualSeed,
  nn,
  ones,
  optim,
  randn,
  saveTensors,
  tensor,
  type Tensor,
} from "gradsmith";
import { suite } from "uvu";
import * as assert from "uvu/assert";
import { fails, holds, labels, wrong } from "../autograd/support";
import { modes } from "../pytorch/harness/modes";

const test = suite("hooks, freezing, tying and lazy layers");

function stepOf(model: nn.Layer, { setToNone = true } = {}) {
  const optimizer = new optim.Adam(model.parameters(), { lr: 0.1 });
  return (x: Tensor) => {
    optimizer.zeroGrad({ setToNone });
    const loss = model.forward(x).sub(1).square().mean();
    loss.backward();
    optimizer.step();
    return loss;
  };
}

function tied() {
  const [embed, head] = [new nn.Embedding(3, 2), new nn.Linear(2, 3)];
  head.weight = embed.weight;
  return Object.assign(new nn.Sequential({ embed, head }), {
    tables: () => [embed.weight, head.weight],
  });
}

for (const [name, { mode }] of Object.entries(modes)) {
  test(`hooks replace inputs and outputs, in order, until they are removed (${name})`, () => {
    const layer = new nn.ReLU();
    const model = new nn.Sequential(layer);
    const run = mode((x: Tensor) => model.forward(x));
    const x = tensor([-1, 2]);
    holds(run(x), [0, 2]);
    const negate = layer.registerForwardPreHook((_, [input]) => input.neg());
    holds(run(x), [1, 0]);
    const double = layer.registerForwardHook((_, _inputs, y) => y.mul(2));
    const shift = layer.registerForwardHook((_, [input], y) => y.add(input), { prepend: true });
    holds(run(x), [4, -4]);
    negate.remove();
    negate.remove();
    holds(run(x), [-2, 8]);
    double.remove();
    shift.remove();
    holds(run(x), [0, 2]);
  });

  test(`what is frozen by name stays, until it is thawed (${name})`, () => {
    const model = new nn.Sequential({ body: new nn.Linear(2, 2), body2: new nn.Linear(2, 1) });
    const step = mode(stepOf(model));
    const moved = () => {
      const before = model.parameters().map((parameter) => parameter.detach().clone());
      step(ones([1, 2]));
      return model.namedParameters().flatMap(([key, now], i) => (now.equal(before[i]) ? [] : key));
    };
    assert.is(moved().length, 4);
    model.requiresGrad_(false, { only: "body" });
    assert.equal(moved(), ["body2.weight", "body2.bias"]);
    model.requiresGrad_(false).requiresGrad_(true, { only: ["*.bias", /2\.w/g] });
    assert.equal(moved(), ["body.bias", "body2.weight", "body2.bias"]);
  });

  for (const setToNone of [true, false]) {
    test(`LazyLinear trains as Linear does, with an earlier optimizer (${name}, ${setToNone})`, () => {
      const x = randn([4, 3]);
      const [lazy, plain] = [() => new nn.LazyLinear(2), () => new nn.Linear(3, 2)].map((make) => {
        manualSeed(0);
        const model = make();
        const step = mode(stepOf(model, { setToNone }));
        manualSeed(0);
        return { model, losses: [0, 1, 2].map(() => step(x).item()) };
      });
      assert.equal(lazy.losses, plain.losses);
      assert.ok(lazy.model.weight.equal(plain.model.weight));
      assert.is(String(lazy.model), "LazyLinear(3, 2)");
    });
  }

  test(`tied weights are one parameter in training (${name})`, () => {
    const model = tied();
    const before = model.tables()[0].detach().clone();
    mode(stepOf(model))(labels([0, 1, 2]));
    // The first step of Adam moves each element by the learning rate.
    assert.ok(
      model
        .tables()[1]
        .sub(before)
        .abs()
        .allclose(ones([3, 2]).mul(0.1), { atol: 1e-4 }),
    );
  });
}

test("a hook that only looks changes nothing, and one that throws names its layer", () => {
  const model = new nn.Sequential({ gate: new nn.ReLU() });
  const [list, byLayer] = [[] as unknown[], new Map<nn.Module, Tensor>()];
  model.at(0).registerForwardPreHook((_, inputs) => list.push(inputs));
  model.at(0).registerForwardHook((layer, _, y) => byLayer.set(layer, y));
  holds(model.forward(tensor([-1, 2])), [0, 2]);
  holds(byLayer.get(model.at(0)), [0, 2]);
  assert.is(list.length, 1);
  model.at(0).registerForwardHook((_, _inputs, y) => y.reshape([3]));
  fails(() => model.forward(ones([2])), /ReLU "gate": reshape/);
  fails(() => model.registerForwardHook(wrong(1)), /expects the hook to be a function/);
});

test("a pattern that matches nothing freezes nothing", () => {
  const model = tied();
  fails(
    () => model.requiresGrad_(false, { only: ["head", "emb"] }),
    /no name matches emb\. .*embed\.weight/,
  );
  assert.ok(model.parameters().every(({ requiresGrad }) => requiresGrad));
  assert.not.ok(model.requiresGrad_(false, { only: "head.weight" }).tables()[0].requiresGrad);
});

test("tied weights stay tied through a file and to()", async () => {
  const [source, target] = [tied(), tied()];
  const folder = await mkdtemp(join(tmpdir(), "tied-"));
  try {
    const path = join(folder, "model.safetensors");
    await saveTensors(path, source.stateDict());
    target.loadStateDict(await loadTensors(path));
  } finally {
    await rm(folder, { recursive: true });
  }
  const [embedding, head] = target.to("float64").tables();
  assert.is(embedding, head);
  assert.ok(head.dtype === "float64" && head.equal(source.tables()[0]));
  assert.equal(Object.keys(target.stateDict()), ["embed.weight", "head.weight", "head.bias"]);
});

test("LazyLinear takes its size from a state dict, once", () => {
  const state = new nn.Linear(3, 2).stateDict();
  const lazy = new nn.LazyLinear(2).to("float64").requiresGrad_(false);
  fails(() => nn.init.xavierUniform_(lazy.weight), /cannot fill a lazy layer yet/);
  fails(() => lazy.loadStateDict(new nn.Linear(3, 4).stateDict()), /weight should have the shape/);
  lazy.loadStateDict(new nn.LazyLinear(2).stateDict());
  lazy.loadStateDict(state);
  const x = randn([3], { dtype: "float64" });
  assert.ok(
    lazy.forward(x).equal(F.linear(x, state.weight.to("float64"), state.bias.to("float64"))),
  );
  assert.not.ok(lazy.weight.requiresGrad);
  fails(() => lazy.loadStateDict(new nn.Linear(4, 2).stateDict()), /weight should have the shape/);
  fails(() => lazy.forward(ones([4], { dtype: "float64" })), /LazyLinear.* 3 input features/);
  fails(() => new nn.LazyLinear(2).forward(tensor(1)), /at least one input feature/);
});

test.run();
