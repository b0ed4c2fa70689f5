// Selecting backends within one process, and what must not depend on the choice.

import {
  F,
  getBackend,
  getNumThreads,
  manualSeed,
  nn,
  ones,
  optim,
  rand,
  randint,
  randn,
  randperm,
  ready,
  setBackend,
  setNumThreads,
  tensor,
  type Backend,
} from "gradsmith";
import { suite } from "uvu";
import * as assert from "uvu/assert";
import { fails, holds, labels, wrong } from "../autograd/support";

const test = suite("backend selection");

const BACKENDS = ["native", "wasm", "reference"];

test.after.each(() => setBackend("native"));

async function rejects(promise: Promise<unknown>, pattern: RegExp) {
  assert.match(await promise.then(() => "no error", String), pattern);
}

function withThreads<Result>(count: number, fn: () => Result): Result {
  const before = getNumThreads();
  setNumThreads(count);
  try {
    return fn();
  } finally {
    setNumThreads(before);
  }
}

function trainCnn(batch: number, steps: number) {
  manualSeed(0);
  const model = new nn.Sequential(
    new nn.Conv2d(1, 4, 3, { padding: 1 }),
    new nn.BatchNorm2d(4),
    new nn.ReLU(),
    new nn.MaxPool2d(2),
    new nn.Conv2d(4, 8, 3, { groups: 2 }),
    new nn.Flatten(),
    new nn.Dropout(0.1),
    new nn.Linear(72, 3),
  );
  const optimizer = new optim.SGD(model.parameters(), { lr: 0.05, momentum: 0.9 });
  const [images, targets] = [randn([batch, 1, 10, 10]), randint(3, [batch])];
  const losses = Array.from({ length: steps }, () => {
    optimizer.zeroGrad();
    const loss = F.crossEntropy(model.forward(images), targets);
    loss.backward();
    optimizer.step();
    return loss.item();
  });
  return { losses, weights: JSON.stringify(model.stateDict()) };
}

test("tensors and their tape outlive a change of backend, and ready() keeps the choice", async () => {
  const x = ones([2, 2], { requiresGrad: true });
  let y = x;
  for (const name of BACKENDS) {
    await setBackend(name);
    await ready();
    assert.is(getBackend(), name);
    y = y.matmul(x);
  }
  assert.is(getNumThreads(), 1);
  y.sum().backward();
  holds(x.grad!.flatten(), [32, 32, 32, 32]);
});

test("a CNN trains to the same losses on all three", async () => {
  const runs = [];
  for (const name of BACKENDS) {
    await setBackend(name);
    runs.push(trainCnn(8, 10).losses);
  }
  const expected = runs[2];
  assert.ok(expected[9] < expected[0] / 4, `${expected}`);
  for (const losses of runs) {
    losses.forEach((loss, i) => assert.ok(Math.abs(loss - expected[i]) < 1e-5, `${losses}`));
  }
});

test("the same seed and thread count give the same bits", () => {
  for (const count of [1, 2, 5]) {
    withThreads(count, () => assert.equal(trainCnn(96, 3), trainCnn(96, 3)));
  }
});

test("a seed gives the same numbers on every backend and thread count", async () => {
  const draw = () => {
    manualSeed(7);
    const exact = [rand([20_001]), rand([99], { dtype: "float64" }), randint(9, [99]), randperm(9)];
    return [...exact, F.dropout(ones([99])), randn([20_001])];
  };
  const expected = draw();
  for (const name of BACKENDS) {
    await setBackend(name);
    for (const count of name === "native" ? [1, 3] : [1]) {
      const drawn = name === "native" ? withThreads(count, draw) : draw();
      drawn.forEach((x, i) => assert.ok(x.equal(expected[i]), `draw ${i} on ${name}`));
    }
  }
});

test("an index out of range is the same error on all three", async () => {
  for (const name of BACKENDS) {
    await setBackend(name);
    fails(() => F.crossEntropy(ones([1, 2]), labels([2])), /IndexError: crossEntropy/);
    fails(() => ones([2]).indexSelect(0, labels([-1])), /IndexError: indexSelect/);
  }
});

test("a fourth backend runs what it has, and the rest falls through", async () => {
  const events: string[] = [];
  const custom: Backend = {
    name: "custom",
    init: async () => void events.push("init"),
    kernels: {
      neg([x], [y]) {
        events.push(x.dtype);
        if (x.dtype !== "float32") return false;
        y.values.fill(42 as never);
      },
    },
  };
  await setBackend(custom);
  assert.is(getBackend(), "custom");
  holds(tensor([1]).neg().add(1), [43]);
  holds(labels([1]).neg(), [-1]);
  await setBackend("reference");
  holds(tensor([1]).neg(), [-1]);
  await setBackend("custom");
  assert.equal(events, ["init", "float32", "int64", "init"]);
});

test("a faulty backend is refused, and the selection stays", async () => {
  await rejects(setBackend("cuda"), /setBackend expects one of native, wasm, reference.*"cuda"/);
  for (const backend of [undefined, 1, { name: "x" }, { name: "x", kernels: null }]) {
    await rejects(setBackend(wrong(backend)), /BackendError: setBackend expects a name/);
  }
  await rejects(setBackend({ name: "wasm", kernels: {} }), /belongs to a built-in/);
  await rejects(setBackend({ name: "x", kernels: wrong({ matMul() {} }) }), /unknown.*matMul/);
  await rejects(setBackend({ name: "x", kernels: { neg: wrong(1) } }), /neg to be a function/);
  const init = () => Promise.reject(new Error("no device"));
  await rejects(setBackend({ name: "x", kernels: {}, init }), /no device/);
  assert.is(getBackend(), "native");

  await setBackend({ name: "late", kernels: { neg: wrong(async () => {}) } });
  fails(() => tensor(1).neg(), /"late": neg returned a promise/);
});

test("of two selections under way, the later wins", async () => {
  const slow = { name: "slow", kernels: {}, init: () => new Promise<void>(setImmediate) };
  await Promise.all([setBackend(slow), setBackend("reference")]);
  assert.is(getBackend(), "reference");
});

test("the thread count is a positive integer, of at most 256", () => {
  assert.equal(
    [3, 1000].map((count) => withThreads(count, getNumThreads)),
    [3, 256],
  );
  for (const count of [0, -1, 1.5, NaN, "2", undefined]) {
    fails(() => setNumThreads(wrong(count)), /setNumThreads expects a positive integer/);
  }
});

test.run();
