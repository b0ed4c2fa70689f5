// By default, fit gives what `compile: false` gives, whatever the user's JavaScript does.

import { autograd, evaluate, F, fit, full, grad, manualSeed, nn, noGrad, optim } from "gradsmith";
import { randn, tensor, zeros, type Tensor } from "gradsmith";
import seedrandom from "seedrandom";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { assertSame } from "../passes/support";

/** What a program changes of the plain one. `seen` collects whatever else must agree. */
interface Program {
  /** Takes the hidden layer's output, and gives the head's input. */
  middle?(h: Tensor, x: Tensor): Tensor;
  loss?(y: Tensor, target: Tensor): Tensor;
  afterStep?(): void;
  afterFit?(): void;
  optimizer?: optim.Optimizer;
  options?: object;
}
type Make = (model: Net, seen: unknown[]) => Program;

class Net extends nn.Module {
  body = new nn.Linear(6, 16);
  norm = new nn.BatchNorm1d(16);
  head = new nn.Linear(16, 2);
  middle: Program["middle"];
  forward(x: Tensor) {
    const h = this.norm.forward(this.body.forward(x)).tanh();
    return this.head.forward(this.middle?.(h, x) ?? h);
  }
}

async function train(make: Make, compile: boolean | undefined) {
  manualSeed(0);
  const [model, seen] = [new Net(), []];
  const batches = Array.from({ length: 4 }, () => [randn([8, 6]), randn([8, 2])] as const);
  const { middle, loss = F.mseLoss, afterStep, afterFit, optimizer, options } = make(model, seen);
  model.middle = middle;
  const history = await fit(
    model,
    batches,
    loss,
    optimizer ?? new optim.SGD(model.parameters(), { lr: 0.05, momentum: 0.5 }),
    {
      epochs: 3,
      progress: false,
      compile,
      validation: batches.slice(0, 2),
      callbacks: [{ onStepEnd: () => afterStep?.() }],
      ...options,
    },
  );
  afterFit?.();
  const scores = tensor(history.epochs.flatMap(({ loss, valLoss = 0 }) => [loss, valLoss]));
  const found = seen.map((each) => (typeof each === "number" ? tensor(each) : each));
  return { history, results: [scores, ...Object.values(model.stateDict()), ...found] };
}

function agrees(title: string, isCompiled: boolean, make: Make) {
  test(`${title}${isCompiled ? "" : ", eagerly"}`, async () => {
    const [eager, compiled] = [await train(make, false), await train(make, undefined)];
    assertSame(compiled.results, eager.results);
    assert.is(compiled.history.compiled, isCompiled);
  });
}

agrees("a weight of the loss that a callback anneals", true, () => {
  let beta = 0;
  return {
    loss: (y, target) => F.mseLoss(y, target).add(y.square().mean().mul(beta)),
    afterStep: () => (beta += 0.125),
  };
});

agrees("numbers that change inside constants and options", true, () => {
  let calls = 0;
  return {
    middle: (h) =>
      F.dropout(h.add(full([16], ++calls / 10)), { p: 0.5 / calls }).clamp({ max: 1 + 1 / calls }),
  };
});

agrees("a random branch and a count of calls", true, (_, seen) => {
  const random = seedrandom("branch");
  let calls = 0;
  return {
    middle: (h) => (++calls % 3 === 0 ? h.neg() : random() < 0.5 ? h.relu() : h),
    afterFit: () => seen.push(calls, random()),
  };
});

agrees("operators that differ on every call", false, () => {
  let calls = 0;
  return { middle: (h) => h.roll(++calls, 1) };
});

agrees("a hidden state in a private field", true, () => {
  class Memory {
    #state = zeros([8, 16]);
    step(h: Tensor) {
      const next = h.add(this.#state.mul(0.5));
      this.#state = next.detach();
      return next;
    }
  }
  const memory = new Memory();
  return { middle: (h) => memory.step(h) };
});

agrees("a loss that keeps a running mean, in place and by replacing it", true, (_, seen) => {
  const total = zeros([2]);
  let average: Tensor | undefined;
  return {
    loss(y, target) {
      const error = F.mseLoss(y, target);
      noGrad(() => total.add_(y.sum(0)));
      average = noGrad(() => (average ?? error).mul(0.9).add(error.mul(0.1)));
      return error.div(average);
    },
    afterFit: () => seen.push(total, average),
  };
});

agrees("activations that a callback reads after the update", true, (_, seen) => {
  let last: Tensor;
  return {
    middle: (h) => (last = h.exp()).sin(),
    afterStep: () => seen.push(last.detach().clone()),
  };
});

agrees("activations that are first read when training is over", true, (model, seen) => {
  model.body.registerForwardHook((_layer, _inputs, y) => void seen.push(y));
  return {
    middle(h, x) {
      seen.push(h, h.mul(model.norm.weight).add(model.norm.runningMean).mul(x.mean()));
      return h.mul(seen.at(-1) as Tensor);
    },
    afterFit: () => noGrad(() => model.parameters().forEach((p) => p.data().fill(0))),
  };
});

agrees("a value that is read on one step", false, (_, seen) => {
  let calls = 0;
  return {
    middle(h) {
      const scaled = h.mul(2).add_(1);
      if (++calls === 7) seen.push(scaled.sum().item());
      return scaled;
    },
    afterFit: () => seen.push(calls),
  };
});

agrees("a value that is read between accumulated gradients", false, (model, seen) => {
  let calls = 0;
  model.body.weight.registerHook((g) => void (++calls === 4 && seen.push(g.norm().item())));
  return { options: { accumulate: 2 } };
});

agrees("a shape that depends on values", false, () => ({
  loss: (y, target) => y.sub(target).maskedSelect(y.gt(0)).square().sum(),
}));

agrees("gradient hooks, a retained gradient and an annealed reversal", true, (model, seen) => {
  let strength = 1;
  class Reverse extends autograd.Function {
    static forward = (_: unknown, x: Tensor) => x;
    static backward = (_: unknown, g: Tensor) => g.mul(-strength);
  }
  let hidden: Tensor;
  model.head.weight.registerHook((g) => (seen.push(g.mul(3)), (seen.at(-1) as Tensor).div(2)));
  return {
    middle(h) {
      if (h.requiresGrad) (hidden = h).retainGrad();
      return Reverse.apply(h);
    },
    afterStep: () => seen.push(hidden.grad, (strength /= 2)),
  };
});

agrees("a gradient penalty", true, (_, seen) => ({
  middle(h) {
    if (!h.requiresGrad) return h;
    const probe = h.detach().requiresGrad_();
    seen.push(grad(probe.pow(3).sum(), [probe])[0]);
    return h.add(seen.at(-1) as Tensor);
  },
}));

agrees("an array that is refilled once for each call", true, () => {
  const mask = zeros([16]);
  const [values, random] = [mask.data(), seedrandom("mask")];
  return { middle: (h) => (values.forEach((_, i) => (values[i] = random())), h.mul(mask)) };
});

agrees("an array that is refilled between two uses", false, () => {
  const mask = zeros([16]);
  const values = mask.data();
  return { middle: (h) => (values.fill(2), h.mul(mask)).add((values.fill(3), mask)) };
});

agrees("a tensor that the call makes and then writes to", true, (_, seen) => ({
  middle(h) {
    seen.push(zeros([8, 16]).copy_(h.detach()));
    return zeros([8, 16]).add_(h).mul(2);
  },
}));

agrees("an optimizer of the user's own under a schedule", true, (model) => {
  class SignDescent extends optim.SGD {
    step() {
      const [{ params, lr }] = this.paramGroups;
      noGrad(() => params.forEach((p) => p.sub_(p.grad.mul(100).tanh().mul(lr))));
    }
  }
  const optimizer = new SignDescent(model.parameters(), { lr: 0.01 });
  return { optimizer, options: { scheduler: new optim.lrScheduler.ExponentialLR(optimizer, 0.5) } };
});

agrees("layers that a callback freezes, replaces and converts", true, (model) => {
  let steps = 0;
  const changes = [
    () => model.body.requiresGrad_(false),
    () => (model.head = new nn.Linear(16, 2)),
    () => model.body.requiresGrad_(true),
    () => model.to("float64").to("float32"),
  ];
  return { afterStep: () => ++steps % 2 === 0 && changes.shift()?.() };
});

test("a model of built-in layers follows what a callback does to it", async () => {
  const run = async (compile: boolean) => {
    manualSeed(0);
    const [activation, batch] = [new nn.LeakyReLU(), [randn([8, 6]), randn([8, 2])] as const];
    const model = new nn.Sequential(new nn.Linear(6, 4), activation, new nn.Linear(4, 2));
    const onStepEnd = ({ step }) => {
      if (step === 2) model.set(1, new nn.Tanh());
      if (step === 4) model.at(1).forward = (x) => x.mul(calls++ / 9);
    };
    let calls = 0;
    const optimizer = new optim.SGD(model.parameters(), { lr: 0.1 });
    const options = { epochs: 9, progress: false, compile, callbacks: [{ onStepEnd }] };
    assert.is((await fit(model, [batch], F.mseLoss, optimizer, options)).compiled, compile);
    return model.stateDict();
  };
  assertSame(await run(true), await run(false));
});

test("a model may return an instance of a class, in every mode", async () => {
  class Normal {
    constructor(readonly loc: Tensor) {}
  }
  class Head extends nn.Module {
    layer = new nn.Linear(3, 1);
    forward = (x: Tensor) => new Normal(this.layer.forward(x));
  }
  const [model, batch] = [new Head(), [randn([5, 3]), randn([5, 1])] as const];
  const loss = (y: Normal, target: Tensor) => F.mseLoss(y.loc, target);
  const metrics = { loc: (y: Normal) => y.loc.mean() };
  for (const compile of [true, "static"] as const) {
    const { loc } = await evaluate(model, [batch, batch], loss, { metrics, compile });
    assertSame(tensor(loc), model.forward(batch[0]).loc.mean());
  }
});

test('"static" traces the JavaScript once, and compiles a model with adapters', async () => {
  let calls = 0;
  const { history } = await train((model) => {
    nn.lora.apply(model, 2);
    return { middle: (h) => (calls++, h), options: { compile: "static", validation: undefined } };
  }, true);
  assert.equal([history.compiled, calls], [true, 1]);
});

test("an optimizer with nothing to train is refused", async () => {
  const model = new Net();
  const optimizer = new optim.Adam(model.parameters());
  nn.lora.apply(model, 2);
  const training = fit(model, [[randn([8, 6]), randn([8, 2])]], F.mseLoss, optimizer);
  assert.match(await training.then(String, String), /all of its parameters are frozen/);
});

test.run();
