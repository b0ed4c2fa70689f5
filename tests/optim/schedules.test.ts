// What schedules and clipping do beyond their numbers, which tests/pytorch checks.

import { compile, nn, optim, tensor } from "gradsmith";
import { suite } from "uvu";
import * as assert from "uvu/assert";
import { fails, holds, leaf, wrong } from "../autograd/support";

const test = suite("schedules");

const { CosineAnnealingLR, ExponentialLR, LambdaLR, LinearLR, OneCycleLR } = optim.lrScheduler;
const { ReduceLROnPlateau, SequentialLR, StepLR } = optim.lrScheduler;

const sgd = () => new optim.SGD([leaf(1)], { lr: 1 });

test("wrong arguments are refused by name", () => {
  const optimizer = sgd();
  fails(() => new StepLR(wrong({}), 1), /StepLR expects an optimizer/);
  fails(() => new StepLR(optimizer, wrong({ stepSize: 1 })), /stepSize to be an integer/);
  fails(() => new LinearLR(optimizer, { startFactor: 0 }), /startFactor to be above 0/);
  fails(() => new CosineAnnealingLR(optimizer, 5, wrong({ eta_min: 0 })), /no option "eta_min"/);
  fails(() => new LambdaLR(optimizer, () => NaN), /lrLambda\(0\)/);
  fails(() => new OneCycleLR(optimizer, 1, {}), /totalSteps, or epochs and stepsPerEpoch/);
  fails(() => new OneCycleLR(optimizer, [1, 2], { totalSteps: 5 }), /one for each of 1 groups/);
  const adagrad = new optim.Adagrad([leaf(1)]);
  fails(() => new OneCycleLR(adagrad, 1, { totalSteps: 5 }), /Adagrad has no momentum/);
  fails(() => new SequentialLR(optimizer, [new StepLR(optimizer, 1)], [1]), /2 schedules/);
  fails(() => new SequentialLR(optimizer, [new StepLR(sgd(), 1)], []), /of its optimizer/);
  fails(() => new ReduceLROnPlateau(optimizer).step(wrong(undefined)), /expects a metric/);
  assert.is(optimizer.paramGroups[0].lr, 1);
});

test("one cycle never gives a negative rate, and refuses a step too many", () => {
  const cycle = new OneCycleLR(sgd(), 1, { totalSteps: 4, annealStrategy: "linear" });
  for (let i = 0; i < 4; i++) cycle.step();
  assert.equal(cycle.getLastLr(), [0]);
  fails(() => cycle.step(), /beyond its 4 steps/);
});

test("in a compiled step, a schedule acts where it is called", () => {
  const x = leaf(0);
  const optimizer = new optim.SGD([x], { lr: 1 });
  const halving = new ExponentialLR(optimizer, 0.5);
  const twoSteps = compile(() => {
    for (let i = 0; i < 2; i++) {
      optimizer.zeroGrad();
      x.neg().backward();
      optimizer.step();
      halving.step();
    }
  });
  twoSteps();
  twoSteps();
  holds(x, 1 + 0.5 + 0.25 + 0.125);
  assert.is(halving.lastEpoch, 4);
});

test("a group that is added later follows the schedule", () => {
  const optimizer = sgd();
  const schedule = new LambdaLR(optimizer, (n) => 1 / (n + 1));
  optimizer.addParamGroup({ params: [leaf(2)], lr: 4 });
  schedule.step();
  assert.equal(schedule.getLastLr(), [0.5, 2]);
});

test("the state of another schedule is refused, and changes nothing", () => {
  const sequence = (second: (optimizer: optim.Optimizer) => optim.lrScheduler.LRScheduler) => {
    const optimizer = sgd();
    return new SequentialLR(optimizer, [new LinearLR(optimizer), second(optimizer)], [2]);
  };
  const saved = sequence((optimizer) => new StepLR(optimizer, 2));
  saved.step();
  const other = sequence((optimizer) => new CosineAnnealingLR(optimizer, 2));
  fails(() => other.loadStateDict(saved.stateDict()), /lacks T_max[^]*unexpected step_size/);
  assert.is(other.lastEpoch, 0);
});

test("clipping counts a tied parameter once, and can refuse a norm that is not finite", () => {
  const x = leaf([0, 0]);
  x.grad = tensor([3, 4], { dtype: "float64" });
  holds(nn.utils.clipGradNorm_([x, x], 10), 5);
  x.grad.fill_(NaN);
  fails(() => nn.utils.clipGradNorm_(x, 1, { errorIfNonfinite: true }), /finite norm, got NaN/);
  fails(() => nn.utils.clipGradNorm_(wrong(new nn.ReLU()), 1), /model.parameters\(\)/);
});

test.run();
