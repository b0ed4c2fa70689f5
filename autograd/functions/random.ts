// Random tensors. seedrandom draws a key for each, and a counter-based kernel does the filling.

import type seedrandom from "seedrandom";
import alea from "seedrandom/lib/alea";
import type { DType } from "../../kernels/base/dtype";
import type { Shape } from "../../kernels/base/shape";
import {
  badArgument,
  checkInteger,
  checkOptionsLast,
  checkShape,
  checkTensor,
} from "../arguments/checks";
import { asLeaf, readDType, toElement, type TensorOptions } from "./create";
import { apply } from "../dispatch";
import { normal, uniform } from "../ops/random";
import type { Tensor } from "../tensor";
import { feed } from "../tracing";

type Generator = seedrandom.StatefulPRNG<seedrandom.State.Alea>;

/** A sequence of random numbers. Most that are borrowed are never drawn from, so seeding waits. */
interface Stream {
  readonly seed: string;
  generator?: Generator;
}

/** The program's own stream, and then those of {@link borrowSeed}. The last is drawn from. */
const streams: Stream[] = [{ seed: String(Math.random()) }];

function seeded(seed: string): Generator {
  return alea(seed, { state: true });
}

function generatorOf(stream: Stream = streams[streams.length - 1]): Generator {
  return (stream.generator ??= seeded(stream.seed));
}

/** The four numbers that decide everything random that follows. */
export function randomState(): number[] {
  const { c, s0, s1, s2 } = generatorOf(streams[0]).state();
  return [c, s0, s1, s2];
}

export function setRandomState([c, s0, s1, s2]: readonly number[]): void {
  streams[0].generator = alea("", { state: { c, s0, s1, s2 } });
}

/** Until the result is called, random numbers follow from `seed`, and the program's own wait. */
export function borrowSeed(seed: string): () => void {
  const stream = { seed };
  streams.push(stream);
  return () => void streams.splice(streams.indexOf(stream), 1);
}

/** A seed for a sequence of its own, which {@link manualSeed} makes repeatable. */
export function drawSeed(): number {
  return generatorOf().double() * 2 ** 53;
}

/** Numbers from 0 to below 1 that depend on `seed` alone. */
export function uniformNumbers(seed: string): () => number {
  return seeded(seed).double;
}

/** The numbers from 0 to `n - 1`, in the order that `next` decides. */
export function permutation(n: number, next: () => number): Int32Array {
  const order = new Int32Array(n);
  for (let i = 0; i < n; i++) {
    const other = Math.floor(next() * (i + 1));
    order[i] = order[other];
    order[other] = i;
  }
  return order;
}

/** Makes everything random that follows repeatable, with the same numbers on every backend. */
export function manualSeed(seed: number | bigint | string): void {
  if (!Number.isFinite(seed) && typeof seed !== "bigint" && typeof seed !== "string") {
    throw badArgument("manualSeed", "a number or a string", seed);
  }
  const reseed = (): Int32Array => {
    streams[streams.length - 1].generator = seeded(String(seed));
    return new Int32Array(0);
  };
  // A feed rather than an effect, because it must come before the draws of the same call.
  feed("seed", { shape: [0], dtype: "int32" }, reseed);
}

/** The key for one random operator. */
export function drawKey(): Tensor {
  const draw = (): Int32Array => Int32Array.of(generatorOf().int32(), generatorOf().int32());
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
  given?: TensorOptions,
): Tensor {
  if (Array.isArray(high)) {
    checkOptionsLast("randint", given);
    return randint(0, low, high, shape as TensorOptions);
  }
  const options = given ?? {};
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
  const shuffle = (): Int32Array => permutation(n, generatorOf().double);
  return asLeaf(feed("permutation", { shape, dtype: "int32" }, shuffle).to(dtype), options);
}
