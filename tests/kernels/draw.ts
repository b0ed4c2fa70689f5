// The random choices that make up a case. fast-check shrinks each towards its simplest option.

import fc from "fast-check";
import type { NdArray } from "../../kernels/backend";
import { bytesOf, isFloat, type DType, type TypedArray } from "../../kernels/base/dtype";
import { allocate, narrow, wideZeros } from "../../kernels/reference/arrays";
import { sizeOf, type Shape } from "../../kernels/base/shape";

export const floats: DType[] = ["float32", "float64"];
export const integers: DType[] = ["int32", "int64", "int8", "uint8"];
export const numbers: DType[] = [...floats, ...integers];
export const allDTypes: DType[] = [...numbers, "bool"];

/** Around the vector widths 4, 8 and 16, and the 6 by 64 tile of a matrix product. */
const edgeSizes = [
  1, 2, 3, 4, 5, 6, 7, 8, 9, 11, 12, 13, 15, 16, 17, 31, 32, 33, 63, 64, 65, 127, 129,
];
const nonFinite = [NaN, Infinity, -Infinity];

// Ties, signed zeros, the ends of each range, and where exp overflows and underflows.
// prettier-ignore
const hardFloats = [
  ...nonFinite, 0, -0, 1, -1, 0.5, -0.5, 1.5, 2.5, -2.5, 2, 3, -3, 0.49999997, 1e-8, -1e-8, 1e-30,
  1e-40, 1e-310, 20, -20, 87, 88.7, 89, -87, -104, 709, 710, -746, 255, 256, -129, 2 ** 23 + 1,
  2 ** 31, -(2 ** 31), 2 ** 32 + 512, 2 ** 63, -(2 ** 63), 1e19, 3e38, -3e38, 1e308,
];
// prettier-ignore
const hardIntegers = [
  0n, 1n, -1n, 2n, 127n, -128n, 255n, 2n ** 24n + 1n, 2n ** 31n - 1n, -(2n ** 31n), 2n ** 53n + 1n,
  2n ** 60n + 2n ** 36n + 1n, 2n ** 63n - 1n, -(2n ** 63n),
];

/**
 * `finite` and `nonFinite` keep to magnitudes that no sum overflows with, so that a result does not
 * depend on the order of its terms. Only some cases get what the last two allow.
 */
export type Values = "finite" | "nonFinite" | "extreme";

const integerBetween = (min: number, max: number) => fc.integer({ min, max });

/** x86 makes NaNs with the sign bit set, and JavaScript makes them without. */
function negateNaNs(values: TypedArray): void {
  const bytes = bytesOf(values);
  for (let i = 0; i < values.length; i++) {
    if (Number.isNaN(values[i])) bytes[(i + 1) * values.BYTES_PER_ELEMENT - 1] |= 0x80;
  }
}

export class Draw {
  /** Large enough to be split into blocks and among threads. */
  readonly isLarge: boolean;
  private readonly isHard: boolean;
  private wantsEmpty: boolean;
  private state: number;

  constructor(private readonly generate: fc.GeneratorValue) {
    this.isLarge = this.oneIn(10);
    this.isHard = this.oneIn(3);
    this.wantsEmpty = this.oneIn(10);
    this.state = Math.imul(this.int(1, 2 ** 20), 0x9e3779b1);
  }

  int(min: number, max: number): number {
    return this.generate(integerBetween, min, max);
  }

  oneIn(count: number): boolean {
    return this.int(1, count) === count;
  }

  bool(): boolean {
    return this.oneIn(2);
  }

  pick<Option>(options: readonly Option[]): Option {
    return options[this.int(0, options.length - 1)];
  }

  /** Half the time float32, which has the most code behind it. */
  dtype(options = floats): DType {
    return options.length > 2 && options.includes("float32") && !this.bool()
      ? "float32"
      : this.pick(options === floats ? ["float32", ...floats] : options);
  }

  size(max = Infinity): number {
    return this.pick(edgeSizes.filter((size) => size <= Math.max(max, 1)));
  }

  /** `size`, or now and then 0. */
  orEmpty(size: number): number {
    if (!this.wantsEmpty || !this.bool()) return size;
    this.wantsEmpty = false;
    return 0;
  }

  permutation(length: number): number[] {
    const left = Array.from({ length }, (_, i) => i);
    return Array.from({ length }, () => left.splice(this.int(0, left.length - 1), 1)[0]);
  }

  /** A shape with elements: up to 600, or tens of thousands in a large case. */
  shape(minRank = 0, maxRank = 4): number[] {
    const shape = new Array<number>(this.int(minRank, maxRank)).fill(1);
    const order = this.permutation(shape.length);
    const budget = this.isLarge ? this.int(20_000, 80_000) : 600;
    order.forEach((dim, i) => {
      const room = budget / sizeOf(shape);
      const left = order.length - i;
      shape[dim] = this.isLarge && left === 1 ? Math.ceil(room) : this.size(room / 2 ** (left - 1));
    });
    return shape;
  }

  /** A shape that broadcasts to `shape`. */
  broadcastable(shape: Shape): number[] {
    const kind = this.pick(["same", "same", "some", "some", "scalar"]);
    if (kind !== "some") return kind === "same" ? [...shape] : [];
    return shape.map((size) => (this.bool() ? 1 : size)).slice(this.int(0, shape.length >> 1));
  }

  /** Uniform on [0, 1). Elements come from one seed, which keeps shrinking quick. */
  random(): number {
    this.state ^= this.state << 13;
    this.state ^= this.state >>> 17;
    this.state ^= this.state << 5;
    return (this.state >>> 0) / 2 ** 32;
  }

  /** An array whose elements come from `element`. */
  filled(shape: Shape, dtype: DType, element: (index: number) => number | bigint): NdArray {
    const x = allocate(shape, dtype);
    const values = wideZeros(dtype, x.values.length);
    if (values instanceof Float64Array) {
      for (let i = 0; i < values.length; i++) values[i] = Number(element(i));
    } else {
      for (let i = 0; i < values.length; i++) values[i] = BigInt(element(i));
    }
    narrow(x, values);
    return x;
  }

  between(shape: Shape, dtype: DType, low: number, high: number): NdArray {
    return this.filled(shape, dtype, () => low + (high - low) * this.random());
  }

  array(shape: Shape, dtype: DType, allowed: Values = "nonFinite"): NdArray {
    if (dtype === "bool") return this.filled(shape, dtype, () => Number(this.random() < 0.5));
    const isExtreme = this.isHard && allowed === "extreme";
    const spread = this.pick(allowed === "extreme" ? [1, 4, 30] : [1, 4]);
    const isWhole = !isFloat(dtype) || this.oneIn(5);
    const hard = !isFloat(dtype) ? hardIntegers : isExtreme ? hardFloats : nonFinite;
    // One NaN spoils a whole sum, so most sums should be left without one.
    let share = isExtreme || !isFloat(dtype) ? 0.4 : Math.min(0.2, 1.5 / sizeOf(shape));
    if (!this.isHard || allowed === "finite") share = 0;
    const x = this.filled(shape, dtype, () => {
      if (this.random() < share) return hard[Math.floor(this.random() * hard.length)];
      const value = (2 * this.random() - 1 + this.random() * 2 ** -32) * spread;
      return isWhole ? Math.round(2 * value) : value;
    });
    if (share > 0 && isFloat(dtype) && this.bool()) negateNaNs(x.values);
    return x;
  }

  /** Indices below `size`, of any integer dtype. Now and then up to two are out of range. */
  indices(shape: Shape, size: number): NdArray {
    const dtype = this.pick(integers);
    const limit = Math.min(size, dtype === "int8" ? 128 : dtype === "uint8" ? 256 : size);
    const count = sizeOf(shape);
    const wrong = new Map<number, bigint>();
    for (let i = count > 0 && this.oneIn(6) ? this.int(1, 2) : 0; i > 0; i--) {
      const value = this.pick([BigInt(size), -1n, 2n ** 31n - 1n, 2n ** 32n, -(2n ** 63n) + 1n]);
      wrong.set(this.int(0, count - 1), value);
    }
    return this.filled(shape, dtype, (i) => wrong.get(i) ?? Math.floor(this.random() * limit));
  }
}
