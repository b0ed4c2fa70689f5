// The tape: backward(), grad(), and the modes that switch recording.

import { setFlagsFromString } from "node:v8";
import { runInNewContext } from "node:vm";
import { enableGrad, grad, isGradEnabled, noGrad, ones, randn, tensor } from "gradsmith";
import { suite } from "uvu";
import * as assert from "uvu/assert";
import { fails, holds, leaf, wrong } from "./support";

const test = suite("backward");

test("gradients accumulate until they are cleared", () => {
  const x = leaf([1, 2]);
  assert.is(x.grad, null);
  x.square().sum().backward();
  x.mul(3).sum().backward();
  holds(x.grad, [5, 7]);
  x.grad = null;
  x.sum().backward();
  holds(x.grad, [1, 1]);
});

test("a shared subexpression is visited once, however many paths reach it", () => {
  const x = leaf(1);
  let y = x;
  for (let i = 0; i < 50; i++) y = y.add(y);
  y.backward();
  holds(x.grad, 2 ** 50);
});

test("a gradient has the shape and dtype of its leaf", () => {
  const [row, column] = [ones([3], { requiresGrad: true }), leaf([[1], [2]])];
  row.mul(column).sum().backward();
  holds(row.grad, [3, 3, 3]);
  holds(column.grad, [[3], [3]]);
  assert.equal([row.grad?.dtype, column.grad?.dtype], ["float32", "float64"]);
});

test("a seed weighs the outputs, and is needed for more than one", () => {
  const x = leaf([1, 2]);
  x.square().backward(tensor([1, 10]));
  x.square().backward({ gradient: tensor([1, 0]) });
  holds(x.grad, [4, 40]);
  fails(() => x.square().backward(), /ShapeError: backward expects a scalar.*\[2\]/);
  fails(() => x.square().backward(ones([1])), /backward expects a gradient of shape \[2\].*\[1\]/);
  fails(() => x.square().backward(wrong([1, 1])), /backward expects the gradient to be a tensor/);
});

test("no .grad shares memory with another, or with a seed", () => {
  const [a, b, c] = [leaf([1, 2]), leaf([3, 4]), leaf([[5, 6]])];
  const seed = tensor([1, 1], { dtype: "float64" });
  const sum = () => a.add(b).add(c.reshape([2]));
  sum().backward(seed);
  assert.is(new Set([seed, a.grad, b.grad, c.grad].map((t) => t?.data().buffer)).size, 4);
  sum().backward(a.grad!);
  holds(seed, [1, 1]);
  for (const { grad } of [a, b, c]) holds(grad!.flatten(), [2, 2]);

  const [first, again, other] = grad(a.add(b), [a, a, b], { gradOutputs: seed });
  assert.is(new Set([seed, first, again, other].map((t) => t.data().buffer)).size, 4);
});

test("a .grad can be written to, whatever made it", () => {
  const x = leaf([[1, 2]]);
  x.t().sum().backward();
  holds(x.grad!.mul_(2), [[2, 2]]);
  x.grad = ones([2, 1], { dtype: "float64" }).t();
  x.sum().backward();
  holds(x.grad, [[2, 2]]);
});

test("noGrad and enableGrad nest, and restore the mode when they throw", () => {
  const x = leaf(1);
  noGrad(() => {
    assert.not.ok(x.mul(2).requiresGrad);
    assert.ok(enableGrad(() => x.mul(2)).requiresGrad);
    assert.not.ok(isGradEnabled());
  });
  fails(() => noGrad(() => x.reshape([5])), /reshape/);
  fails(() => noGrad(async () => 1), /noGrad expects a synchronous function/);
  fails(() => noGrad(wrong(undefined)), /noGrad expects its argument to be a function/);
  assert.ok(isGradEnabled());
  fails(() => noGrad(() => x.mul(2)).backward(), /backward expects a tensor that requires/);
});

test("detach shares memory and stops the gradient", () => {
  const x = leaf([2, 3]);
  x.mul(x.detach()).sum().backward();
  holds(x.grad, [2, 3]);
  x.detach().zero_();
  holds(x, [0, 0]);
  fails(() => x.mul(2).requiresGrad_(false), /only on a leaf/);
});

test("a second backward needs retainGraph, and a refused one changes nothing", () => {
  const x = leaf(3);
  const y = x.square();
  y.backward({ retainGraph: true });
  y.backward(undefined, { retainGraph: true });
  y.backward();
  fails(() => y.add(x).backward(), /AutogradError: The graph at mul was freed.*retainGraph/);
  holds(x.grad, 18);
});

test("a reshape of a leaf serves any number of passes", () => {
  const x = leaf([1, 2]);
  const column = x.reshape([2, 1]);
  column.sum().backward();
  column.sum().backward();
  holds(x.grad, [2, 2]);
});

test("only leaves, and tensors that ask, get a .grad", () => {
  const x = leaf(2);
  const [asked, silent] = [x.mul(3), x.mul(4)];
  asked.retainGrad();
  asked.mul(silent).backward();
  holds(asked.grad, 8);
  assert.is(silent.grad, null);
});

test("grad() reaches any tensor on the way, and leaves .grad alone", () => {
  const [x, unused] = [leaf(2), leaf([1, 1])];
  const middle = x.mul(3);
  const [dx, dMiddle] = grad([middle.square(), x.neg()], [x, middle]);
  assert.equal([dx.item(), dMiddle.item(), x.grad], [35, 12, null]);
  fails(() => grad(x.mul(2), [x, unused]), /does not depend on input 1.*allowUnused/);
  holds(grad(x.mul(2), unused, { allowUnused: true })[0], [0, 0]);
  fails(() => grad(x.mul(2), tensor(1)), /input 0 does not require a gradient/);
  for (const gradOutputs of [5, [], [x, x]]) {
    fails(() => grad(x.mul(2), x, { gradOutputs: wrong(gradOutputs) }), /grad expects gradOutputs/);
  }
});

test("gradients of gradients, to any order", () => {
  const x = leaf(2);
  const derivatives = [x.pow(4)];
  for (let i = 0; i < 4; i++) derivatives.push(grad(derivatives[i], x, { createGraph: true })[0]);
  assert.equal(
    derivatives.map((each) => each.item()),
    [16, 32, 48, 48, 24],
  );
});

test("a .grad from createGraph can be differentiated after others have accumulated", () => {
  const [x, offset] = [leaf(3), leaf(0)];
  x.square().add(offset).backward({ createGraph: true });
  offset.mul(2).backward();
  holds(offset.grad, 3);
  holds(grad(x.grad!, x)[0], 2);
});

test("a chain of 100,000 nodes does not overflow the stack", () => {
  const x = leaf(1);
  let y = x;
  for (let i = 0; i < 100_000; i++) y = y.neg();
  y.backward();
  holds(x.grad, 1);
});

test("backward lets go of the values that it needed, although the loss is still held", async () => {
  setFlagsFromString("--expose-gc");
  const collect = runInNewContext("gc");
  const isAlive = async (reference: WeakRef<object>) => {
    await new Promise(setImmediate);
    collect();
    return reference.deref() !== undefined;
  };
  const x = randn([64], { requiresGrad: true });
  const { loss, needed, unneeded } = (() => {
    const hidden = x.exp();
    const shifted = hidden.add(1);
    const [needed, unneeded] = [hidden, shifted].map((t) => new WeakRef(t.data()));
    return { loss: shifted.sum(), needed, unneeded };
  })();
  assert.equal([await isAlive(needed), await isAlive(unneeded)], [true, false]);
  loss.backward();
  assert.not.ok(await isAlive(needed));
  assert.ok(loss.requiresGrad);
});

test.run();
