// What eager code keeps between calls: the panels of weights, and the size of a training step.

import {
  F,
  getNumThreads,
  manualSeed,
  noGrad,
  profile,
  randn,
  setNumThreads,
  type Tensor,
} from "gradsmith";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { countAllocation, endStep } from "../../autograd/tape/pacing";
import { nativeBackend } from "../../kernels/native";

test.before.each(() => manualSeed(0));

const kernelsOf = (run: () => unknown): string =>
  profile(run)
    .events.map(({ kernel }) => kernel)
    .join(" ");

test("a weight is packed on its second use, and gives the same bits", () => {
  const threads = getNumThreads();
  for (const [rows, count] of [
    [4, 1],
    [6, 2],
    [31, 3],
  ]) {
    setNumThreads(count);
    const [x, matrix, weight, bias] = [[rows, 800], [800, 100], [100, 800], [100]].map((shape) =>
      randn(shape),
    );
    for (const product of [() => x.matmul(matrix), () => F.linear(x, weight, bias)]) {
      const results: Tensor[] = [];
      const kernels = kernelsOf(() => results.push(product(), product(), product()));
      assert.match(kernels, /^(matmul|linear) packWeight packedLinear packedLinear$/);
      assert.equal(results[2].data(), results[0].data());
    }
  }
  setNumThreads(threads);
});

test("panels follow a write, an array that is handed out, and another reading of the storage", () => {
  const [x, weight] = [randn([5, 256]), randn([256, 256])];
  const check = (product: (w: Tensor) => Tensor) => {
    for (let i = 0; i < 3; i++)
      assert.equal(product(weight).data(), product(weight.clone()).data());
  };
  check((w) => x.matmul(w));
  check((w) => F.linear(x, w));
  check((w) => x.reshape([10, 128]).matmul(w.reshape([128, 512])));
  weight.flatten().mul_(2);
  assert.is(weight.storage.derived, null);
  check((w) => x.matmul(w));
  const values = weight.data();
  check((w) => x.matmul(w));
  values.fill(1);
  check((w) => x.matmul(w));
});

test("a weight that trains, or is frozen in a model that does, has no second copy", () => {
  for (const isFrozen of [false, true]) {
    const [x, weight] = [
      randn([5, 256]).requiresGrad_(),
      randn([256, 256]).requiresGrad_(!isFrozen),
    ];
    const infer = () => kernelsOf(() => noGrad(() => [x.matmul(weight), x.matmul(weight)]));
    assert.match(infer(), "packedLinear");
    x.matmul(weight).sum().backward();
    assert.is(infer(), "matmul matmul");
    assert.is(weight.storage.derived, null);
  }
});

test("a step that follows a large one announces its memory once, and gives back what is left", () => {
  const { announceMemory } = nativeBackend;
  const step = (...megabytes: number[]): number[] => {
    const announced: number[] = [];
    nativeBackend.announceMemory = (bytes) => announced.push(bytes / 2 ** 20);
    for (const each of megabytes) countAllocation(each * 2 ** 20);
    endStep();
    nativeBackend.announceMemory = announceMemory;
    return announced;
  };
  endStep();
  step(10);
  assert.equal(step(50, 50), []);
  assert.equal(step(30, 60, 30), [100, 70, 10, 0]);
  assert.equal(step(5), [120, 115, 0]);
  assert.equal(step(5), []);
});

test.run();
