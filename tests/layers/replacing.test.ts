// A layer that is replaced or deleted stops running, whatever holds it.

import { compile, nn, ones, randn, type Tensor } from "gradsmith";
import { suite } from "uvu";
import * as assert from "uvu/assert";
import { fails, holds } from "../autograd/support";

const test = suite("replacing layers");

function times(factor: number) {
  const layer = new nn.Linear(1, 1, { bias: false });
  nn.init.constant_(layer.weight, factor);
  return layer;
}

const factorOf = (model: nn.Layer) => model.forward(ones([1])).item();
const keysOf = (model: nn.Module) => Object.keys(model.stateDict());

test("by name or by position, in each container that runs", () => {
  const results = { Sequential: 10, Residual: 11, Sum: 7, Product: 10 };
  for (const [type, expected] of Object.entries(results)) {
    for (const key of ["fc", 1, -1]) {
      const [assigned, set] = [0, 1].map(() => new nn[type]({ body: times(2), fc: times(3) }));
      const head = times(5);
      assigned[key] = head;
      for (const model of [assigned, set.set(key, head)]) {
        assert.is(factorOf(model), expected);
        assert.is(model.fc, head);
        assert.is(model.parameters()[1], head.weight);
        assert.equal(keysOf(model), ["body.weight", "fc.weight"]);
      }
    }
  }
});

test("a compiled model follows", () => {
  const model = new nn.Sequential({ body: times(2), fc: times(3) }).eval();
  const run = compile(model);
  holds(run(ones([1])), [6]);
  Object.assign(model, { fc: times(5) });
  holds(run(ones([1])), [10]);
  Reflect.deleteProperty(model, "fc");
  holds(run(ones([1])), [2]);
});

test("deleting moves numbered layers up, and leaves names alone", () => {
  const numbered = new nn.Sequential(times(2), times(3), times(5));
  const named = new nn.Sequential({ a: times(2), b: times(3), c: times(5) });
  delete numbered[1];
  delete named["b"];
  assert.equal([factorOf(numbered), keysOf(numbered)], [10, ["0.weight", "1.weight"]]);
  assert.equal([factorOf(named), keysOf(named)], [10, ["a.weight", "c.weight"]]);
});

test("what is no layer, or has no place, is refused", () => {
  const model = new nn.Sequential({ fc: times(3) });
  for (const value of [null, undefined, (x: Tensor) => x]) {
    fails(() => (model["fc"] = value), /Sequential expects modules/);
  }
  fails(() => (model[1] = times(2)), /index 1 is out of range for 1 layers/);
  fails(() => model.set("head", times(2)), /the name to be one of "fc", got "head"/);
  assert.is(factorOf(model), 3);
});

test("a subclass keeps its fields, and may declare or replace a layer", () => {
  class Net extends nn.Sequential {
    body!: nn.Linear;
    fc = times(5);
    aside = times(7);
    constructor() {
      super({ body: times(2), fc: times(3), length: times(1) });
    }
  }
  const model = new Net();
  assert.equal([factorOf(model), factorOf(model.body), model.length], [10, 2, 3]);
  assert.equal(keysOf(model), ["body.weight", "fc.weight", "length.weight", "aside.weight"]);
});

test("in a ModuleList and a ModuleDict", () => {
  const list = new nn.ModuleList([times(2), times(3)]);
  list[-1] = times(5);
  list[2] = times(7);
  delete list[0];
  assert.equal([...list].map(factorOf), [5, 7]);
  assert.equal(keysOf(list), ["0.weight", "1.weight"]);
  fails(() => (list[5] = times(1)), /index 5 is out of range/);

  const dict = new nn.ModuleDict({ a: times(2), b: times(3) });
  Object.assign(dict, { b: times(5), c: times(7) });
  delete dict["a"];
  assert.equal(dict.values().map(factorOf), [5, 7]);
  assert.equal(keysOf(dict), ["b.weight", "c.weight"]);
});

test("in a model from a definition", () => {
  const model = nn.fromDefinition({
    version: 1,
    inputs: [{ name: "x", shape: [null, 4] }],
    layers: [{ name: "fc", type: "Linear", attributes: { outFeatures: 1000 } }],
    connections: [{ from: "x", to: "fc" }],
  });
  model["fc"] = new nn.Linear(4, 3);
  assert.equal(model.forward(ones([1, 4])).shape, [1, 3]);
  assert.equal(model.stateDict()["fc.weight"].shape, [3, 4]);
  fails(() => delete model["fc"], /cannot do without its layer "fc"/);
});

test("each member of a built-in layer, under its name in the state dict", () => {
  const x = randn([2, 4, 4]);
  const cases: [nn.Module, Tensor[]][] = [
    [
      new nn.Transformer({
        dModel: 4,
        nhead: 2,
        numEncoderLayers: 1,
        numDecoderLayers: 1,
        dimFeedforward: 4,
      }),
      [x, x],
    ],
    [new nn.TransformerBlock(4, 2, { gated: true }), [x]],
    [new nn.SeparableConv1d(4, 4, 1), [x]],
    [new nn.LSTM(4, 4, { bidirectional: true }), [x]],
    [new nn.Biaffine(4, 4, 2), [x, x]],
  ];
  for (const [model, inputs] of cases) {
    const before = model.namedParameters();
    for (const [key, parameter] of before) {
      const path = key.split(".");
      const owner = path.slice(0, -1).reduce((module, name) => module[name], model);
      owner[path.at(-1)] = new nn.Parameter(parameter.detach().clone());
    }
    ([model.forward(...inputs)].flat()[0] as Tensor).sum().backward();
    assert.equal(
      keysOf(model),
      before.map(([key]) => key),
    );
    assert.ok(before.every(([, old]) => old.grad === null));
    assert.ok(model.parameters().every((fresh) => fresh.grad !== null));
  }
});

test("a LoRA adapter", () => {
  const layer = nn.lora.apply(times(2), 1);
  for (const factor of layer["lora"].parameters()) nn.init.ones_(factor);
  assert.is(factorOf(layer), 3);
  delete layer["lora"];
  assert.is(factorOf(layer), 2);
  for (const factor of nn.lora.apply(layer, 1)["lora"].parameters()) nn.init.constant_(factor, 2);
  assert.is(factorOf(layer), 6);
});

test.run();
