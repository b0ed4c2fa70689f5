// checkpoint() gives what its function gives alone. tests/passes holds it to that on random programs.

import { setFlagsFromString } from "node:v8";
import { runInNewContext } from "node:vm";
import { autograd, checkpoint, compile, grad, gradcheck, manualSeed, nn } from "gradsmith";
import { noGrad, onnx, profile, randn, type Tensor } from "gradsmith";
import { readFileSync } from "node:fs";
import { suite } from "uvu";
import * as assert from "uvu/assert";
import { vmap } from "../../autograd";
import { newPath } from "../train/support";
import { fails, leaf, wrong } from "./support";

const test = suite("checkpoint");

type Wrap = typeof checkpoint;
const plain: Wrap = (fn, ...args) => fn(...args);
const lists = (tensors: Tensor[]) => tensors.map((each) => [...each.data()]);

function assertAlike(run: (wrap: Wrap) => Tensor[]) {
  const [actual, expected] = [checkpoint, plain].map((wrap) => (manualSeed(0), lists(run(wrap))));
  assert.equal(actual, expected);
}

// The activations are large enough for a backward pass to reuse their memory.
const block = () =>
  new nn.Sequential(new nn.Linear(64, 64), new nn.BatchNorm1d(64), new nn.GELU(), new nn.Dropout());

test("dropout, statistics and closed-over parameters, nested and with a block used twice", () => {
  assertAlike((wrap) => {
    const [a, b] = [block(), block()];
    let calls = 0;
    const inner = (x: Tensor) => (calls++, b.forward(x).add(x));
    const y = wrap((x) => wrap(inner, wrap(inner, a.forward(x))).tanh(), randn([160, 64]));
    // What the modules do later has no bearing on the pass that was recorded.
    a.eval();
    y.sum().backward(undefined, { retainGraph: true });
    y.square().sum().backward();
    assert.is(calls, 2);
    const state = [a, b].flatMap((each) => Object.values(each.stateDict()));
    return [y, randn([1]), ...state, ...[a, b].flatMap((m) => m.parameters().map((p) => p.grad))];
  });
});

test("writes in place, several results, custom functions, compiled functions and vmap", () => {
  class Cube extends autograd.Function {
    static forward(context, x: Tensor) {
      context.saveForBackward(x);
      return x.pow(3);
    }
    static backward(context, g: Tensor) {
      return g.mul(context.savedTensors[0].square()).mul(3);
    }
  }
  const compiled = compile((x: Tensor) => x.cos());
  assertAlike((wrap) => {
    const [x, scale] = [randn([3000, 4], { requiresGrad: true }), randn([4])];
    const { y, z } = wrap(
      ({ h }) => {
        const mask = randn([4]);
        mask.data()[0] = 0;
        const u = h.mul(2).add_(scale).sin().mul(mask);
        scale.add_(1);
        const mapped = vmap(([row]) => [wrap((r) => r.exp().sin(), row)], [u], [0], 3000)[0];
        return { y: Cube.apply(u.mul(scale)).sin(), z: compiled(mapped.tanh()).exp() };
      },
      { h: x },
    );
    return [...grad(y.add(z).sum(), x), scale];
  });
});

test("gradients of gradients", () => {
  const w = leaf([0.3, -0.7]);
  const f = (x: Tensor) =>
    checkpoint((h) => checkpoint((k) => k.mul(w).tanh().exp(), h.sin()).sin(), x);
  const slope = (x: Tensor) => grad(f(x).sum(), x, { createGraph: true })[0];
  assert.ok(gradcheck((x) => slope(x), [leaf([0.5, 1.5])]));
  assert.ok(gradcheck(() => slope(leaf([0.5, 1.5])), [w]));
});

test("the activations are freed while the result lives", async () => {
  setFlagsFromString("--expose-gc");
  for (const wrap of [plain, checkpoint]) {
    let inside: WeakRef<object>;
    const y = wrap(
      (x) => {
        const h = x.sin();
        inside = new WeakRef(h.storage.values);
        return h.cos().sin().neg();
      },
      leaf([1, 2]),
    );
    await new Promise(setImmediate);
    runInNewContext("gc")();
    assert.is(inside.deref() === undefined, wrap === checkpoint);
    y.sum().backward();
  }
});

test("a plan computes the inside again too", () => {
  const model = new nn.Sequential(new nn.Linear(4, 4), new nn.Tanh(), new nn.Linear(4, 4));
  const x = randn([2, 4]);
  const products = (wrap: Wrap, prepare: (step: () => void) => () => void) => {
    const step = prepare(() => {
      model.zeroGrad();
      wrap((h) => model.forward(h), x)
        .square()
        .sum()
        .backward();
    });
    step();
    return profile(step).events.filter(({ kernel }) => kernel === "linear").length;
  };
  // The last product is read by no gradient inside.
  for (const prepare of [(step) => step, compile]) {
    assert.equal([products(plain, prepare), products(checkpoint, prepare)], [2, 3]);
  }
});

test("an export is the same with it", async () => {
  const layer = block().eval();
  const files = [];
  for (const wrap of [plain, checkpoint]) {
    const path = `${newPath()}.onnx`;
    await onnx.save((x: Tensor) => wrap((h) => layer.forward(h), x), path, {
      inputs: [randn([2, 64])],
    });
    files.push(readFileSync(path));
  }
  assert.ok(files[0].equals(files[1]));
});

test("it refuses a changed input, a promise, and what is no function", () => {
  const [x, w] = [leaf([1, 2]), leaf([3, 4])];
  const y = checkpoint((h) => h.add(w).sin().sin(), x);
  noGrad(() => w.add_(1));
  fails(
    () => y.sum().backward(),
    /AutogradError: The gradient of checkpoint needs .* changed in place/,
  );
  fails(
    () => checkpoint(async () => x),
    /ArgumentError: checkpoint expects a synchronous function/,
  );
  fails(() => checkpoint(wrong(x)), /ArgumentError: checkpoint expects its first argument/);
});

test.run();
