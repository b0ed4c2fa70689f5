// Products of a quantized input with int8 weights. Their sums are whole numbers, which float64 holds.

import type { Kernels, NdArray } from "../backend";
import type { Epilogue } from "../signatures";
import { sizeOf } from "../base/shape";
import { allocate, doublesOf, floatsOf } from "./arrays";
import { finishProduct } from "./product";

type Product = (factors: NdArray[], sums: NdArray[]) => unknown;

function multiply(
  product: Product,
  inputs: readonly NdArray[],
  y: NdArray,
  attrs: Epilogue,
  inner: number,
): void {
  const [x, weight, scales, scale, zero, ...rest] = inputs;
  const [step, origin] = [Number(scale.values[0]), Number(zero.values[0])];
  const levelOf = (value: number): number => {
    const steps = Math.fround(value / step);
    const even = Math.abs(steps % 1) === 0.5 ? 2 * Math.round(steps / 2) : Math.round(steps);
    return even > -origin ? Math.min(even, 255 - origin) : -origin;
  };
  const sums = allocate(y.shape, "float64");
  const wide = (array: NdArray, values: Float64Array): NdArray => ({
    ...array,
    dtype: "float64",
    values,
  });
  product([wide(x, doublesOf(x).map(levelOf)), wide(weight, doublesOf(weight))], [sums]);
  const units = floatsOf(scales).map((each) => each * step);
  const scaled = doublesOf(sums).map((sum, i) =>
    Math.fround(Math.fround(sum) * units[Math.floor(i / inner) % units.length]),
  );
  finishProduct(y, scaled, [x, weight, ...rest], attrs, inner);
}

/** The int8 kernels, from the float ones of the same sums. */
export function int8Kernels({
  linear,
  conv,
}: Pick<Kernels, "linear" | "conv">): Pick<Kernels, "int8Linear" | "int8Conv"> {
  const plain = { bias: false, residual: false, activation: undefined };
  return {
    int8Linear: (inputs, [y], attrs) =>
      multiply((...arrays) => linear(...arrays, plain), inputs, y, attrs, 1),
    int8Conv: (inputs, [y], attrs) =>
      multiply(
        (...arrays) => conv(...arrays, { ...attrs, ...plain }),
        inputs,
        y,
        attrs,
        sizeOf(y.shape, 2),
      ),
  };
}
