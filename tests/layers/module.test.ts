// How modules find their members, switch modes and name themselves in errors.

import { inspect } from "node:util";
import { runInNewContext } from "node:vm";
import { manualSeed, nn, ones, randn, zeros, type Tensor } from "gradsmith";
import { suite } from "uvu";
import * as assert from "uvu/assert";
import { fails, holds, labels, wrong } from "../autograd/support";

const test = suite("Module");

class Holder extends nn.Module {
  forward(x: Tensor) {
    return x;
  }
}

const holding = <Fields extends object>(fields: Fields) => Object.assign(new Holder(), fields);
const parameter = () => new nn.Parameter(zeros([1]));
const names = (entries: [string, unknown][]) => entries.map(([name]) => name);
const keys = (module: nn.Module) => Object.keys(module.stateDict());

test("members come in PyTorch's order: parameters, buffers, then each child", () => {
  const model = holding({
    body: new nn.Sequential(new nn.Linear(1, 1, { bias: false }), new nn.BatchNorm1d(1)),
    mask: new nn.Buffer(ones([1])),
    cache: new nn.Buffer(ones([1]), { persistent: false }),
    plain: ones([1], { requiresGrad: true }),
    scale: parameter(),
  });
  const trained = ["body.0.weight", "body.1.weight", "body.1.bias"];
  const running = ["mean", "var"].map((name) => `body.1.running_${name}`);
  assert.equal(keys(model), [
    "scale",
    "mask",
    ...trained,
    ...running,
    "body.1.num_batches_tracked",
  ]);
  assert.equal(names(model.namedParameters()), ["scale", ...trained]);
  assert.equal(names(model.namedBuffers()).slice(0, 2), ["mask", "cache"]);
  assert.equal(names(model.namedModules()), ["", "body", "body.0", "body.1"]);
});

test("members are found in collections, also those of another realm, and as they change", () => {
  const make =
    "({ list: [p(), [p()]], map: new Map([['a', p()]]), set: new Set([p()]), o: { b: p() } })";
  const model = holding(runInNewContext(make, { p: parameter }));
  assert.equal(keys(model), ["list.0", "list.1.0", "map.a", "set.0", "o.b"]);
  model.list.push(parameter());
  model.map = model.set = model.o = null;
  assert.equal(keys(model), ["list.0", "list.1.0", "list.2"]);
});

test("tied and shared members are trained once, and saved under every name", () => {
  const [first, second] = [0, 1].map(() => new nn.Linear(1, 1, { bias: false }));
  second.weight = first.weight;
  const list = [first];
  const model = holding({ first, second, list, again: list });
  assert.equal(names(model.namedParameters()), ["first.weight"]);
  assert.equal(keys(model), ["first.weight", "second.weight", "list.0.weight", "again.0.weight"]);
  first
    .forward(ones([1]))
    .add(second.forward(ones([1])))
    .backward();
  holds(first.weight.grad, [[2]]);
  model.to("float64");
  assert.is(second.weight, first.weight);
  assert.equal([first.weight.dtype, first.weight.grad?.dtype], ["float64", "float64"]);
});

test("two tensors cannot hide behind one name", () => {
  const model = holding({ "a.b": parameter(), a: { b: parameter() } });
  fails(() => model.stateDict(), /Holder has two tensors named "a.b"/);
});

test("large, deep and cyclic data is passed over", () => {
  let chain: object = {};
  for (let i = 0; i < 20_000; i++) chain = { chain };
  const ring: unknown[] = [parameter()];
  ring.push(ring);
  const rows = Array.from({ length: 2000 }, () => new Array(1000).fill(0.5));
  const model = holding({ chain, ring, rows, bytes: new Uint8Array(1e6), modules: ["a"] });
  assert.equal(keys(model.eval()), ["ring.0"]);
});

test("a child may point back at its parent", () => {
  const child = holding({ weight: parameter(), parent: {} });
  const model = (child.parent = holding({ child }));
  assert.equal(keys(model), ["child.weight"]);
  const visited: nn.Module[] = [];
  model.apply((module) => visited.push(module));
  assert.ok(visited.length === 2 && visited[0] === child);
  assert.is(inspect(model), "Holder(\n  (child): Holder()\n)");
});

test("train and eval reach every layer", () => {
  manualSeed(0);
  const norm = new nn.BatchNorm1d(4);
  const model = new nn.Sequential(new nn.Sequential(norm, new nn.Dropout()));
  const x = randn([8, 4]);
  assert.is(model.eval(), model);
  assert.ok(model.forward(x).equal(model.forward(x)));
  holds(norm.runningMean, [0, 0, 0, 0]);
  assert.not.ok(model.train().forward(x).equal(model.forward(x)));
  holds(norm.numBatchesTracked, 2);
  fails(() => model.train(wrong("false")), /train expects mode to be true or false/);
});

test("a frozen layer gets no gradient, and zeroGrad clears the rest", () => {
  const [frozen, free] = [new nn.Linear(1, 1).requiresGrad_(false), new nn.Linear(1, 1)];
  const model = new nn.Sequential(free, frozen);
  model.forward(ones([1])).backward();
  assert.ok(frozen.weight.grad === null && free.weight.grad !== null);
  model.zeroGrad();
  assert.is(free.weight.grad, null);
});

test("Sequential names its layers, and checks them", () => {
  const last = new nn.ReLU();
  const model = new nn.Sequential({ input: new nn.Linear(1, 2) }).append(last);
  assert.is(`${model}`, "Sequential(\n  (input): Linear(1, 2)\n  (1): ReLU()\n)");
  assert.is(model.at(-1), last);
  fails(() => model.at(2), /IndexError: Sequential: index 2/);
  fails(() => model.at(wrong("input")), /Sequential expects index to be an integer/);
  fails(() => new nn.Sequential(wrong(nn.ReLU)), /the class ReLU \(is a `new` missing\?\)/);
  fails(() => new nn.Sequential(last, wrong(undefined)), /Sequential expects modules/);
});

test("an error names the innermost layer and its path, once", () => {
  const model = new nn.Sequential({
    features: new nn.Sequential(new nn.Conv2d(1, 2, 3), new nn.MaxPool2d(2), new nn.Flatten()),
    head: new nn.Linear(8, 2),
  });
  const run = (x: unknown) => () => model.forward(wrong(x));
  fails(run(ones([1, 1, 8, 8])), /^ShapeError: Linear "head" expects 8 input features.*\[1, 18\]/);
  fails(run(ones([1, 3, 6, 6])), /^ShapeError: Conv2d "features.0".* \[1, 3, 6, 6\]/);
  fails(run(ones([1, 1, 3, 3])), /^ShapeError: MaxPool2d "features.1"/);
  fails(run(ones([1, 1, 6, 6], { dtype: "uint8" })), /^DTypeError: Conv2d "features.0".*uint8/);
  fails(run([[1]]), /^ArgumentError: Conv2d "features.0" expects its input to be a tensor/);
  fails(() => new nn.CrossEntropyLoss().forward(ones([1, 2]), labels([2])), /CrossEntropyLoss.* 2/);
  fails(() => new nn.Parameter(labels([1])), /Parameter expects float32 or float64/);
});

test.run();
