// The gradients and updates of weights, within a compiled step.

import { compile, F, nn, optim, profile, randn, tensor, type Tensor } from "gradsmith";
import * as assert from "uvu/assert";
import { assertSame, seededSuite } from "./support";

const test = seededSuite("updates");

const kernelsOf = (run: () => unknown): string[] => profile(run).events.map(({ kernel }) => kernel);

/** The same step twice over, each on its own copy of the weights. */
function twoSteps(weights: Tensor[], lossOf: (weights: Tensor[]) => Tensor) {
  return [0, 1].map(() => {
    const own = weights.map((weight) => weight.clone().requiresGrad_());
    const optimizer = new optim.AdamW(own, { lr: 0.01 });
    const step = () => {
      optimizer.zeroGrad();
      lossOf(own).backward();
      optimizer.step();
    };
    return { own, step };
  });
}

test("each weight is updated in place after its last use, before the next gradient", () => {
  const x = randn([5, 8]);
  const [eager, planned] = twoSteps(
    [8, 8, 8].map((size) => randn([size, size])),
    (weights) => weights.reduce((hidden, weight) => hidden.matmul(weight).tanh(), x).sum(),
  );
  const step = compile(planned.step);
  for (let i = 0; i < 2; i++) [eager.step, step].forEach((run) => run());
  eager.step();
  const order = kernelsOf(step).filter((name) => ["matmul", "adam", "clone"].includes(name));
  assert.is(order.slice(3).join(" "), "matmul matmul adam matmul matmul adam matmul adam");
  assertSame(planned.own, eager.own);
});

test("a tied weight's gradient is neither transposed nor added in a pass of its own", () => {
  const ids = tensor([3, 1, 3, 6], { dtype: "int64" });
  const [eager, planned] = twoSteps([randn([7, 5])], ([table]) =>
    F.crossEntropy(F.embedding(ids, table).tanh().matmul(table.t()), ids),
  );
  const step = compile(planned.step);
  for (let i = 0; i < 2; i++) [eager.step, step].forEach((run) => run());
  eager.step();
  const { events } = profile(step);
  const wide = events.filter(({ inputs }) => /\[(7, 5|5, 7)\]/.test(inputs[0]));
  assert.equal(
    wide.map(({ kernel }) => kernel),
    ["indexSelect", "adam"],
  );
  assertSame(planned.own[0].grad, eager.own[0].grad);
});

test("a bad index between the backward pass and the step leaves the weights alone", () => {
  const layer = new nn.Linear(3, 3);
  const [optimizer, before] = [
    new optim.SGD(layer.parameters(), { lr: 1 }),
    layer.weight.detach().clone(),
  ];
  const step = compile((x: Tensor, index: Tensor) => {
    layer.forward(x).sum().backward();
    const picked = x.indexSelect(0, index);
    optimizer.step();
    return picked;
  });
  assert.throws(() => step(randn([2, 3]), tensor([2], { dtype: "int64" })), /index/i);
  assert.equal(layer.weight.toArray(), before.toArray());
});

test.run();
