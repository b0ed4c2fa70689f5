// Every operand and attribute of an operator takes effect in fixed point. The values are quarters,
// whose sums and products the type holds, so the results must be those of float exactly.

import fc from "fast-check";
import { F, full, manualSeed, nn, passes, randint, tensor, trace, type Tensor } from "gradsmith";
import { prepareQat, quantize, toFixed } from "gradsmith/quantize";
import { suite } from "uvu";
import * as assert from "uvu/assert";
import { float, loadModel, node } from "../onnx/models";

const test = suite("lowering to fixed point");
test.before.each(() => void manualSeed(0));

const config = { precision: "fixed<22,10>" };
const quarters = (...shape: number[]) => randint(-8, 9, shape).div(4);
const gap = (a: Tensor, b: Tensor) => a.sub(b).abs().max().item();
const upTo = (max: number, min = 1) => fc.integer({ min, max });

function assertExact(fn: (...inputs: Tensor[]) => Tensor, inputs: Tensor[], tolerance = 0) {
  const graph = trace(fn, inputs);
  for (const each of [graph, passes.optimize(graph)]) {
    const [found] = toFixed(each, config).run(...inputs);
    assert.equal(found.shape, fn(...inputs).shape);
    assert.ok(gap(found, fn(...inputs)) <= tolerance, `off by ${gap(found, fn(...inputs))}`);
  }
}

test("an imported Gemm keeps its transposes, factors and bias, in int8 and with quantizers too", async () => {
  const form = fc.record({
    transA: upTo(1, 0),
    transB: upTo(1, 0),
    scales: fc.constantFrom({}, {}, { alpha: float(0.5) }, { beta: float(2.5) }),
    bias: fc.constantFrom([4], [1, 4], [2, 4], [2, 1], [1]),
    stored: fc.constantFrom("bc", "bc", "b", "c", "ac", ""),
  });
  const property = fc.asyncProperty(form, async ({ transA, transB, scales, bias, stored }) => {
    const all = Object.entries({
      a: transA ? quarters(3, 2) : quarters(2, 3),
      b: transB ? quarters(4, 3) : quarters(3, 4),
      c: quarters(...bias).add(9),
    });
    const given = all.filter(([name]) => !stored.includes(name));
    const model = await loadModel({
      inputs: given.map(([name]) => ({ name })),
      stored: Object.fromEntries(all.filter(([name]) => stored.includes(name))),
      nodes: [node("y = Gemm a b c", { transA, transB, ...scales })],
    });
    const inputs = given.map(([, x]) => x);
    assertExact((...x) => model.forward(...x), inputs);
    if (transA || !stored.includes("b")) return;
    for (const rounded of [quantize(model), prepareQat(model, inputs)])
      assert.ok(gap(rounded.forward(...inputs), model.forward(...inputs)) < 0.1);
  });
  await fc.assert(property, { seed: 1, numRuns: 40 });
});

test("the bias, residual and activation of an optimized graph take effect", () => {
  const [w, b, kernel] = [quarters(3, 3), quarters(3), quarters(3, 3, 1)];
  const norm = new nn.BatchNorm1d(3).eval();
  const products = [
    (x: Tensor) => F.linear(x, w, b),
    (x: Tensor) => F.linear(x, w.t(), b),
    (x: Tensor) => F.linear(x, x.select(0, 0), b),
    (x: Tensor) => F.linear(x, w, x.select(0, 0).select(0, 0)),
    (x: Tensor) => x.matmul(w).add(b),
    (x: Tensor) => x.transpose(1, 2).matmul(x).add(b),
    (x: Tensor) => F.conv1d(x, kernel, b),
    (x: Tensor) => F.conv1d(x, kernel, x.select(0, 0).select(0, 0)),
  ];
  for (const product of products) assertExact((x) => product(x).add(x).relu(), [quarters(2, 3, 3)]);
  assertExact((x) => norm.forward(x).add(x).relu(), [quarters(2, 3, 3)], 1e-3);
});

test("so do the strides, pads, dilations, groups and divisors of windows", () => {
  const pair = (max: number, min = 1) => fc.tuple(upTo(max, min), upTo(max, min));
  const form = fc.record({
    size: pair(3, 2),
    stride: pair(3),
    padding: pair(1, 0),
    dilation: pair(2),
    groups: upTo(2),
    ceilMode: fc.boolean(),
    countIncludePad: fc.boolean(),
    divisorOverride: fc.constantFrom(undefined, 5),
  });
  const property = fc.property(form, ({ size, dilation, groups, stride, padding, ...mean }) => {
    const [x, window, { ceilMode }] = [quarters(2, 2, 6, 7), { stride, padding }, mean];
    const [w, b] = [quarters(4, 2 / groups, ...size), quarters(4)];
    assertExact((each) => F.conv2d(each, w, b, { ...window, dilation, groups }), [x]);
    assertExact((each) => F.maxPool2d(each, size, { ...window, dilation, ceilMode }), [x]);
    assertExact((each) => F.avgPool2d(each, size, { ...window, ...mean }), [x], 2 ** -11);
  });
  fc.assert(property, { seed: 1, numRuns: 20 });
});

test("a mask of -Infinity and a pad beyond its input's type do not wrap around", () => {
  const x = quarters(2, 4);
  for (const mask of [-Infinity, -1e9])
    assertExact((each) => each.maskedFill(each.lt(0), mask).softmax(1), [x.add(1)], 2 ** -11);
  const padded = (each: Tensor) => F.pad(each, [1, 1], { value: -20.125 });
  const narrow = { layers: { input: { precision: "fixed<5,3>" } } };
  assert.is(gap(toFixed(padded, x, narrow).run(x)[0], padded(x)), 0);
});

test("integers keep their values whatever the precision, and bytes wrap as in the model", () => {
  const [x, w] = [randint(-99, 99, [2, 3]), randint(-99, 99, [3, 3])];
  assertExact((each) => each.matmul(w), [x]);
  assertExact((each) => each.maximum(full([2, 3], 5000, { dtype: "int64" })), [x]);
  assertExact((each) => each.add(each), [tensor([100, 200], { dtype: "uint8" })]);
});

test("the trace compares with the model itself", () => {
  // Lowering drops y - y, which in the model is NaN where y is infinite.
  const x = tensor([1, 31]);
  const model = (each: Tensor) => {
    const y = each.mul(each).exp();
    return each.relu().add(y.sub(y));
  };
  assert.ok(Number.isNaN(toFixed(model, x).trace(x).rows.at(-1)!.error));
});

test("tuning covers each result of a layer, and leaves flags and infinities alone", () => {
  const x = quarters(1, 16);
  const model = (each: Tensor) => {
    const y = each.mul(100);
    return [y, y.mul(2 ** -6).tanh(), y.gt(0), each.maskedFill(each.lt(0), -Infinity).softmax(1)];
  };
  const found = toFixed(model, x, config).tuned(x).run(x);
  model(x).forEach((y, i) => assert.ok(gap(found[i], y.to("float64")) < 0.01, `output ${i}`));
});

test.run();
