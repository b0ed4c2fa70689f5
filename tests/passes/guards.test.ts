// A trace is used again only while all that it read is the same, in every kind of compiled model.

import { compile, compileStream, F, full, nn, noGrad, ones, optim, randn } from "gradsmith";
import { tensor, zeros, type Tensor } from "gradsmith";
import { prepareQat, quantize } from "gradsmith/quantize";
import * as assert from "uvu/assert";
import { loadModel } from "../onnx/models";
import { assertSame, seededSuite } from "./support";

const test = seededSuite("guards");

class Settings {
  temperature = 1;
  limits = { range: [-9, 9] };
  shifts = new Float32Array(1);
  extra: Record<string, number> = {};
}

class Encoder extends nn.Module {
  gain = 1;
  encode(x: Tensor) {
    return x.mul(this.gain);
  }
}

class Scale extends nn.Module {
  factor = 1;
  forward = (x: Tensor) => x.mul(this.factor);
}

class Net extends nn.Module {
  settings = new Settings();
  encoder = new Encoder();
  embed = new nn.Linear(3, 3);
  scale = new Scale();
  blocks = new nn.Sequential(new nn.Tanh());
  forward(x: Tensor) {
    const { temperature, limits, shifts, extra } = this.settings;
    const y = F.linear(this.encoder.encode(x), this.embed.weight).div(temperature);
    const limited = y.clamp(limits.range[0], limits.range[1]).add(shifts[0] + (extra.shift ?? 0));
    return this.blocks.forward(this.scale.forward(limited));
  }
}

const changes: ((net: Net) => unknown)[] = [
  (net) => (net.settings.temperature = 4),
  (net) => (net.settings.limits.range[1] = -0.5),
  (net) => (net.settings.shifts[0] = 1),
  (net) => (net.settings.extra.shift = 1),
  (net) => (net.encoder.gain = 3),
  (net) => (net.encoder.encode = (x) => x.neg()),
  (net) => (net.embed.weight = new nn.Parameter(randn([3, 3]))),
  (net) => net.embed.weight.mul_(2),
  (net) => (net.embed.weight.data()[0] += 1),
  (net) => (net.scale.factor = 2),
  (net) => net.scale.registerForwardHook((_layer, _inputs, y) => y.neg()),
  (net) => (net.blocks.at(0).forward = (x) => x.mul(3)),
  (net) => net.blocks.append(new nn.Sigmoid()),
];

const int8 = (net: Net) => quantize(net).forward;
const kinds: Record<string, (net: Net, x: Tensor) => (x: Tensor) => Tensor> = {
  compiled: (net) => compile(net),
  quantized: int8,
  "quantized and compiled": (net) => compile(int8(net)),
};

for (const [kind, make] of Object.entries(kinds)) {
  test(`a ${kind} module follows every change to what it read`, () =>
    noGrad(() => {
      const x = randn([4, 3]);
      for (const change of changes) {
        const net = new Net().eval();
        const run = make(net, x);
        const before = [run(x), run(x)][1];
        change(net);
        assert.not(run(x).equal(before), `${change} had no effect`);
        assertSame(run(x), kind === "compiled" ? net.forward(x) : int8(net)(x), String(change));
      }
    }));
}

test("a model that keeps its layers in private fields is followed too", async () => {
  const x = randn([4, 2]);
  const stored = { w: randn([2, 2]) };
  const imported = await loadModel({ inputs: { x: ["n", 2] }, nodes: ["y = MatMul x w"], stored });
  const defined = nn.fromDefinition({
    version: 1,
    inputs: [{ name: "x", shape: [null, 2] }],
    layers: [{ name: "last", type: "Tanh" }],
    connections: [{ from: "x", to: "last" }],
  });
  const [first, second] = [compile(imported), compile(defined)];
  for (const run of [first, first, second, second]) run(x);
  for (const parameter of nn.lora.apply(imported, 1).parameters())
    noGrad(() => parameter.requiresGrad && parameter.fill_(1));
  Object.assign(defined, { last: new nn.Sigmoid() });
  assertSame([first(x), second(x)], [imported.forward(x), x.sigmoid()]);
});

test("a model with trainable quantizers follows its fields", () => {
  const [net, x] = [new Net(), randn([4, 3])];
  const model = prepareQat(net, x);
  const before = model.forward(x);
  net.scale.factor = 0;
  assert.not(before.equal(zeros([4, 3])));
  assertSame(model.forward(x), zeros([4, 3]));
});

test("a quantized model keeps its KV cache from one token to the next", () => {
  class Decoder extends nn.Module {
    project = new nn.Linear(8, 8);
    forward(x: Tensor, cache: nn.KVCache) {
      const y = this.project.forward(x);
      return cache.attend(y, y, y, { isCausal: true });
    }
  }
  const [model, tokens] = [new Decoder(), randn([1, 1, 5, 8]).split(1, 2)];
  const [exact, quantized, compiled] = [
    model,
    quantize(model),
    { forward: compile(quantize(model)) },
  ].map((each) => {
    const cache = new nn.KVCache(5);
    return noGrad(() => tokens.map((x) => each.forward(x, cache)));
  });
  assertSame(compiled, quantized);
  quantized.forEach((y, i) => assert.ok(y.allclose(exact[i], { atol: 0.03 }), `token ${i}`));
});

test("a stream follows a field, and keeps its weights and its signal until then", () => {
  const [conv, scale] = [new nn.Conv1d(1, 1, 3, { padding: "causal" }), new Scale()];
  const model = new nn.Sequential(conv, scale).eval();
  const x = randn([1, 1, 12]);
  const expected = noGrad(() => model.forward(x).flatten().split(4));
  const stream = compileStream(model, x, { blockSize: 4 });
  const [first, second, third] = x.split(4, 2).map((block) => block.data());
  assertSame(tensor(stream.process(first)), expected[0]);
  model.train().requiresGrad_(false);
  assertSame(tensor(stream.process(second)), expected[1]);
  scale.factor = 3;
  assertSame(tensor(stream.process(third)), expected[2].mul(3));
  model.set(0, new nn.Conv1d(1, 1, 3, { padding: "causal", dilation: 99 }));
  assert.throws(() => stream.process(first), /Call compileStream again/);
});

test("a module is watched wherever it is read, and only in the fields that are", () => {
  const [encoder, layer] = [new Encoder(), new nn.Linear(1, 1)];
  let traces = 0;
  const run = compile((x: Tensor) => (traces++, x.mul(encoder.gain).add(layer.bias)));
  run(ones([1]));
  [encoder.gain, layer.bias] = [2, new nn.Parameter(full([1], 5))];
  assert.is(run(ones([1])).item(), 7);
  layer.weight = new nn.Parameter(ones([1, 1]));
  run(ones([1]));
  assert.is(traces, 2);
});

test("an optimizer in a field is no reason for a new trace", () => {
  class Trainer extends nn.Module {
    layer = new nn.Linear(2, 1);
    optimizer = new optim.Adam(this.layer.parameters());
    schedule = new optim.lrScheduler.ExponentialLR(this.optimizer, 0.5);
    forward(x: Tensor) {
      traces++;
      this.optimizer.zeroGrad();
      this.layer.forward(x).sum().backward();
      this.optimizer.step();
      this.schedule.step();
    }
  }
  let traces = 0;
  const step = compile(new Trainer());
  for (let i = 0; i < 5; i++) step(ones([1, 2]));
  assert.is(traces, 1);
});

test("an instance of a class may be an argument or a result", () => {
  class Pair {
    constructor(public x: Tensor) {}
    get value() {
      return this.x.item();
    }
  }
  const double = compile((pair: Pair) => new Pair(pair.x.mul(2)));
  const pair = new Pair(full([], 1));
  const first = double(pair);
  pair.x = full([], 5);
  assert.equal([first.value, double(pair).value], [2, 10]);
});

test("a tensor that is kept in a variable for the next call is an error by then", () => {
  let hidden: Tensor | undefined;
  const steps = [
    (x: Tensor) => (hidden = hidden.add(x).detach()).sum(),
    (x: Tensor) => (hidden = hidden.mul(x).tanh()),
  ];
  for (const step of steps.map((fn) => compile(fn))) {
    hidden = zeros([2]);
    step(ones([2]));
    assert.throws(() => step(ones([2])), /has no values\. Return it/);
  }
  hidden = undefined;
  const unstarted = compile((x: Tensor) => {
    const y = x.add(hidden ?? 0);
    hidden = y.detach();
    return y.sum();
  });
  unstarted(ones([2]));
  assert.throws(() => unstarted(ones([2])), /has no values\. Return it/);
});

test.run();
