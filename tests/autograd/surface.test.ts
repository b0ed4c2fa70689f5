// Nothing on the public surface drops an argument. The surface is found by reflection, so a new
// function outside the namespaces fails here until src/strict/functions.ts lists it.

import * as gradsmith from "gradsmith";
import { suite } from "uvu";
import * as assert from "uvu/assert";
import { isClass } from "../../autograd";
import { exports as entries } from "../../package.json";
import { fails, holds, labels, wrong } from "./support";

const test = suite("further arguments");

const { arange, cat, F, nn, ones, optim, randint, tensor, zeros } = gradsmith;

const exempt: Record<string, RegExp> = {
  "takes any number":
    /^(einsum|checkpoint|gradsmith\/tabular\.sql|autograd\.Function\.apply|new (TensorDataset|nn\.(Sequential|Residual|Sum|Product)))$/,
  "takes anything, as in PyTorch": /^new nn\.Identity$/,
  "has no parameter, and may follow `then`": /^(ready|getBackend|getNumThreads|isGradEnabled)$/,
  "gets the arguments of a user's class": /^new (nn\.Module|autograd\.Function|Dataset|Tensor)$/,
  "is called by JSON.stringify, with a key": /#toJSON$/,
  "is called only by its base class": /#(initialState|rateAt)$/,
  "is a pass, which only `optimize` calls": /^passes\.(?!defineFlow|optimize|planMemory|report)/,
};

type Entry = [name: string, call: (...args: unknown[]) => unknown];

function methodsOf(path: string, holder: object, self: object): Entry[] {
  if (holder === Object.prototype || holder === Function.prototype) return [];
  const own = Object.entries(Object.getOwnPropertyDescriptors(holder))
    .filter(([name, { value }]) => typeof value === "function" && name !== "constructor")
    .map(([name, { value }]): Entry => [path + name, value.bind(self)]);
  return [...own, ...methodsOf(path, Object.getPrototypeOf(holder), self)];
}

function surfaceOf(prefix: string, namespace: object): Entry[] {
  return Object.entries(namespace).flatMap(([name, member]): Entry[] => {
    const path = prefix + name;
    if (typeof member !== "function") return surfaceOf(`${path}.`, member);
    if (!isClass(member)) return [[path, member]];
    return [
      [`new ${path}`, (...args) => new member(...args)],
      ...methodsOf(`${path}.`, member, member),
      ...methodsOf(`${path}#`, member.prototype, Object.create(member.prototype)),
    ];
  });
}

test("every function, constructor and method of every entry point refuses them", async () => {
  const surface: Entry[] = [];
  for (const entry of Object.keys(entries).filter((name) => !name.endsWith(".json"))) {
    const name = `gradsmith${entry.slice(1)}`;
    // eslint-disable-next-line @typescript-eslint/no-require-imports
    surface.push(...surfaceOf(entry === "." ? "" : `${name}.`, require(name)));
  }
  const unused = Object.keys(exempt).filter(
    (why) => !surface.some(([name]) => exempt[why].test(name)),
  );
  assert.equal(unused, []);

  const dropping: string[] = [];
  for (const [name, call] of surface) {
    if (Object.values(exempt).some((pattern) => pattern.test(name))) continue;
    const outcome = await (async () => call(...Array(9).fill({ further: 1 })))().catch(String);
    if (!/^ArgumentError: \S+ takes .* got \{ further \}/.test(`${outcome}`)) dropping.push(name);
  }
  assert.equal(dropping, []);
});

test("a refusal says how to write the call", () => {
  const [image, kernel] = [ones([1, 1, 5, 5]), ones([1, 1, 3, 3])];
  const loosely = (fn: unknown) => fn as (...args: unknown[]) => unknown;
  for (const rest of [[2], [1, 1], [1, 1, 1, 1]]) {
    const options = /conv2d expects an options object \{ bias, stride, padding/;
    fails(() => loosely(F.conv2d)(image, kernel, null, ...rest), options);
  }
  fails(
    () => Reflect.construct(nn.Conv2d, [1, 1, 3, 2, 1]),
    /Conv2d expects an options object \{ stride/,
  );
  fails(
    () => Reflect.construct(nn.Dropout, [0.5, true]),
    /Dropout takes at most 1 argument, got true/,
  );
  fails(() => loosely(F.relu)(image, { inplace: true }), /relu takes .* got \{ inplace \} too/);
  fails(() => loosely(image.reshape).call(image, 5, 5), /its shape as one array, \[5, 5\]/);
  fails(() => loosely(new nn.ReLU().forward)(image, image), /ReLU: forward takes at most 1/);
});

test("nothing follows options that stand in for several arguments", () => {
  const x = ones([2, 2]);
  const calls = [
    () => x.sum({ dim: 0 }, { keepDim: true }),
    () => x.flatten({ startDim: 0 }, 1),
    () => x.clamp(wrong({ min: 0 }), 1),
    () => x.clamp_(wrong({ min: 0 }), 1),
    () => x.slice(0, wrong({ start: 0 }), 1),
    () => x.diagonal({ offset: 0 }, 1, 0),
    () => arange(4, wrong({}), { step: 2 }),
    () => randint(4, wrong([2]), wrong({}), { dtype: "int32" }),
    () => F.conv1d(x, ones([1, 2, 1]), wrong({}), { stride: 2 }),
  ];
  for (const call of calls) fails(call, /expects nothing after its one options object/);
});

test("`undefined` and empty options ask for nothing", () => {
  holds(Reflect.apply(F.relu, null, [tensor([-1]), undefined, {}, { inplace: undefined }]), [0]);
  holds(tensor([1, 2, 3]).slice(0, undefined, 2), [1, 2]);
});

test("functions serve as callbacks, and an index is not taken for an option", async () => {
  const xs = [tensor([-1, 2]), tensor([-3, 4])];
  const layer = new nn.ReLU();
  const rectified = [
    xs.map(F.relu),
    xs.flatMap(F.relu),
    Array.from(xs, F.relu),
    xs.map(layer.forward),
    Array.from(xs, layer.forward),
    await Promise.all(xs.map((x) => Promise.resolve(x).then(F.relu))),
  ];
  for (const ys of rectified) holds(cat(ys), [0, 2, 0, 4]);
  for (const fn of [F.elu, F.softmax, F.gelu] as ((x: gradsmith.Tensor) => gradsmith.Tensor)[]) {
    assert.ok(cat(xs.map(fn)).equal(cat(xs.map((x) => fn(x)))));
  }
  holds([tensor([-2]), tensor([3])].reduce(F.prelu), [-6]);
  for (const weights of [[ones([1])], new Set([ones([1])]), new Map([["w", ones([1])]])]) {
    weights.forEach(nn.init.zeros_);
    for (const weight of weights.values()) holds(weight, [0]);
  }
  assert.is(JSON.stringify({ x: xs[0] }), '{"x":[-1,2]}');
});

test("a strict class is still the class", () => {
  class Gated extends nn.Linear {
    constructor(size: number, _gate: string, _more: string, _most: string) {
      super(size, size);
    }
  }
  assert.is(new nn.Linear(1, 1).constructor, nn.Linear);
  assert.instance(new nn.LazyLinear(1), nn.Linear);
  assert.instance(new nn.FeedForward(2, 2).upProj, nn.Linear);
  assert.is(new Gated(1, "a", "b", "c").constructor, Gated);
  assert.equal([nn.Linear.name, optim.SGD.name, F.relu.name], ["Linear", "SGD", "relu"]);
  fails(() => new nn.Sequential(wrong(nn.ReLU)), /the class ReLU \(is a `new` missing/);
});

test("a user's own forward may ignore arguments", () => {
  class Double extends nn.Module {
    forward(x: gradsmith.Tensor) {
      return x.mul(2);
    }
  }
  holds(Reflect.apply(new Double().forward, null, [ones([1]), { mask: 1 }]), [2]);
});

test("an error names the operator that was called, and not one that it is made of", () => {
  const x = ones([2, 3]);
  fails(() => x.maskedFill(labels([0, 1]), 0), /: maskedFill expects a bool mask, got int64/);
  fails(() => x.maskedFill_(labels([0]), 0), /: maskedFill_ expects a bool mask/);
  fails(() => x.remainder(ones([2])), /: remainder cannot broadcast/);
  fails(() => x.sum({ dtype: wrong("half") }), /: sum expects a dtype/);
  fails(() => F.softmin(x, 2), /: softmin expects a dim/);
  fails(() => x.slice(0, wrong("1")), /: slice expects start to be an integer/);
  fails(() => new nn.TransformerEncoderLayer(6, 4), /EncoderLayer expects dModel .* its 4 heads/);
  fails(() => gradsmith.noGrad(() => zeros([2]).add(x)), /: add cannot broadcast/);
});

test.run();
