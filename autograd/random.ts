// Random tensors. seedrandom draws a key for each, and a counter-based kernel does the filling.

import seedrandom from "seedrandom";
import type { DType } from "../kernels/dtype";
import type { Shape } from "../kernels/shape";
import { badArgument, checkInteger, checkShape, checkTensor } from "./checks";
import { asLeaf, readDType, toElement, type TensorOptions } from "./create";
import { apply } from "./dispatch";
import { normal, uniform } from "./ops/random";
import type { Tensor } from "./tensor";
import { feed } from "./tracing";

let generator = seedrandom.alea(String(Math.random()), { state: true });

/** Makes everything random that follows repeatable, with the same numbers on every backend. */
export function manualSeed(seed: number | bigint | string): void {
  if (!Number.isFinite(seed) && typeof seed !== "bigint" && typeof seed !== "string") {
    throw badArgument("manualSeed", "a number or a string", seed);
  }
  const reseed = (): Int32Array => {
    generator = seedrandom.alea(String(seed), { state: true });
    return new Int32Array(0);
  };
  // A feed rather than an effect, because it must come before the draws of the same call.
  feed("seed", { shape: [0], dtype: "int32" }, reseed);
}

function drawKey(): Tensor {
  const draw = (): Int32Array => Int32Array.of(generator.int32(), generator.int32());
  return feed("randomKey", { shape: [2], dtype: "int32" }, draw);
}

function draw(
  owner: string,
  op: typeof uniform,
  shape: Shape,
  options: TensorOptions,
  fallback: DType,
): Tensor {
  const attrs = { shape: checkShape(owner, shape), dtype: readDType(owner, options, fallback) };
  return asLeaf(apply(op, [drawKey()], attrs), options);
}

/** A tensor of `shape`, uniform on [0, 1). */
export function rand(shape: Shape, options: TensorOptions = {}): Tensor {
  return draw("rand", uniform, shape, options, "float32");
}

/** A tensor of `shape`, from the standard normal distribution. */
export function randn(shape: Shape, options: TensorOptions = {}): Tensor {
  return draw("randn", normal, shape, options, "float32");
}

/** Like {@link rand}, with the shape and dtype of `other`. */
export function randLike(other: Tensor, options: TensorOptions = {}): Tensor {
  const { shape, dtype } = checkTensor("randLike", "its argument", other);
  return draw("randLike", uniform, shape, options, dtype);
}

/** Like {@link randn}, with the shape and dtype of `other`. */
export function randnLike(other: Tensor, options: TensorOptions = {}): Tensor {
  const { shape, dtype } = checkTensor("randnLike", "its argument", other);
  return draw("randnLike", normal, shape, options, dtype);
}

/** A tensor of `shape` with whole numbers from `low` (0) up to but without `high`, as `int64`. */
export function randint(high: number, shape: Shape, options?: TensorOptions): Tensor;
export function randint(low: number, high: number, shape: Shape, options?: TensorOptions): Tensor;
export function randint(
  low: number,
  high: number | Shape,
  shape?: Shape | TensorOptions,
  options: TensorOptions = {},
): Tensor {
  if (Array.isArray(high)) return randint(0, low, high, shape as TensorOptions);
  const end = checkInteger("randint", "high", high, checkInteger("randint", "low", low) + 1);
  const dtype = readDType("randint", options, "int64");
  [low, end - 1].forEach((bound) => toElement("randint", bound, dtype));
  const fractions = draw("randint", uniform, shape as Shape, {}, "float64");
  return asLeaf(
    fractions
      .mul(end - low)
      .floor()
      .add(low)
      .to(dtype),
    options,
  );
}

/** The numbers from 0 to `n - 1` in a random order, as `int64` of shape `[n]`. */
export function randperm(n: number, options: TensorOptions = {}): Tensor {
  const shape = [checkInteger("randperm", "n", n, 0)];
  const dtype = readDType("randperm", options, "int64");
  toElement("randperm", Math.max(n - 1, 0), dtype);
  const shuffle = (): Int32Array => {
    const order = new Int32Array(n);
    for (let i = 0; i < n; i++) {
      const other = Math.floor(generator.double() * (i + 1));
      order[i] = order[other];
      order[other] = i;
    }
    return order;
  };
  return asLeaf(feed("permutation", { shape, dtype: "int32" }, shuffle).to(dtype), options);
}
