// Functions with a gradient of the user's, and gradcheck.

import { autograd, grad, gradcheck, noGrad, ones, tensor } from "gradsmith";
import type { FunctionContext, Tensor } from "gradsmith";
import { suite } from "uvu";
import * as assert from "uvu/assert";
import { fails, holds, leaf, wrong } from "./support";

const test = suite("autograd.Function");

class Exp extends autograd.Function {
  static forward(context: FunctionContext, x: Tensor) {
    const y = x.exp();
    context.saveForBackward(y);
    return y;
  }
  static backward(context: FunctionContext, g: Tensor) {
    return g.mul(context.savedTensors[0]);
  }
}

class Powers extends autograd.Function {
  static forward(context: FunctionContext, scale: number, x: Tensor) {
    context.saveForBackward(x);
    context.scale = scale;
    return [x.square().mul(scale), x.pow(3), x.argmax()];
  }
  static backward(context: FunctionContext, ofSquare: Tensor, ofCube: Tensor) {
    const [x] = context.savedTensors;
    const first = ofSquare.mul(x).mul(2 * (context.scale as number));
    return [null, first.add(ofCube.mul(x.square()).mul(3))];
  }
}

/** The identity, with any backward. */
function identity(backward: (g: Tensor) => unknown) {
  return class Custom extends autograd.Function {
    static forward = (_context: FunctionContext, x: Tensor, ..._rest: unknown[]) => x;
    static backward = (_context: FunctionContext, g: Tensor) => backward(g) as Tensor;
  };
}

test("several outputs, of which some are unused or integers, and an argument that is a number", () => {
  const x = leaf([1, 2]);
  const [square, , index] = Powers.apply(5, x);
  assert.not.ok(index.requiresGrad);
  square.sum().backward();
  holds(x.grad, [10, 20]);
  assert.ok(gradcheck((input) => Powers.apply(5, input), x));
});

test("backward is differentiable, through saved inputs and saved outputs", () => {
  for (const fn of [(x: Tensor) => Exp.apply(x), (x: Tensor) => Powers.apply(2, x)[1]]) {
    assert.ok(gradcheck((x) => grad(fn(x).sum(), x, { createGraph: true }), leaf([0.5, -1])));
  }
});

test("a saved tensor must not change, and is freed by backward", () => {
  fails(() => Exp.apply(leaf(1)).mul_(2).backward(), /gradient of Exp needs a tensor/);
  const y = Exp.apply(leaf(1));
  y.backward();
  fails(() => y.backward(), /graph at Exp was freed/);
});

test("needsInputGrad tells which arguments are on the tape", () => {
  const seen: (readonly boolean[])[] = [];
  class Spy extends Exp {
    static override forward(context: FunctionContext, x: Tensor, ..._rest: unknown[]) {
      seen.push(context.needsInputGrad);
      return x.neg();
    }
  }
  Spy.apply(leaf(1), tensor(1), "text");
  assert.not.ok(noGrad(() => Spy.apply(leaf(1))).requiresGrad);
  assert.equal(seen, [[true, false, false], [false]]);
});

test("an input that forward returns keeps its values and its history", () => {
  const x = leaf([1]);
  const y = identity((g) => g.neg()).apply(x);
  y.mul_(2).add(x).backward();
  holds(x, [1]);
  holds(x.grad, [-1]);
});

test("backward may change the gradient that it is given, and keep the one that it returns", () => {
  const [a, b] = [leaf([1]), leaf([1])];
  const kept: Tensor[] = [];
  const Doubling = identity((g) => (kept.push(g), g.mul_(2)));
  for (let i = 0; i < 2; i++) Doubling.apply(a).add(b).backward();
  holds(a.grad, [4]);
  holds(b.grad, [2]);
  holds(kept[0], [2]);
});

test("a faulty class is named", () => {
  const run = (backward: (g: Tensor) => unknown, ...rest: unknown[]) =>
    identity(backward)
      .apply(leaf([1, 2]), ...rest)
      .sum()
      .backward();
  fails(() => run(() => undefined), /Custom.backward must return a gradient or null for each/);
  fails(() => run((g) => g, leaf(1)), /each of the 2 arguments/);
  fails(() => run(() => ones([3])), /gradient of shape \[2\] for argument 0, got .* \[3\]/);
  fails(() => run((g) => [null, g], 5), /must return null for argument 1/);

  class Empty extends autograd.Function {}
  fails(() => (wrong(Empty) as typeof Exp).apply(leaf(1)), /Empty expects a static forward/);
  class Late extends Exp {
    static override forward = (_context: FunctionContext, x: Tensor) => wrong(Promise.resolve(x));
  }
  fails(() => Late.apply(leaf(1)), /Late expects forward to return a tensor.*promise/);
  fails(() => Exp.apply.call(wrong(undefined), leaf(1)), /apply needs its class/);
});

test("gradcheck catches a wrong, missing or NaN gradient, and one that ignores its seed", () => {
  const x = leaf([1, 2]);
  const faults = [(g: Tensor) => g.mul(1.01), () => [null], (g: Tensor) => g.mul(NaN)];
  for (const fault of faults) {
    const fn = (input: Tensor) => identity(fault).apply(input);
    fails(() => gradcheck(fn, x), /gradcheck: .* input 0 at \[0\] is .* but backward gave/);
    assert.is(gradcheck(fn, x, { raiseException: false }), false);
  }
  fails(() => gradcheck((input) => identity(() => tensor(1)).apply(input), leaf(1)), /gave/);
  fails(() => gradcheck((input) => input.detach().exp(), x), /backward gave 0/);
  holds(x, [1, 2]);
  assert.is(x.grad, null);
});

test("gradcheck refuses what it cannot check", () => {
  const exp = (x: Tensor) => x.exp();
  fails(() => gradcheck(exp, ones([1], { requiresGrad: true })), /gradcheck expects float64/);
  fails(() => gradcheck(exp, ones([1])), /gradcheck expects an input with requiresGrad/);
  fails(() => gradcheck(exp, leaf(1), { eps: 0 }), /gradcheck expects eps/);
  fails(() => gradcheck(wrong(leaf(1)), leaf(1)), /gradcheck expects .* a function/);
});

test.run();
