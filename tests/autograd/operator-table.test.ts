// Every gradient in the operator table passes gradcheck. A new operator fails here until it has a
// formula below that reaches it.

import { cat, F, manualSeed, nn, ones, rand, type Shape, type Tensor } from "gradsmith";
import { suite } from "uvu";
import * as assert from "uvu/assert";
import { apply, opTable, type Op } from "../../autograd";
import { binaryFunctions, floatFunctions, unaryFunctions } from "../../kernels/elementwise";
import { checkDerivatives } from "../pytorch/harness/gradients";
import { labels } from "./support";

const test = suite("operator table");

/** These have no gradient to check: the last leaves float64, and the others refuse. */
const exempt = ["customGradient", "int8Linear", "int8Conv", "cast"];

type Formula = [fn: (...inputs: Tensor[]) => Tensor, ...shapes: Shape[]];

const matrix = [2, 3];
const image = [1, 2, 3, 3];
const sequence = [1, 3, 2];
const index = labels([
  [2, 0],
  [1, 0],
]);
const opNamed = (name: string) => opTable.get(name) as Op;

function recurrent(): Formula {
  const lstm = new nn.LSTM(2, 2).to("float64");
  return [(x) => lstm.forward(x)[0], [3, 1, 2]];
}

const formulas = (): Formula[] => [
  ...[...floatFunctions, ...unaryFunctions].map((name): Formula => [
    (x) => apply(opNamed(name), [name === "acosh" ? x.add(1) : x]),
    [2],
  ]),
  ...binaryFunctions.map((name): Formula => [(a, b) => apply(opNamed(name), [a, b]), [2], [2, 1]]),
  [(x, y) => x.where(x.gt(0.5), y).rsqrt(), matrix, [3]],
  [(x) => cat([x.t().clone().flatten(), x.flatten().slice(0, 1, 5, 2)]).expand([2, 8]), matrix],
  [(x, y) => x.sliceScatter(y, { start: 1 }), matrix, [1, 3]],
  [(x, y) => x.scatter(1, index, y).gather(1, index), matrix, [2, 2]],
  [(x) => x.indexSelect(1, index.flatten()), matrix],
  ...["sum", "mean", "prod", "amax", "amin", "cumsum", "cumprod", "softmax", "logSoftmax"].map(
    (name): Formula => [(x) => x[name](1), matrix],
  ),
  [(x) => F.crossEntropy(x, labels([2, 0])), matrix],
  [(a, b) => a.matmul(b), matrix, [3, 2]],
  [(x, weight) => F.linear(x, weight), matrix, matrix],
  [(x, weight) => F.conv2d(x, weight), image, [2, 2, 2, 2]],
  [(x) => F.maxPool2d(x, 2), image],
  [(x) => F.avgPool2d(x, 2), image],
  [(x, weight) => F.layerNorm(x, 3, { weight }), matrix, [3]],
  [(x, weight, bias) => F.groupNorm(x, 2, { weight, bias }), [2, 4, 8], [4], [4]],
  [(x, weight) => F.rmsNorm(x, 3, { weight }), matrix, [3]],
  [(x, weight) => F.batchNorm(x, null, null, { weight, training: true }), image, [2]],
  [(x) => F.batchNorm(x, ones([2]).to(x.dtype), ones([2]).to(x.dtype)), image],
  [(q, k, v) => F.scaledDotProductAttention(q, k, v), sequence, sequence, sequence],
  [(x) => new nn.RotaryEmbedding(4).forward(x), [3, 4]],
  recurrent(),
  [(x) => apply(opNamed("barrier"), [x], { depth: 1 }).sin(), matrix],
];

/** The member that gives an operator its gradient, if it has one. */
const ruleOf = (op: Op) => (["grad", "gradOfAll", "decompose"] as const).find((key) => op[key]);

test("every differentiable operator passes gradcheck, to the second order", () => {
  const originals = [...opTable.values()].filter(ruleOf).map((op) => ({ ...op }));
  const unchecked = new Set(originals.map(({ name }) => name));
  for (const op of originals) {
    const rule = ruleOf(op);
    const watched = (...args: unknown[]) => {
      unchecked.delete(op.name);
      return Reflect.apply(op[rule], op, args);
    };
    Object.assign(opNamed(op.name), { [rule]: watched });
  }
  try {
    manualSeed(0);
    for (const [fn, ...shapes] of formulas()) {
      const inputs = shapes.map((shape) => rand(shape, { dtype: "float64" }).mul(0.8).add(0.1));
      const leaves = inputs.map((x) => x.requiresGrad_());
      checkDerivatives((...args) => [fn(...args)], leaves, 2);
    }
  } finally {
    for (const op of originals) Object.assign(opNamed(op.name), op);
  }
  assert.equal([...unchecked].sort(), [...exempt].sort());
});

test.run();
