// vmap on whole functions, and under other tracers. axes.test.ts tries it on each operator.

import { suite } from "uvu";
import * as assert from "uvu/assert";
import { activeTracer, vmap, withTracer, type Tracer } from "../../autograd";
import { DeferredRecorder } from "../../passes/trace/deferred";
import { ScopeNames } from "../../passes/trace/names";
import { trace } from "../../passes/trace/trace";
import { compile, F, manualSeed, rand, randn, stack, type Tensor } from "../../src";

const test = suite("vmap");
test.before.each(() => manualSeed(0));

const mapped = (fn: (x: Tensor) => Tensor) => (xs: Tensor) =>
  vmap(([x]) => [fn(x)], [xs], [0], xs.size(0))[0];
const looped = (fn: (x: Tensor) => Tensor) => (xs: Tensor) => stack(xs.unbind().map((x) => fn(x)));
const assertClose = (a: Tensor, b: Tensor) => assert.ok(a.allclose(b, { atol: 1e-5 }));

test("it nests, compiles, and has the gradients of a loop", () => {
  const weight = randn([4, 4]).requiresGrad_();
  const fn = (x: Tensor) => F.linear(x, weight).softmax(0).mul(x.sum());
  const xs = randn([2, 3, 4]);
  const [actual, expected] = [mapped, looped].map((map) => {
    weight.grad = null;
    const y = map(map(fn))(xs);
    y.square().sum().backward();
    return [y, weight.grad];
  });
  actual.forEach((each, i) => assertClose(each, expected[i]));
  assertClose(compile(mapped(mapped(fn)))(xs), expected[0]);
});

test("the number of operators does not grow with the batch", () => {
  const [filter, table] = [randn([2, 2, 3]), randn([4, 5])];
  const fn = (x: Tensor) => {
    const y = F.conv1d(x, filter).softmax(0).matmul(table);
    return table.indexSelect(1, y.argmax(2).flatten());
  };
  const sizes = [2, 7].map((count) => trace(mapped(fn), [randn([count, 1, 2, 6])]).nodes.length);
  assert.is(sizes[0], sizes[1]);
});

test("each sample draws numbers of its own", () => {
  const [a, b] = mapped(() => rand([5]))(randn([2])).unbind();
  assert.not(a.equal(b));
});

test("the tracer outside gets its hooks", () => {
  const hooks = [
    "watch",
    "stop",
    "willCallBack",
    "enter",
    "expose",
    "outlive",
    "willSetRequiresGrad",
  ];
  const called: string[] = [];
  const outer = Object.fromEntries(hooks.map((hook) => [hook, () => called.push(hook)]));
  const x = randn([2]);
  const callAll = () => hooks.map((hook) => activeTracer()[hook](x));
  withTracer(outer as unknown as Tracer, () => vmap(callAll, [], [], 2));
  assert.equal(called, hooks);
});

test("reading a shared value stops a tracer that only defers, and reading a sample is refused", () => {
  const [xs, weight] = [randn([2, 3]), randn([3]).requiresGrad_()];
  const fn = (x: Tensor) => x.exp().mul(weight.sum().item());
  const recorder = new DeferredRecorder(new ScopeNames(), []);
  const y = recorder.during(() => mapped(fn)(xs));
  assert.ok(recorder.hasStopped);
  assertClose(y, looped(fn)(xs));
  assert.throws(() => mapped((x) => x.mul(x.sum().item()))(xs), /cannot read a value/);
});

test.run();
