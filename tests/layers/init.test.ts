// The initialisers draw from the distributions that they name.

import { eye, manualSeed, nn, zeros, type Tensor } from "gradsmith";
import { suite } from "uvu";
import * as assert from "uvu/assert";
import { fails, holds, wrong } from "../autograd/support";

const test = suite("nn.init");
const { init } = nn;

test.before.each(() => manualSeed(0));

/** It has a fan-in of 200 and a fan-out of 500. */
const weight = () => new nn.Parameter(zeros([100, 40, 5]));

/** Within four standard errors, for 20,000 draws. */
function hasMoments(x: Tensor, mean: number, std: number) {
  const found = [x.mean().item(), x.std().item()];
  assert.ok(
    Math.abs(found[0] - mean) < 0.03 * std && Math.abs(found[1] - std) < 0.04 * std,
    `${found}`,
  );
}

test("Xavier and Kaiming scale by the fans and the gain", () => {
  for (const [uniform, normal, options, std] of [
    [init.xavierUniform_, init.xavierNormal_, { gain: 2 }, 2 * Math.sqrt(2 / 700)],
    [init.kaimingUniform_, init.kaimingNormal_, {}, Math.sqrt(2 / 200)],
    [init.kaimingUniform_, init.kaimingNormal_, { a: 2 }, Math.sqrt(2 / 5 / 200)],
    [
      init.kaimingUniform_,
      init.kaimingNormal_,
      { mode: "fanOut", nonlinearity: "tanh" },
      5 / 3 / Math.sqrt(500),
    ],
  ] as const) {
    const [flat, bell] = [uniform, normal].map((fill) => fill(weight(), wrong(options)));
    hasMoments(flat, 0, std);
    hasMoments(bell, 0, std);
    assert.ok(flat.abs().max().item() < 1.7321 * std && bell.abs().max().item() > 3 * std);
    assert.ok(flat.requiresGrad && flat.isLeaf);
  }
});

test("plain distributions and constants", () => {
  hasMoments(init.uniform_(weight(), { a: 1, b: 4 }), 2.5, Math.sqrt(9 / 12));
  hasMoments(init.normal_(weight(), { mean: -1, std: 3 }), -1, 3);
  const small = new nn.Parameter(zeros([1, 2]));
  holds(init.constant_(small, 3), [[3, 3]]);
  holds(init.eye_(small), [[1, 0]]);
  holds(init.ones_(small), [[1, 1]]);
  holds(init.zeros_(small), [[0, 0]]);
  assert.equal(init.kaimingNormal_(zeros([2, 0])).shape, [2, 0]);
});

test("truncNormal_ has the moments of the density between its bounds, also far out", () => {
  for (const [a, b] of [
    [-2, 2],
    [-0.5, 1],
    [0, 3],
    [-9, -8],
  ]) {
    const grid = Array.from({ length: 2000 }, (_, i) => a + ((i + 0.5) * (b - a)) / 2000);
    const [mass, first, second] = [0, 1, 2].map((power) =>
      grid.reduce((sum, z) => sum + z ** power * Math.exp((-z * z) / 2), 0),
    );
    const options = { mean: 1, std: 2, a: 1 + 2 * a, b: 1 + 2 * b };
    const z = init.truncNormal_(weight(), options).sub(1).div(2);
    hasMoments(z, first / mass, Math.sqrt(second / mass - (first / mass) ** 2));
    assert.ok(z.min().item() >= a && z.max().item() <= b);
  }
});

test("orthogonal_ makes the rows orthonormal, or the columns if they are fewer", () => {
  for (const shape of [
    [4, 3, 2],
    [6, 4],
    [4, 4],
  ]) {
    const matrix = init.orthogonal_(zeros(shape), { gain: 2 }).flatten(1);
    const wide = shape[0] > 4 ? matrix.t() : matrix;
    assert.ok(wide.matmul(wide.t()).allclose(eye(4).mul(4), { atol: 1e-5 }));
  }
});

test("bad arguments", () => {
  fails(() => init.xavierNormal_(zeros([3])), /xavierNormal_ expects a weight \[out, in, \.\.\.\]/);
  fails(() => init.orthogonal_(zeros([2, 2], { dtype: "int32" })), /orthogonal_ expects float32/);
  fails(() => init.kaimingNormal_(weight(), wrong({ mode: "fan_in" })), /one of "fanIn", "fanOut"/);
  fails(() => init.calculateGain(wrong("gelu")), /nonlinearity to be one of/);
  fails(() => init.truncNormal_(weight(), { std: 0 }), /a positive std/);
  fails(() => init.uniform_(weight(), { a: 2 }), /b to be a number of at least 2/);
  fails(() => init.zeros_(wrong(null)), /zeros_ expects its first argument to be a tensor/);
});

test.run();
