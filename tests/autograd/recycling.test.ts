// A backward pass reuses the memory of large temporaries, but never of one that anybody can see.

import fc from "fast-check";
import { autograd, grad, manualSeed, randn, type Tensor } from "gradsmith";
import { suite } from "uvu";
import * as assert from "uvu/assert";

const test = suite("recycling");

const kept: [given: Tensor, copy: Tensor][] = [];

class Keeping extends autograd.Function {
  static forward(_context, x: Tensor) {
    return x.clone();
  }
  static backward(_context, g: Tensor) {
    kept.push([g, g.detach().clone()]);
    return g;
  }
}

const steps: ((a: Tensor, b: Tensor) => Tensor)[] = [
  (a, b) => a.add(b),
  (a, b) => a.mul(b).tanh(),
  (a, b) => a.sub(b.t()),
  (a) => a.flatten().sin().reshape(a.shape),
  (a, b) => a.mul(b.mean(0)),
  (a) => Keeping.apply(a),
];

test("gradients equal those of a recorded pass, which reuses nothing", () => {
  const choices = fc.tuple(fc.nat(steps.length - 1), fc.nat(20), fc.nat(20));
  const property = fc.property(fc.array(choices, { minLength: 4, maxLength: 14 }), (program) => {
    manualSeed(0);
    const values = [randn([96, 96]).requiresGrad_()];
    for (const [step, a, b] of program) {
      values.push(steps[step](values.at(-1 - (a % 2)) ?? values[0], values[b % values.length]));
    }
    const [loss, wanted] = [values.at(-1).square().sum(), [values[0], values[2]]];
    const expected = grad(loss, wanted, { createGraph: true, allowUnused: true });
    grad(loss, wanted, { allowUnused: true }).forEach((g, i) => assert.ok(g.equal(expected[i])));
    for (const [given, copy] of kept.splice(0)) assert.ok(given.equal(copy));
  });
  fc.assert(property, { seed: 1, numRuns: 60 });
});

test.run();
