// Laws that PyTorch's semantics obey, on shapes and geometries that no fixture lists.

import fc from "fast-check";
import { cat, F, ones, stack, type DType, type Tensor } from "gradsmith";
import { suite } from "uvu";
import * as assert from "uvu/assert";
import { checkDerivatives } from "./harness/gradients";
import { assertSame, between, counting, lawsOf, leaf, pair, shapes, withDim } from "./harness/laws";

const test = suite("PyTorch: laws");
const law = lawsOf(test);

/** A shape that broadcasts to `shape`. */
const partOf = (shape: number[]) =>
  fc
    .tuple(between(0, shape.length), ...shape.map((size) => fc.constantFrom(size, 1)))
    .map(([dropped, ...sizes]) => sizes.slice(dropped));

law(
  "broadcasting is expanding, and its gradient is sumToSize",
  shapes.chain((shape) => fc.tuple(partOf(shape), partOf(shape))),
  (operands) => {
    const [a, b] = operands.map((shape) => counting(shape).detach().requiresGrad_());
    const y = a.mul(b);
    assertSame(y, b.expand(y.shape).mul(a.expand(y.shape)));
    y.sum().backward();
    assertSame(a.grad, b.expand(y.shape).sumToSize(a.shape));
  },
);

const dtypes: DType[] = ["bool", "uint8", "int8", "int32", "int64", "float32", "float64"];
const dtype = fc.constantFrom(...dtypes);

law("promotion is commutative and associative", fc.tuple(dtype, dtype, dtype), (three) => {
  const [a, b, c] = three.map((each) => ones([2], { dtype: each }));
  assertSame(a.mul(b), b.mul(a));
  assertSame(a.mul(b).mul(c), a.mul(b.mul(c)));
  assert.is(cat([a, b, c]).dtype, a.mul(b).mul(c).dtype);
});

law(
  "the inverse permutation, and a reshape back, restore a tensor",
  shapes.chain((shape) =>
    fc.tuple(
      fc.constant(shape),
      fc.shuffledSubarray([...shape.keys()], { minLength: shape.length }),
    ),
  ),
  ([shape, order]) => {
    const x = counting(shape);
    const permuted = x.permute(order);
    const inverse = order.map((_, dim) => order.indexOf(dim));
    assertSame(permuted.flatten().reshape(permuted.shape).permute(inverse), x);
  },
);

law("cat joins what slice splits", fc.tuple(withDim, between(-5, 5)), ([{ shape, dim }, cut]) => {
  const x = counting(shape);
  assertSame(cat([x.slice(dim, 0, cut), x.slice(dim, cut)], dim), x);
});

law("stack joins what select splits", withDim, ({ shape, dim }) => {
  const x = counting(shape.with(dim, shape.at(dim) + 1));
  const parts = Array.from({ length: x.size(dim) }, (_, index) => x.select(dim, index));
  assertSame(stack(parts, dim), x);
});

const windows = fc.record({
  taps: pair(1, 3),
  stride: pair(1, 3),
  dilation: pair(1, 2),
  padding: pair(0, 2),
  slack: pair(0, 3),
});

/** An image that the window fits in. */
const imageFor = ({ taps, dilation, slack }, channels: number) =>
  leaf([1, channels, ...taps.map((count, dim) => (count - 1) * dilation[dim] + 1 + slack[dim])]);

law(
  "convolution passes gradcheck twice over",
  fc.tuple(windows, between(1, 2), pair(1, 2)),
  ([window, groups, [inputs, outputs]]) => {
    const { taps, stride, dilation, padding } = window;
    const weight = leaf([outputs * groups, inputs, ...taps]);
    checkDerivatives(
      (x, w, bias) => [F.conv2d(x, w, bias, { stride, dilation, padding, groups })],
      [imageFor(window, inputs * groups), weight, leaf([outputs * groups])],
      2,
    );
  },
);

law(
  "pooling passes gradcheck twice over",
  fc.tuple(windows, fc.boolean(), fc.boolean(), pair(1, 5)),
  ([window, ceilMode, countIncludePad, outputSize]) => {
    const { taps, stride, dilation } = window;
    const padding = window.padding.map((amount, dim) => Math.min(amount, taps[dim] >> 1));
    const pools = (x: Tensor) => [
      F.maxPool2d(x, taps, { stride, padding, ceilMode, dilation }),
      F.avgPool2d(x, taps, { stride, padding, ceilMode, countIncludePad }),
      F.adaptiveAvgPool2d(x, outputSize),
    ];
    checkDerivatives(pools, [imageFor(window, 3)], 2);
  },
);

test.run();
