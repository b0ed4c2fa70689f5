// Products of several bands, slabs and blocks, which would take the reference too long. Their
// factors are small whole numbers, so every sum is exact, and (A B) v must equal A (B v).

import { getNumThreads, manualSeed, randint, setNumThreads, type Tensor } from "gradsmith";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { apply, ops } from "../../autograd";
import { BAND_ROWS, BLOCK_DEPTH, SLAB_COLUMNS } from "../../kernels/commands/sizes";
import { nativeInfo, setNativeIsa } from "../../kernels/native";

const { isa: best, isas } = nativeInfo();
const threads = getNumThreads();

test.after.each(() => {
  setNativeIsa(best);
  setNumThreads(threads);
});

const whole = (...shape: number[]): Tensor => randint(9, shape).sub(4).to("float32");
const times = (matrix: Tensor, vector: Tensor): Tensor => matrix.to("float64").mul(vector).sum(1);

const sizes = [
  [BAND_ROWS + 13, SLAB_COLUMNS + 75, BLOCK_DEPTH + 9],
  [3 * BAND_ROWS + 5, 3 * 64, 70],
  [7, 2 * SLAB_COLUMNS + 64, 2 * BLOCK_DEPTH + 1],
  [1, SLAB_COLUMNS + 48, 75],
  [70, 90, 3 * BLOCK_DEPTH + 2],
];

for (const [m, n, k] of sizes) {
  test(`${m} by ${k} times ${k} by ${n} is exact in every layout`, () => {
    manualSeed(0);
    const [a, b, bias, residual] = [whole(m, k), whole(k, n), whole(n), whole(m, n)];
    const [aT, bT] = [a, b].map((factor) => factor.transpose(0, 1));
    const v = randint(1000, [n]).add(1).to("float64");
    const plain = times(a, times(b, v));
    const finished = plain.add(times(residual.add(bias), v));
    const epilogue = { bias: true, residual: true };
    const packed = (weight: Tensor, transposed: boolean): Tensor => {
      const panels = apply(ops.packWeight, [weight], { transposed });
      return apply(ops.packedLinear, [a, panels, bias, residual], { ...epilogue, features: n });
    };
    const layouts: Record<string, [() => Tensor, Tensor]> = {
      NN: [() => a.matmul(b), plain],
      NT: [() => apply(ops.linear, [a, bT, bias, residual], epilogue), finished],
      TN: [() => ops.product(aT, true, b, false), plain],
      TT: [() => ops.product(aT, true, bT, true), plain],
      packed: [() => packed(bT, false), finished],
      "packed from a transpose": [() => packed(b, true), finished],
    };
    for (const [name, [multiply, expected]] of Object.entries(layouts)) {
      for (const [isa, count] of [
        ...isas.map((each) => [each, 2] as const),
        [best, 1],
        [best, 3],
      ] as const) {
        setNativeIsa(isa);
        setNumThreads(count);
        const wrong = times(multiply(), v).ne(expected).sum().item();
        assert.is(Number(wrong), 0, `${name} with ${isa} on ${count} threads`);
      }
    }
  });
}

test.run();
