// Saving the tensors of a module, and loading them.

import { nn, noGrad, ones, randn, zeros } from "gradsmith";
import { suite } from "uvu";
import * as assert from "uvu/assert";
import { fails, holds, labels, wrong } from "../autograd/support";

const test = suite("state dict");

const build = () => new nn.Sequential(new nn.Linear(2, 3), new nn.BatchNorm1d(3));

test("loading copies values into the tensors that an optimizer already holds", () => {
  const [source, target, x] = [build(), build(), randn([4, 2])];
  source.forward(x);
  const [weight] = target.parameters();
  assert.equal(target.loadStateDict(source.stateDict()), { missingKeys: [], unexpectedKeys: [] });
  assert.ok(target.eval().forward(x).equal(source.eval().forward(x)));
  assert.ok(target.parameters()[0] === weight && weight.isLeaf && weight.requiresGrad);
  assert.is.not(weight.data(), source.parameters()[0].data());
});

test("a state dict is off the tape, and shares the module's memory", () => {
  const layer = new nn.Linear(1, 1);
  const { weight } = layer.stateDict();
  noGrad(() => layer.weight.fill_(5));
  holds(weight, [[5]]);
  assert.not.ok(weight.requiresGrad);
});

test("one error lists every problem, and nothing is loaded", () => {
  const model = build();
  const before = JSON.stringify(model.stateDict());
  const { "0.bias": _, ...state } = build().stateDict();
  Object.assign(state, { extra: ones([1]), "1.weight": ones([4]), "1.bias": labels([1, 2, 3]) });
  for (const problem of [
    /Sequential.loadStateDict expects/,
    /it lacks 0.bias/,
    /unexpected extra/,
    /1.weight should have the shape \[3\], but is a tensor of shape \[4\]/,
    /1.bias should be float32, but is int64/,
  ]) {
    fails(() => model.loadStateDict(state), problem);
  }
  fails(() => model.loadStateDict(state, { strict: false }), /1.weight should have/);
  assert.is(JSON.stringify(model.stateDict()), before);
});

test("without strict, the keys that match are loaded and the rest reported", () => {
  const layer = new nn.Linear(1, 1);
  const state = { bias: zeros([1], { dtype: "float64" }), other: ones([1]) };
  const result = layer.loadStateDict(state, { strict: false });
  assert.equal(result, { missingKeys: ["weight"], unexpectedKeys: ["other"] });
  assert.equal([layer.bias?.item(), layer.bias?.dtype], [0, "float32"]);
});

test("what is not a state dict is refused", () => {
  const layer = new nn.Linear(1, 1, { bias: false });
  fails(() => layer.loadStateDict(wrong(Promise.resolve({}))), /is an `await` missing/);
  for (const state of [undefined, "model.safetensors", new Map(), layer]) {
    fails(() => layer.loadStateDict(wrong(state)), /Linear.loadStateDict expects a plain object/);
  }
  fails(() => layer.loadStateDict({ weight: wrong([[1]]) }), /weight should have the shape/);
  fails(() => layer.loadStateDict({}, wrong(false)), /loadStateDict expects an options object/);
});

test.run();
