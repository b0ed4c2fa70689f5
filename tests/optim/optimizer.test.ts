// What every optimizer does with its arguments, groups, gradients and state.

import { nn, ones, optim, type Tensor } from "gradsmith";
import { suite } from "uvu";
import * as assert from "uvu/assert";
import { fails, holds, leaf, wrong } from "../autograd/support";

const test = suite("optimizers");

function descend(optimizer: optim.Optimizer, ...parameters: Tensor[]) {
  optimizer.zeroGrad();
  for (const parameter of parameters) parameter.square().sum().backward();
  optimizer.step();
}

for (const Optimizer of [optim.SGD, optim.Adam, optim.AdamW, optim.RMSprop, optim.Adagrad]) {
  test(`${Optimizer.name} names itself when its arguments are wrong`, () => {
    const [x, model] = [leaf(1), new nn.Linear(1, 1)];
    const refuses = (params: unknown, options: unknown, pattern: string) =>
      fails(
        () => new Optimizer(wrong(params), wrong(options)),
        new RegExp(`ArgumentError: ${Optimizer.name} .*${pattern}`),
      );
    for (const params of [undefined, x, model, model.parameters, model.stateDict()]) {
      refuses(params, {}, "an array of parameters");
    }
    refuses([], {}, "got none");
    refuses([x, x], {}, "twice");
    refuses([{ params: [x] }, { params: [x] }], {}, "twice");
    refuses([x.mul(2)], {}, "leaf");
    refuses(model.namedParameters(), {}, "leaf");
    refuses([x], 0.1, "options object");
    refuses([x], { learningRate: 0.1 }, 'no option "learningRate"');
    refuses([{ params: [x], weight_decay: 1 }], {}, 'no option "weight_decay"');
    for (const lr of [-1, NaN, "0.1", null]) refuses([x], { lr }, "lr");
  });
}

test("settings that belong to one optimizer are checked", () => {
  fails(() => new optim.SGD([leaf(1)], { nesterov: true }), /SGD expects a momentum/);
  fails(() => new optim.Adam([leaf(1)], { betas: [0.9, 1] }), /Adam expects betas/);
});

test("groups override the defaults, and can be changed and added between steps", () => {
  const [a, b, c] = [leaf(8), leaf(8), leaf(8)];
  const optimizer = new optim.SGD([{ params: [a] }, { params: [b], lr: 0.125 }], { lr: 0.25 });
  descend(optimizer, a, b, c);
  assert.equal([a.item(), b.item(), c.item()], [4, 6, 8]);
  optimizer.paramGroups[0].lr = 0;
  optimizer.addParamGroup({ params: [c] });
  descend(optimizer, a, b, c);
  assert.equal([a.item(), b.item(), c.item()], [4, 4.5, 4]);
  optimizer.paramGroups[0].lr = NaN;
  fails(() => optimizer.step(), /SGD expects lr .* got NaN/);
});

test("a parameter without a gradient is left alone, even by weight decay", () => {
  const [used, idle] = [leaf(1), leaf(1)];
  const optimizer = new optim.AdamW(new Set([used, idle]), { weightDecay: 0.5 });
  descend(optimizer, used);
  assert.ok(used.item() < 1 && used.isLeaf);
  holds(idle, 1);
  holds(used.grad, 2);
});

test("zeroGrad gives null, or zeros, and only to its own parameters", () => {
  const [x, other] = [leaf([1]), leaf([1])];
  const optimizer = new optim.SGD([x]);
  x.add(other).backward();
  optimizer.zeroGrad({ setToNone: false });
  holds(x.grad, [0]);
  optimizer.zeroGrad();
  assert.is(x.grad, null);
  holds(other.grad, [1]);
});

test("a state dict resumes training exactly, settings included", () => {
  const makers = [
    (x: Tensor, lr: number) => new optim.SGD([x], { lr, momentum: 0.9, dampening: 0.5 }),
    (x: Tensor, lr: number) => new optim.AdamW([x], { lr, amsgrad: true }),
  ];
  for (const make of makers) {
    const x = leaf([1, -2]);
    const original = make(x, 0.1);
    descend(original, x);
    const copy = x.detach().clone().requiresGrad_();
    const resumed = make(copy, 5);
    resumed.loadStateDict(original.stateDict());
    for (let i = 0; i < 3; i++) {
      descend(original, x);
      descend(resumed, copy);
    }
    holds(copy, x.toArray());
  }
});

test("a state dict that does not fit changes nothing", () => {
  const x = leaf([1]);
  const optimizer = new optim.Adam([x], { lr: 0.5 });
  descend(optimizer, x);
  const before = JSON.stringify(optimizer.stateDict());
  const saved = { ...optimizer.stateDict(), "param_groups.0.lr": ones([]) };
  const misfit = { ...saved, "state.0.exp_avg": ones([2]) };
  fails(() => optimizer.loadStateDict(misfit), /state.0.exp_avg should have the shape \[1\]/);
  fails(
    () => optimizer.loadStateDict(new optim.SGD([x]).stateDict()),
    /lacks param_groups.0.betas/,
  );
  fails(() => optimizer.loadStateDict(wrong(Promise.resolve())), /Adam.loadStateDict .* `await`/);
  assert.is(JSON.stringify(optimizer.stateDict()), before);
});

test.run();
