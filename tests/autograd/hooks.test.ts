// Hooks on the gradients of tensors.

import { F, fit, grad, nn, ones, optim, type Tensor } from "gradsmith";
import { suite } from "uvu";
import * as assert from "uvu/assert";
import { modes } from "../pytorch/harness/modes";
import { fails, holds, leaf, wrong } from "./support";

const test = suite("gradient hooks");

test("a hook sees the whole gradient once, and may keep it", () => {
  const x = ones([10_000], { requiresGrad: true });
  const y = x.mul(2).mul(2);
  const seen: Tensor[] = [];
  y.registerHook((g) => seen.push(g));
  x.registerHook((g) => seen.push(g));
  y.mul(2).add(y).sum().backward();
  x.grad?.zero_();
  assert.equal(
    seen.map((g) => g.mean().item()),
    [3, 12],
  );
});

test("hooks replace a gradient in order, also for grad(), and outlast freezing", () => {
  const x = leaf([1, 2]);
  x.registerHook((g) => g.add(1));
  x.requiresGrad_(false).requiresGrad_();
  x.registerHook((g) => g.mul(10));
  holds(grad(x.square().sum(), x)[0], [30, 50]);
  const y = x.mul(2);
  y.registerHook((g) => g.neg());
  holds(grad(y.sum(), y)[0], [-1, -1]);
});

for (const [name, { mode }] of Object.entries(modes)) {
  for (const where of ["inside", "outside"]) {
    test(`each hook runs once, ${name}, with backward() ${where}`, () => {
      const [x, weight] = [leaf([1, 2]), leaf([3, 4])];
      const run = mode((input: Tensor) => {
        const product = input.mul(weight);
        product.registerHook((g) => g.neg());
        const loss = product.sum();
        if (where === "inside") loss.backward();
        return loss;
      });
      const expect = (ofX: number[], ofWeight: number[]) => {
        x.grad = weight.grad = null;
        const loss = run(x);
        if (where === "outside") loss.backward();
        holds(x.grad, ofX);
        holds(weight.grad, ofWeight);
      };
      expect([-3, -4], [-1, -2]);
      const handle = weight.registerHook((g) => g.mul(2));
      expect([-3, -4], [-2, -4]);
      x.registerHook((g) => g.mul(10));
      expect([-30, -40], [-2, -4]);
      handle.remove();
      expect([-30, -40], [-1, -2]);
    });
  }
}

test("fit calls a parameter's hook in every step", async () => {
  const model = new nn.Linear(1, 1);
  let calls = 0;
  model.weight.registerHook(() => calls++);
  const [batch, optimizer] = [[ones([1, 1]), ones([1, 1])], new optim.SGD(model.parameters())];
  await fit(model, [batch], F.mseLoss, optimizer, { epochs: 3, progress: false });
  assert.is(calls, 3);
});

test("a misused hook is an error", () => {
  const x = leaf([1, 2]);
  fails(() => ones([1]).registerHook((g) => g), /a tensor that requires a gradient/);
  fails(() => x.registerHook(wrong(1)), /the hook to be a function/);
  const inside = modes.compiled.mode(() => x.registerHook((g) => g));
  fails(inside, /Register a parameter's hook outside/);
  x.registerHook((g) => g.sum());
  fails(() => x.sum().backward(), /its hook to keep the shape \[2\]/);
});

test.run();
