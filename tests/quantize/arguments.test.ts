// Models that take and give tensors by name, and the guards of quantized models.

import * as fs from "node:fs";
import { join } from "node:path";
import {
  codegen,
  compile,
  DataLoader,
  fit,
  manualSeed,
  nn,
  nnl,
  noGrad,
  onnx,
  optim,
  randn,
  TensorDataset,
  trace,
  type Tensor,
} from "gradsmith";
import { activationRanges } from "gradsmith/plot";
import { prepareQat, quantize, toFixed } from "gradsmith/quantize";
import { suite } from "uvu";
import * as assert from "uvu/assert";
import { withSettings } from "../codegen/support";
import { scratch } from "../formats/support";

const test = suite("named inputs and guards");

test.before.each(() => manualSeed(0));

const gap = (a: Tensor, b: Tensor): number => a.to(b.dtype).sub(b).abs().max().item();
const build: typeof codegen.build = (model, options) =>
  withSettings({ CFLAGS: "-O0 -DGS_PORTABLE" }, () => codegen.build(model, options));

class Named extends nn.Module {
  fc = new nn.Linear(4, 2);
  forward({ a, b }, scale: number, more: Map<string, Tensor[]>) {
    const y = this.fc.forward(a.sub(b.mul(scale)));
    return { y, rest: [y.add(more.get("shift")[0]), y.neg()] };
  }
}

function named() {
  const [a, b, shift] = [randn([3, 4]), randn([3, 4]), randn([3, 2])];
  const more = new Map([["shift", [shift]]]);
  const args: Parameters<Named["forward"]> = [{ a, b }, 2, more];
  const reordered: typeof args = [{ b, a }, 2, more];
  const model = new Named();
  return { model, a, b, shift, more, args, reordered, expected: model.forward(...args) };
}

test("predict matches tensors by key, and gives the model's own structure", async () => {
  const { model, a, b, shift, more, args, reordered, expected } = named();
  const { predict } = await build(model, { inputs: args });
  assert.ok(model.training);
  const result = predict<typeof expected>(...reordered);
  assert.equal(Object.keys(result), ["y", "rest"]);
  assert.ok(gap(result.y, expected.y) < 1e-5 && gap(result.rest[0], expected.rest[0]) < 1e-5);

  const flat = predict<Tensor[] & typeof expected>(a, b, shift);
  assert.equal(Object.keys(flat), ["0", "1", "2"]);
  assert.is(gap(flat[1], result.rest[0]), 0);
  assert.is(flat.rest[1], flat[2]);

  assert.throws(() => predict({ a }, 2, more), /arguments\[0\]\.b to be a tensor/);
  assert.throws(() => predict({ a, b, c: a }, 2, more), /arguments\[0\]\.c to be undefined/);
  assert.throws(() => predict({ a, b }, 3, more), /arguments\[1\] to be 2, as in the example/);
  assert.throws(() => predict({ a, b }, 2), /arguments\[2\]/);
  assert.throws(() => predict({ a, b: shift }, 2, more), /input "b" to be float32\[3, 4\]/);
});

test("fixed point takes the model's arguments, and a graph the names of its inputs", async () => {
  const { model, a, b, shift, more, args, reordered, expected } = named();
  const fixed = toFixed(model, args, { precision: "fixed<24,8>" });
  assert.ok(gap(fixed.run(...reordered)[1], expected.rest[0]) < 1e-3);
  assert.ok(gap(fixed.tuned(...reordered).run(...reordered)[0], expected.y) < 1e-3);
  assert.is(String(fixed.trace(...reordered)), String(fixed.trace(a, b, shift)));
  assert.throws(() => fixed.run({ b }, 2, more), /arguments\[0\]\.a to be a tensor/);
  assert.ok((await fixed.saveHls(scratch(), { testData: reordered })).length > 0);

  const graph = trace(model, args);
  const byName = { input: shift, b, a };
  assert.is(gap(toFixed(graph, fixed.config).run(byName)[0], fixed.run(...args)[0]), 0);
  const [first, second] = [
    [byName, shift],
    [a, b, shift],
  ].map((batch) => quantize(graph, { calibration: [batch] }).run(a, b, shift)[0]);
  assert.is(gap(first, second), 0);
});

test("quantize and prepareQat take named inputs, with or without a target", () => {
  const { model, shift, args, reordered, expected } = named();
  const results = [args, reordered, [...reordered, shift]].map(
    (batch) => quantize(model, { calibration: [batch] }).forward(...reordered).y,
  );
  for (const y of results) assert.is(gap(y, results[0]), 0);
  assert.ok(gap(results[0], expected.y) < 0.05);
  assert.ok(gap(prepareQat(model, args).forward(...reordered).y, expected.y) < 0.05);
});

test("a target does not reach a layer through a wrapper that passes everything on", () => {
  class Wrapper extends nn.Module {
    fc = new nn.Linear(4, 2);
    forward(...args: [Tensor]) {
      return this.fc.forward(...args);
    }
  }
  const [model, x, target] = [new Wrapper(), randn([5, 4]), randn([5, 2])];
  const run = (batch: Tensor[]) => quantize(model, { calibration: [batch] }).forward(x);
  assert.is(gap(run([x, target]), run([x])), 0);
  assert.throws(() => run([target, target]), /\[5, 2\]/);
});

test("files, summaries and plots take named inputs", async () => {
  const { model, a, b, shift, args, expected } = named();
  const folder = scratch();
  await onnx.save(model, join(folder, "named.onnx"), { inputs: args });
  const loaded = await onnx.load(join(folder, "named.onnx"));
  assert.ok(gap(loaded.run({ b, a, input: shift }).y, expected.y) < 1e-5);
  await codegen.save(model, join(folder, "named.c"), { inputs: args, emit: "c" });
  assert.ok(fs.existsSync(join(folder, "model.h")));
  assert.is(nn.summary(model, args).rows[0].outputShapes.length, 3);

  const one = ({ x }, sign: number) => ({ y: model.fc.forward(x.mul(sign)) });
  await nnl.save(one, join(folder, "one.nnl"), { inputs: [{ x: a }, -1] });
  const net = await nnl.load(join(folder, "one.nnl"));
  assert.ok(gap(net.forward(a), one({ x: a }, -1).y) < 1e-5);

  class Bare extends nn.Module {
    forward({ a, b }) {
      return a.add(b).tanh();
    }
  }
  const plot = activationRanges(new Bare(), [{ a, b }]);
  assert.match(await plot.toSVG(), "tanh");
  assert.throws(() => quantize(new Bare(), { calibration: { a, b } }), /reaches a linear layer/);
});

test("a quantized import is traced once, wherever it runs, and follows weights and fields", async () => {
  const [x, path] = [randn([4, 6]), join(scratch(), "inner.onnx")];
  await onnx.save(new nn.Linear(6, 6), path, { inputs: [x] });
  let traces = 0;
  class Scaled extends nn.Module {
    scale = 1;
    constructor(readonly inner: onnx.Model) {
      super();
    }
    forward(input: Tensor) {
      traces++;
      return this.inner.forward(input).mul(this.scale);
    }
  }
  const model = new Scaled(await onnx.load(path));
  const small = quantize(model);
  const compiled = compile(small);
  const before = small.forward(x);
  for (let i = 0; i < 3; i++) for (const run of [small.forward, compiled]) run(x);
  await onnx.save(small, path, { inputs: [x], dynamicBatch: false });
  await codegen.save(small, `${path}.c`, { inputs: [x], emit: "c" });

  model.requiresGrad_(false);
  assert.is(traces, 1);
  const whole = new nn.Sequential(small, new nn.Linear(6, 1));
  const data = new DataLoader(new TensorDataset(randn([16, 6]), randn([16, 1])), { batchSize: 4 });
  const optimizer = new optim.SGD(whole.parameters(), { lr: 0.01 });
  await fit(whole, data, new nn.MSELoss(), optimizer, { epochs: 3, progress: false });
  assert.is(traces, 2);

  model.scale = 2;
  assert.ok(gap(compiled(x), before.mul(2)) < 1e-5);
  noGrad(() => model.parameters().forEach((weight) => weight.mul_(-1)));
  for (const run of [small.forward, compiled]) assert.ok(gap(run(x), before.mul(-2)) < 1e-5);
});

test("a model from prepareQat follows the fields of its quantizers", () => {
  let traces = 0;
  class Gain extends nn.Module {
    settings = { gain: 1 };
    forward(x: Tensor) {
      traces++;
      return x.mul(this.settings.gain);
    }
  }
  const [model, x, weights] = [new nn.Linear(4, 2, { bias: false }), randn([3, 4]), new Gain()];
  const qat = prepareQat(model, x, { weights });
  const runs = [qat.forward, compile(qat)];
  for (const gain of [1, 1, 3, 3]) {
    weights.settings.gain = gain;
    for (const run of runs) assert.ok(gap(run(x), model.forward(x).mul(gain)) < 1e-5);
  }
  assert.is(traces, 2);
});

test.run();
