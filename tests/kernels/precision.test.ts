// Inputs on which careless float32 arithmetic loses every digit. float64 gives the right values.

import {
  arange,
  cat,
  compile,
  F,
  full,
  grad,
  manualSeed,
  randn,
  setBackend,
  tensor,
  zeros,
  type Tensor,
} from "gradsmith";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { nativeInfo, setNativeIsa } from "../../kernels/native";

type Fn = (x: Tensor) => Tensor;

const { isa: best, isas } = nativeInfo();

test.before.each(() => manualSeed(0));
test.after.each(async () => {
  await setBackend("native");
  setNativeIsa(best);
});

const largest = (x: Tensor) => x.abs().max().item() as number;
const errorOf = (fn: Fn, x: Tensor) => largest(fn(x).sub(fn(x.to("float64"))));

const batchNorm: Fn = (x) => F.batchNorm(x, null, null, { training: true });
const rowNorms: Fn[] = [
  (x) => F.layerNorm(x, x.size(2)),
  (x) => F.layerNorm(x, x.shape.slice(1)),
  (x) => F.groupNorm(x, 2),
  (x) => F.groupNorm(x.transpose(1, 2), 1),
  (x) => F.instanceNorm(x),
  (x) => F.zScore(x, { dim: 2 }),
];
const batchNorms: Fn[] = [batchNorm, (x) => batchNorm(x.reshape([-1, 4]))];
const spreads: Fn[] = [(x) => x.std(2), (x) => x.std([0, 2]), (x) => x.std(), (x) => x.var(2)];

for (const target of [...isas, "wasm", "reference"]) {
  const select = () => (isas.includes(target) ? setNativeIsa(target) : setBackend(target));

  test(`equal values have no spread, and normalise to zero (${target})`, async () => {
    await select();
    for (const dtype of ["float32", "float64"] as const) {
      for (const value of [0.1, 100.1, -1013.3, 12345.678, 1.1e30]) {
        for (const length of [7, 784, 5001]) {
          const x = full([2, 4, length], value, { dtype });
          for (const fn of [...rowNorms, ...batchNorms, ...spreads])
            assert.is(largest(fn(x)), 0, `${fn} of ${length} times ${value} in ${dtype}`);
        }
      }
    }
  });

  test(`values far from zero keep the digits of their spread (${target})`, async () => {
    await select();
    for (const offset of [1e3, -1e5]) {
      const x = randn([2, 4, 3001]).add(offset);
      for (const fn of [...rowNorms, ...spreads])
        assert.ok(errorOf(fn, x) < 1e-5, `${fn} near ${offset} is off by ${errorOf(fn, x)}`);
      // BatchNorm keeps its mean as a float32, as PyTorch does.
      for (const fn of batchNorms)
        assert.ok(errorOf(fn, x) < Math.abs(offset) * 2 ** -24, `${fn} near ${offset}`);
    }
  });

  test(`an outlier in the first place leaves the mean accurate (${target})`, async () => {
    await select();
    const x = randn([1, 1, 200_000]);
    x.data()[0] = 1e6;
    for (const fn of [rowNorms[0], batchNorm])
      assert.ok(errorOf((t) => fn(t).slice(2, 1, 200_000), x) < 1e-8, String(fn));
  });
}

test("gradients of values far from zero are accurate, compiled and in a graph too", () => {
  const [x, weights] = [randn([2, 4, 301]).add(1e4), randn([2, 4, 301])];
  for (const fn of [...rowNorms, ...spreads]) {
    const gradient = (createGraph: boolean) => (input: Tensor) => {
      const leaf = input.detach().requiresGrad_();
      const y = fn(leaf).flatten();
      const loss = y.mul(weights.flatten().slice(0, 0, y.numel()).to(y.dtype)).sum();
      return grad(loss, [leaf], { createGraph })[0];
    };
    for (const each of [gradient(false), gradient(true), compile(gradient(false))])
      assert.ok(errorOf(each, x) < 1e-5, `${fn} is off by ${errorOf(each, x)}`);
  }
});

for (const isa of isas) {
  test(`sin and cos keep their digits at any size, and next to their zeros (${isa})`, () => {
    setNativeIsa(isa);
    const sizes = [1e-20, 1e-3, 1, 30, 1e3, 1e5, 1e6, 1e9, 1e30];
    const quarters = arange(-700_000, 700_000, { step: 7 })
      .to("float64")
      .mul(Math.PI / 2);
    const x = cat([randn([2000, 1]).mul(tensor(sizes)).flatten(), quarters.to("float32")]);
    for (const name of ["sin", "cos"] as const) {
      const exact = x.to("float64")[name]();
      const error = largest(
        x[name]()
          .sub(exact)
          .div(exact.abs().clamp({ min: 1e-30 })),
      );
      assert.ok(error < 2 ** -22, `${name} is off by ${error}`);
    }
    const special = tensor([0, -0, Infinity, -Infinity, NaN]);
    assert.ok([0, -0, NaN, NaN, NaN].every((y, i) => Object.is(special.sin().data()[i], y)));
    assert.ok([1, 1, NaN, NaN, NaN].every((y, i) => Object.is(special.cos().data()[i], y)));
  });

  test(`max pooling gives the same values where nothing reads its indices (${isa})`, () => {
    setNativeIsa(isa);
    for (const [width, kernel, options] of [
      [55, 3, { stride: 2, padding: 1 }],
      [32, 2, {}],
      [37, 3, { stride: 2, ceilMode: true }],
      [20, 5, { stride: 1, padding: 2 }],
      [130, 3, { stride: 3, dilation: 2, padding: 1, ceilMode: true }],
      [1100, 2, {}],
    ] as const) {
      const noise = randn([2, 3, 23, width]);
      const x = noise.sub(2).maskedFill(noise.gt(2.7), NaN).maskedFill(noise.lt(-1), -Infinity);
      const pool: Fn = (input) => F.maxPool2d(input, kernel, options);
      assert.equal(compile(pool)(x).data().join(), pool(x).data().join(), `${width} wide`);
    }
  });

  test(`an outlier spoils no output of a 3x3 convolution outside its window (${isa})`, () => {
    setNativeIsa(isa);
    const weight = randn([32, 32, 3, 3]).mul(0.06);
    const conv = (x: Tensor, w = weight.to(x.dtype)) => F.conv2d(x, w, null, { padding: 1 });
    for (const [outlier, row, column] of [
      [-1e9, 9, 10],
      [1e5, 0, 23],
      [-1e4, 23, 0],
    ]) {
      const spike = zeros([2, 32, 24, 24]);
      spike.data()[((32 + 31) * 24 + row) * 24 + column] = outlier;
      const isNear = F.maxPool2d(spike.abs().amax(1, { keepDim: true }), 3, {
        stride: 1,
        padding: 1,
      }).gt(0);
      const outside = (y: Tensor) => y.maskedFill(isNear, 0);
      const dy = outside(randn(spike.shape));
      const results: Record<string, Fn> = {
        output: (x) => outside(conv(x)),
        "input's gradient": (g) => {
          const x = zeros(g.shape, { dtype: g.dtype, requiresGrad: true });
          return outside(grad(conv(x).mul(g).sum(), [x])[0]);
        },
        "weight's gradient": (x) => {
          const w = weight.to(x.dtype).detach().requiresGrad_();
          return grad(conv(x, w).mul(dy).sum(), [w])[0].div(30);
        },
      };
      for (const [name, fn] of Object.entries(results)) {
        const error = errorOf(fn, randn(spike.shape).add(spike));
        assert.ok(error < 2e-5, `with ${outlier}, the ${name} is off by ${error}`);
      }
    }
  });
}

test.run();
