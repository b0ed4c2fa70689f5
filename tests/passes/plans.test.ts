// What compile() costs and keeps: traces, native calls, memory. And its errors and its profiler.

import { compile, F, nn, noGrad, ones, optim, passes, profile, randint, randn } from "gradsmith";
import { setBackend, stack, tensor, trace, zeros, type Tensor } from "gradsmith";
import * as assert from "uvu/assert";
import { nextStorageId } from "../../autograd";
import type { TypedArray } from "../../kernels/base/dtype";
import { CommandList } from "../../kernels/native/command-list";
import { fails, holds, labels, wrong } from "../autograd/support";
import { assertSame, seededSuite } from "./support";

const test = seededSuite("plans");

/** A compiled `fn`, which counts how often it was traced. */
function counted<Args extends unknown[], Result>(fn: (...args: Args) => Result, options = {}) {
  const counter = {
    traces: 0,
    run: compile((...args: Args) => (counter.traces++, fn(...args)), options),
  };
  return counter;
}

test("a new shape traces again, and the least recently used trace goes", () => {
  const sum = counted((x: Tensor) => x.sum(), { cacheSize: 2 });
  const traces = [1, 2, 1, 3, 1, 2].map((size) => (holds(sum.run(ones([size])), size), sum.traces));
  assert.equal(traces, [1, 2, 2, 3, 3, 4]);
});

test("train and eval each keep their trace, and a new learning rate needs none", () => {
  const model = new nn.Sequential(new nn.Linear(2, 2), new nn.BatchNorm1d(2));
  const optimizer = new optim.Adam(model.parameters());
  const step = counted((x: Tensor) => {
    optimizer.zeroGrad();
    model.forward(x).square().sum().backward();
    optimizer.step();
  });
  for (let i = 0; i < 6; i++) {
    model.train(i % 2 === 0);
    optimizer.paramGroups[0].lr /= 2;
    step.run(randn([3, 2]));
  }
  assert.is(step.traces, 2);
});

test("a module that keeps an activation is not traced for ever", () => {
  class Keeper extends nn.Module {
    last: Tensor | undefined;
    forward(x: Tensor): Tensor {
      return (this.last = x.exp());
    }
  }
  const keeper = counted(new Keeper().forward);
  for (let i = 0; i < 10; i++) keeper.run(ones([1 + (i % 2)]));
  assert.is(keeper.traces, 2);
});

test("arguments and results may be nested, and what is not a tensor counts by value", () => {
  const fn = compile((x: Map<string, Tensor>, { by }: { by: number }, shift: Float32Array) => ({
    scaled: new Map([["x", x.get("x").mul(by).add(tensor(shift))]]),
    top: x.get("x").topk(1),
    by,
  }));
  const shift = new Float32Array(1);
  for (const [value, by, added] of [
    [1, 2, 0],
    [5, 2, 0],
    [5, 3, 0],
    [5, 3, 1],
  ]) {
    const result = fn(new Map([["x", tensor([0, value])]]), { by }, shift.fill(added));
    holds(result.scaled.get("x"), [added, value * by + added]);
    holds(result.top.values, [value]);
    assert.is(result.by, by);
  }
});

test("an empty batch is no special case", () => {
  const w = randn([3, 2], { requiresGrad: true });
  holds(compile((x: Tensor) => x.matmul(w).relu().sum())(zeros([4, 0, 3])), 0);
  compile((x: Tensor) => x.matmul(w).exp().sum().backward())(zeros([0, 3]));
  assertSame(w.grad, zeros([3, 2]));
});

test("what cannot be compiled says why", () => {
  const x = ones([1]);
  const refuses = (fn: (x: Tensor) => unknown, pattern: RegExp) =>
    fails(() => compile(fn)(x), pattern);
  refuses((x) => x.item(), /item\(\) cannot read a value while compile.*read it outside/);
  refuses(() => x.data(), /data\(\) cannot read a value/);
  refuses((x) => x.repeatInterleave(x.to("int64")), /shape that depends on values/);
  refuses(async (x) => x, /synchronous function/);
  const cycle: unknown[] = [];
  cycle.push(cycle);
  refuses(() => cycle, /without cycles/);
  fails(() => compile((_: unknown) => x)(cycle), /without cycles/);
  let leaked: Tensor;
  compile((x: Tensor) => void (leaked = x.exp()))(x);
  fails(() => leaked.item(), /has no values. Return it from the function/);
  fails(() => compile(wrong({})), /a function or a module/);
  fails(() => compile(() => x, { cacheSize: 0 }), /cacheSize to be an integer of at least 1/);
  fails(() => compile(() => x, wrong({ cache: 1 })), /cache/);
  const w = ones([1], { requiresGrad: true });
  w.grad = ones([1]);
  fails(() => compile((g: Tensor) => w.mul(g).backward())(w.grad), /Pass a clone/);
  holds(x.add(1), [2]);
});

/** The buffers of each call of the addon that `fn` makes. */
function nativeCalls(fn: () => unknown): (readonly TypedArray[])[] {
  const calls = [];
  const { run } = CommandList.prototype;
  CommandList.prototype.run = function (buffers) {
    calls.push([...buffers]);
    return run.call(this, buffers);
  };
  try {
    fn();
  } finally {
    CommandList.prototype.run = run;
  }
  return calls;
}

class Transformer extends nn.Module {
  table = new nn.Embedding(10, 8);
  norm = new nn.LayerNorm(8);
  attention = new nn.MultiheadAttention(8, 2, { batchFirst: true, dropout: 0.1 });
  head = new nn.Sequential(
    new nn.GELU(),
    new nn.RMSNorm(8),
    new nn.Flatten(),
    new nn.Linear(32, 3),
  );
  forward(tokens: Tensor): Tensor {
    const x = this.norm.forward(this.table.forward(tokens));
    return this.head.forward(x.add(this.attention.forward(x, x, x)[0]));
  }
}

const cnn = () =>
  new nn.Sequential(
    new nn.Conv2d(1, 4, 3),
    new nn.BatchNorm2d(4),
    new nn.ReLU(),
    new nn.MaxPool2d(2),
    new nn.Flatten(),
    new nn.Dropout(),
    new nn.Linear(16, 3),
  );

test("a warm step is one native call, which allocates only its output and its feeds", () => {
  const cases = [
    [cnn(), randn([4, 1, 6, 6])],
    [new Transformer(), randint(10, [4, 4])],
  ] as const;
  for (const [model, x] of cases) {
    const optimizer = new optim.Adam(model.parameters());
    const eager = (x: Tensor, y: Tensor) => {
      optimizer.zeroGrad();
      const loss = F.crossEntropy(model.forward(x), y);
      loss.backward();
      optimizer.step();
      return loss;
    };
    const [step, y] = [compile(eager), labels([0, 1, 2, 0])];
    step(x, y);
    const known = new Set(nativeCalls(() => step(x, y)).flat());
    const firstId = nextStorageId();
    const calls = nativeCalls(() => step(x, y));
    const made = nextStorageId() - firstId;
    assert.is(calls.length, 1);
    // The loss, the key of the dropout and the optimizer's settings.
    const fresh = calls[0].filter((buffer) => !known.has(buffer));
    assert.equal(fresh.map(({ length }) => length).sort(), [1, 2, 5]);
    assert.is(made, 3);
    const backends = profile(() => step(x, y)).events.map(({ backend }) => backend);
    assert.equal([...new Set(backends)], ["native"]);
    const { arenaBytes, peakBytes } = passes.planMemory(passes.optimize(trace(eager, [x, y])));
    assert.ok(arenaBytes <= 1.15 * peakBytes);
  }
});

test("a plan follows a change of backend, also to one of the user's", async () => {
  const fn = counted((x: Tensor) => x.matmul(x).softmax(1));
  const x = randn([3, 3]);
  const expected = fn.run(x);
  for (const backend of ["wasm", "reference"]) {
    await setBackend(backend);
    const { events } = profile(() => assertSame(fn.run(x), expected));
    assert.is(events[0].backend, backend);
  }
  await setBackend({
    name: "sevens",
    kernels: { softmax: (_, [y]) => void y.values.fill(7 as never) },
  });
  assertSame(fn.run(x), ones([3, 3]).mul(7));
  assert.is(fn.traces, 1);
});

test("graphs of 10,000 nodes, deep or wide, need no recursion", () => {
  const x = randn([2, 2]);
  const deep = (x: Tensor) => {
    let y = x;
    for (let i = 0; i < 2000; i++)
      y = (i < 500 ? y.matmul(x).softmax(1) : y.sin()).mul(0.5).add(x).tanh().neg();
    return y;
  };
  const wide = (x: Tensor) => stack(Array.from({ length: 5000 }, (_, i) => x.add(i))).amax(0);
  for (const fn of [deep, wide]) {
    assert.ok(trace(fn, x).nodes.length >= 10_000);
    assertSame(compile(fn)(x), fn(x));
  }
});

test("the gradient of thousands of outputs is traced in one walk", () => {
  const w = ones([1], { requiresGrad: true });
  const sums = compile((x: Tensor) => Array.from({ length: 3000 }, () => (x = x.add(w))));
  sums(zeros([1]))[9].backward();
  holds(w.grad, [10]);
});

test("the profiler gives each kernel's time and backend, as a table and as a trace", () => {
  // With passes of its own a plan packs no weights, so both layers run the same kernel.
  const predict = compile(
    new nn.Sequential(new nn.Linear(4, 4), new nn.ReLU(), new nn.Linear(4, 2)),
    { passes: ["fuse"] },
  );
  const run = () => noGrad(() => predict(ones([3, 4])));
  run();
  const result = profile(() => run().sum());
  assert.match(result.table(), /^kernel +backend +calls +total ms/);
  assert.match(result.table(), /linear +native +2 /);
  assert.match(result.table({ by: "node" }), /2\.linear +linear +native +float32\[3, 4\] +1 /);
  assert.match(result.table({ by: "node" }), /\(eager\) +sum /);
  const events = JSON.parse(result.chromeTrace()).traceEvents.slice(-3);
  assert.equal(
    events.map(({ name, ph, cat }) => `${name} ${ph} ${cat}`),
    ["linear X native", "linear X native", "sum X native"],
  );
  assert.ok(events.every(({ ts, dur }, i) => dur >= 0 && ts >= (events[i - 1]?.ts ?? 0)));
  fails(() => profile(wrong(undefined)), /profile expects a function.*got undefined/);
  fails(() => profile(() => profile(run)), /inside another profile/);
  fails(() => profile(async () => {}), /synchronous function/);
  fails(() => result.table(wrong({ by: "layer" })), /by: "kernel"/);
});

test.run();
