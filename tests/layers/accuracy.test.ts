// F.accuracy with labels that the loss ignores.

import { compile, evaluate, F, nn, tensor, type Tensor } from "gradsmith";
import { suite } from "uvu";
import * as assert from "uvu/assert";
import { fails, holds, labels } from "../autograd/support";

const test = suite("accuracy");

/** It predicts 1, 0, 0, 0. */
const scores = tensor([0, 1, 1, 0, 1, 0, 1, 0], { shape: [4, 2] });

test("ignored labels count neither way, compiled or not", () => {
  for (const accuracy of [F.accuracy, compile(F.accuracy)]) {
    holds(accuracy(scores, labels([1, 1, -100, -100])), 0.5);
    assert.ok(Number.isNaN(accuracy(scores, labels([-100, -100, -100, -100])).item()));
  }
  holds(F.accuracy(scores, labels([1, 1, 0, 0]), { ignoreIndex: 0 }), 0.5);
  holds(F.accuracy(scores, tensor([1, 255, 255, 0], { dtype: "uint8" }), { ignoreIndex: 255 }), 1);
  fails(() => F.accuracy(scores, labels([1, 0, 0, -1])), /label -1 is out of range for 2 classes/);
});

test("evaluate gives the share of all labels that count, given their number", async () => {
  const targets = [
    [1, 0, 0, 1],
    [0, -100, -100, -100],
    [-100, -100, -100, -100],
  ];
  const batches = targets.map((target): [Tensor, Tensor] => [scores, labels(target)]);
  const { accuracy } = await evaluate(new nn.Identity(), batches, F.crossEntropy, {
    metrics: { accuracy: F.accuracy },
    batchWeight: ([, target]) => target.ne(-100).sum().item(),
  });
  assert.is(accuracy, 3 / 5);
});

test.run();
