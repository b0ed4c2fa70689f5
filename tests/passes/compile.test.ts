// A compiled function does what the eager one does, whatever changes between its calls.

import {
  autograd,
  compile,
  F,
  grad,
  manualSeed,
  nn,
  noGrad,
  ones,
  optim,
  randint,
} from "gradsmith";
import { randn, tensor, zeros, type FunctionContext, type Tensor } from "gradsmith";
import * as assert from "uvu/assert";
import { fails, holds, labels, leaf } from "../autograd/support";
import { modes, type Mode } from "../pytorch/harness/modes";
import { assertSame, seededSuite } from "./support";

const test = seededSuite("compiled against eager");

/** Runs `story` eagerly and compiled. It passes `see` whatever must be the same in both. */
function sameBothWays(story: (mode: Mode, see: (...things: unknown[]) => void) => void): void {
  const [eager, compiled] = [modes.eager, modes.compiled].map(({ mode }) => {
    const seen: unknown[] = [];
    const copy = (thing: unknown) => (thing as Tensor)?.detach?.().clone() ?? thing;
    manualSeed(0);
    story(mode, (...things) => void seen.push(things.flat().map(copy)));
    return seen;
  });
  assertSame(compiled, eager, "seen");
}

const batch = (size = 6): [Tensor, Tensor] => [randn([size, 2, 4, 4]), randint(3, [size])];
const gradsOf = (model: nn.Module) => model.parameters().map((parameter) => parameter.grad);
const stateOf = (owner: { stateDict(): object }) => Object.values(owner.stateDict());

function training(mode: Mode) {
  const model = new nn.Sequential(
    new nn.Conv2d(2, 3, 3, { bias: false }),
    new nn.BatchNorm2d(3),
    new nn.ReLU(),
    new nn.Flatten(),
    new nn.Dropout({ p: 0.25 }),
    new nn.Linear(12, 3),
  );
  const optimizer = new optim.AdamW(model.parameters(), { lr: 0.01 });
  const lossOf = (x: Tensor, y: Tensor) => F.crossEntropy(model.forward(x), y);
  const step = mode((x: Tensor, y: Tensor) => {
    optimizer.zeroGrad();
    const loss = lossOf(x, y);
    loss.backward();
    optimizer.step();
    return loss;
  });
  const all = () => [...stateOf(model), ...stateOf(optimizer), ...gradsOf(model)];
  return { model, optimizer, lossOf, step, all };
}

test.onEveryBackend("a step follows every change between calls", () => {
  sameBothWays((mode, see) => {
    const { model, optimizer, step, all, lossOf } = training(mode);
    const other = training((fn) => fn);
    other.step(...batch());
    const changes = [
      () => {},
      () => {},
      () => (optimizer.paramGroups[0].lr = 0.05),
      () => model.loadStateDict(other.model.stateDict()),
      () => optimizer.loadStateDict(other.optimizer.stateDict()),
      () => model.parameters()[0].requiresGrad_(false),
      () => model.requiresGrad_(),
      () => model.eval(),
      () => model.train(),
      () => ((model.children()[4] as nn.Dropout).p = 0.5),
      () => step(...batch(3)),
      () => optimizer.step(() => lossOf(...batch()).backward()),
      () => manualSeed(5),
    ];
    for (const change of changes) {
      change();
      see(step(...batch()), all());
    }
  });
});

test("assigning an optimizer's setting inside is an error that changes nothing", () => {
  const [group] = new optim.SGD([leaf([1])], { lr: 0.5 }).paramGroups;
  fails(() => compile(() => (group.lr *= 0.5))(), /GraphError: Setting lr of SGD .* only once/);
  fails(() => compile(() => Object.assign(group, { momentum: 0 }))(), /Setting momentum/);
  assert.is(group.lr, 0.5);
});

test.onEveryBackend("inference follows the weights, however they change", () => {
  sameBothWays((mode, see) => {
    const { model, step } = training(mode);
    const predict = mode((x: Tensor) => model.forward(x));
    const [weight] = model.parameters();
    let values: Float32Array;
    const changes = [
      () => {},
      () => (model.train(), step(...batch())),
      () => model.loadStateDict(training(mode).model.stateDict()),
      () => noGrad(() => weight.mul_(2)),
      () => ((values = weight.data() as Float32Array)[0] = 1),
      () => values.fill(0.5),
    ];
    for (const change of changes) {
      change();
      model.eval();
      see(noGrad(() => predict(batch()[0])));
    }
    model.to("float64");
    see(noGrad(() => predict(batch()[0].to("float64"))));
  });
});

test.onEveryBackend("results and gradients outlive the next call, and dropout draws anew", () => {
  const { model, step } = training(compile);
  const data = batch();
  const kept = [step(...data), model.parameters()[0].grad];
  const before = kept.map((each) => each.toArray());
  for (let i = 0; i < 3; i++) step(...data);
  assert.equal(
    kept.map((each) => each.toArray()),
    before,
  );
  const drop = compile((x: Tensor) => F.dropout(x));
  assert.not.equal(drop(ones([64])).toArray(), drop(ones([64])).toArray());
  const constant = compile(() => ones([2]));
  constant().add_(1);
  holds(constant(), [1, 1]);
});

test.onEveryBackend("gradients accumulate across compiled and eager calls", () => {
  sameBothWays((mode, see) => {
    const { optimizer, lossOf, all } = training(mode);
    const accumulate = mode((x: Tensor, y: Tensor) => lossOf(x, y).backward());
    const update = mode((setToNone: boolean) => {
      optimizer.step();
      optimizer.zeroGrad({ setToNone });
    });
    for (const setToNone of [true, false, false, true]) {
      accumulate(...batch());
      lossOf(...batch()).backward();
      accumulate(...batch());
      see(all());
      update(setToNone);
      see(all());
    }
  });
});

test.onEveryBackend("an error in the middle of a step leaves the weights as they were", () => {
  sameBothWays((mode, see) => {
    const { model, optimizer, step } = training(mode);
    step(...batch(2));
    fails(() => step(batch(2)[0], labels([0, 7])), /IndexError: .*7/);
    fails(() => step(randn([2, 5, 4, 4]), labels([0, 1])), /ShapeError: Conv2d "0"/);
    see(model.parameters(), stateOf(optimizer));
    see(step(...batch(2)), model.parameters());
  });
});

test("clipping and a schedule work inside a step", () => {
  sameBothWays((mode, see) => {
    const { model, optimizer, lossOf } = training(mode);
    const schedule = new optim.lrScheduler.ExponentialLR(optimizer, 0.5);
    const step = mode((x: Tensor, y: Tensor) => {
      optimizer.zeroGrad();
      lossOf(x, y).backward();
      const norm = nn.utils.clipGradNorm_(model.parameters(), 0.1);
      optimizer.step();
      schedule.step();
      return norm;
    });
    for (let i = 0; i < 3; i++)
      see(step(...batch()), model.parameters(), optimizer.paramGroups[0].lr);
  });
});

test("two optimizers take turns in one step", () => {
  sameBothWays((mode, see) => {
    const [maker, critic] = [new nn.Linear(2, 3), new nn.Linear(3, 1)];
    const forMaker = new optim.Adam(maker.parameters(), { lr: 0.1 });
    const forCritic = new optim.SGD(critic.parameters(), {
      lr: 0.1,
      momentum: 0.9,
      dampening: 0.5,
    });
    const step = mode((real: Tensor) => {
      const fake = maker.forward(randn([4, 2]));
      forCritic.zeroGrad();
      critic.forward(fake.detach()).sub(critic.forward(real)).tanh().mean().backward();
      forCritic.step();
      critic.requiresGrad_(false);
      forMaker.zeroGrad();
      critic.forward(fake).square().mean().backward();
      forMaker.step();
      critic.requiresGrad_(true);
    });
    for (let i = 0; i < 4; i++) {
      step(randn([4, 3]));
      see([maker, critic].flatMap((model) => [...model.parameters(), ...gradsOf(model)]));
    }
  });
});

test("tied weights, and a compiled function inside another", () => {
  sameBothWays((mode, see) => {
    const [table, head] = [new nn.Embedding(5, 3), new nn.Linear(3, 5)];
    const model = new nn.Sequential(table, new nn.Tanh(), head);
    const forward = mode(model.forward);
    const step = mode((tokens: Tensor) => {
      model.zeroGrad();
      F.crossEntropy(forward(tokens), tokens).backward();
      noGrad(() => model.parameters().forEach((each) => each.sub_(each.grad.mul(0.1))));
    });
    for (let i = 0; i < 4; i++) {
      if (i === 2) head.weight = table.weight;
      step(labels([0, 3, 3]));
      see(model.parameters(), forward(labels([1])));
    }
  });
});

test.onEveryBackend("backward() outside passes through compiled calls", () => {
  sameBothWays((mode, see) => {
    const { model, optimizer, all } = training(mode);
    model.forward = mode(model.forward);
    for (let i = 0; i < 2; i++) {
      const x = batch()[0].requiresGrad_();
      optimizer.zeroGrad();
      model.forward(x.sin()).mul(model.forward(x)).mean().backward();
      optimizer.step();
      see(x.grad, all());
    }
  });
});

test("gradients reach each tensor once, wherever it was made", () => {
  sameBothWays((mode, see) => {
    const w = leaf([1, 2]);
    const outside = w.exp();
    const mixed = mode(() => outside.mul(w).add(w.reshape([2, 1])));
    see(grad(mixed().sum(), w));
    const [made, square] = mode(() => ((x) => [x, x.mul(x).mul(w)])(leaf([3, 4])))();
    see(grad(square.sum(), [made, w]));
    const [used, unused] = [leaf([1]), leaf([2])];
    mode((a: Tensor, b: Tensor) => [a.exp(), b.exp()])(used, unused)[0].backward();
    see(used.grad, unused.grad);
    const steep = leaf([0, 1]);
    see(grad(mode((x: Tensor) => [x.sqrt(), x.mul(3)])(steep)[1].sum(), steep));
    const written = mode((x: Tensor) => x.mul_(2).add_(w).square());
    see(grad(written(leaf([1, 1]).detach()).sum(), w));
  });
});

test("second derivatives, inside and outside", () => {
  sameBothWays((mode, see) => {
    const x = leaf([0.5, 2]);
    const f = (x: Tensor) => x.sin().mul(x).softmax(0).square().sum();
    const curvature = (fn: typeof f, x: Tensor) =>
      grad(grad(fn(x), x, { createGraph: true })[0].square().sum(), x);
    see(curvature(mode(f), x));
    see(mode((x: Tensor) => curvature(f, x))(x));
  });
});

test("backward() inside goes on into what made the inputs", () => {
  sameBothWays((mode, see) => {
    const w = leaf([1, 2]);
    const finish = mode((h: Tensor, _other: Tensor) => h.square().sum().backward());
    const other = w.mul(3);
    other.retainGrad();
    other.sum().backward({ retainGraph: true });
    for (let i = 0; i < 2; i++) finish(w.sin(), other);
    see(w.grad, other.grad);
  });
});

test("a custom gradient is kept", () => {
  class Reversed extends autograd.Function {
    static forward = (_context: FunctionContext, x: Tensor) => x.mul(2);
    static backward = (_context: FunctionContext, g: Tensor) => g.neg();
  }
  const x = leaf([1, 2]);
  compile((x: Tensor) => Reversed.apply(x).sum())(x).backward();
  compile((x: Tensor) => Reversed.apply(x).sum().backward())(x);
  holds(x.grad, [-2, -2]);
});

test("arguments may share memory with each other, and with tensors from outside", () => {
  sameBothWays((mode, see) => {
    const total = ones([2]);
    const bump = mode((a: Tensor, b: Tensor) => a.add_(1).mul(b).add(total.mul_(2)));
    const [x, y] = [tensor([1, 2]), tensor([3, 4])];
    for (const [a, b] of [
      [x, y],
      [x, x],
      [y, y],
      [total, y],
      [x, total.reshape([1, 2])],
      [x, y],
    ])
      see(bump(a, b), x, y, total);
    fails(() => bump(ones([4]).narrow(0, 0, 2), y), /would change only a copy/);

    const w = leaf([1, 2]);
    const optimizer = new optim.SGD([w], { lr: 0.1 });
    const step = mode((a: Tensor, b: Tensor) => {
      optimizer.zeroGrad();
      a.mul(b.sin()).sum().backward();
      optimizer.step();
    });
    const other = leaf([3, 4]);
    for (const [a, b] of [
      [w, other],
      [other, other],
      [w, w],
      [w, other],
    ]) {
      step(a, b);
      see(w, w.grad, other.grad);
    }
  });
});

test("state that a module makes on its first call is kept", () => {
  class Running extends nn.Module {
    total: Tensor | undefined;
    forward(x: Tensor): Tensor {
      return (this.total ??= zeros(x.shape)).add_(x).clone();
    }
  }
  class Calibrated extends nn.Module {
    ready = false;
    scale = ones([]);
    forward(x: Tensor): Tensor {
      if (!this.ready) this.scale.copy_(x.std());
      this.ready = true;
      return x.div(this.scale);
    }
  }
  sameBothWays((mode, see) => {
    for (const module of [new Running(), new Calibrated()]) {
      const forward = mode(module.forward);
      for (let i = 0; i < 4; i++) see(forward(randn([3])));
    }
  });
});

test("a layer that is made on the first call gets its gradient from that call", () => {
  class Late extends nn.Module {
    layer: nn.Linear | undefined;
    forward(x: Tensor): Tensor {
      return (this.layer ??= new nn.Linear(x.size(-1), 2)).forward(x).square().sum();
    }
  }
  sameBothWays((mode, see) => {
    const [inside, outside] = [new Late(), new Late()];
    const [step, forward] = [
      mode((x: Tensor) => inside.forward(x).backward()),
      mode(outside.forward),
    ];
    for (let i = 0; i < 3; i++) {
      step(randn([3]));
      forward(randn([3])).backward();
      see(gradsOf(inside), gradsOf(outside));
    }
  });
});

test("a module's mode counts in any of its methods, and may be set inside", () => {
  class Encoder extends nn.Module {
    encode = (x: Tensor) => F.dropout(x, { p: 0.5, training: this.training });
    forward = this.encode;
  }
  sameBothWays((mode, see) => {
    const model = new Encoder();
    const encode = mode(model.encode);
    const evaluate = mode((x: Tensor) => model.eval().encode(x));
    for (const training of [true, false, true]) {
      model.train(training);
      see(encode(ones([9])), evaluate(ones([9])), model.training);
    }
  });
});

test("anomaly mode looks inside a compiled function", () => {
  const root = compile((x: Tensor) => x.neg().sqrt());
  root(ones([2]));
  assert.throws(() => autograd.detectAnomaly(() => root(ones([2]))), /sqrt made a NaN/);
});

test.run();
