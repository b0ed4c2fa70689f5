// The `nn.init` namespace. Each initialiser overwrites a tensor, off the tape, and returns it.

import {
  arange,
  badArgument,
  badShape,
  checkChoice,
  checkNumber,
  checkOptions,
  checkTensor,
  commonFloat,
  fromValues,
  noGrad,
  toElement,
  type Tensor,
} from "../../autograd";
import { ArgumentError } from "../../kernels/base/errors";
import { sizeOf } from "../../kernels/base/shape";
import { LazyParameter } from "../parameter";
import { orthonormalRows, truncatedNormal } from "./sampling";

const gains = {
  linear: 1,
  conv1d: 1,
  conv2d: 1,
  convTranspose1d: 1,
  convTranspose2d: 1,
  sigmoid: 1,
  tanh: 5 / 3,
  relu: Math.SQRT2,
  leakyRelu: Math.SQRT2,
  selu: 3 / 4,
};

type Nonlinearity = keyof typeof gains;

interface GainOptions {
  /** Multiplies every value. Default 1. */
  readonly gain?: number;
}

interface KaimingOptions {
  /** The negative slope, for `"leakyRelu"`. Default 0. */
  readonly a?: number;
  /** `"fanIn"`, the default, keeps the variance of outputs, and `"fanOut"` that of gradients. */
  readonly mode?: "fanIn" | "fanOut";
  /** What follows the layer. Default `"leakyRelu"`. */
  readonly nonlinearity?: Nonlinearity;
}

interface NormalOptions {
  /** Default 0. */
  readonly mean?: number;
  /** Default 1. */
  readonly std?: number;
}

interface RangeOptions {
  /** The lower bound. */
  readonly a?: number;
  /** The upper bound. */
  readonly b?: number;
}

function overwrite<T extends Tensor>(owner: string, target: T, write: () => void): T {
  if (target instanceof LazyParameter && target.isPending) {
    throw new ArgumentError(`${owner} cannot fill a lazy layer yet. Run its forward once first.`);
  }
  if (checkTensor(owner, "its first argument", target).numel() > 0) noGrad(write);
  return target;
}

function fans(owner: string, weight: Tensor): { fanIn: number; fanOut: number } {
  const { shape } = checkTensor(owner, "its first argument", weight);
  commonFloat(owner, [weight]);
  if (shape.length < 2) throw badShape(owner, "a weight [out, in, ...]", weight);
  return { fanIn: sizeOf(shape, 1), fanOut: shape[0] * sizeOf(shape, 2) };
}

function readGain(owner: string, options: GainOptions): number {
  return checkNumber(owner, "gain", checkOptions(owner, options, ["gain"]).gain ?? 1, 0);
}

function gainOf(owner: string, nonlinearity: Nonlinearity, slope: number): number {
  checkChoice(owner, "nonlinearity", nonlinearity, Object.keys(gains) as Nonlinearity[]);
  checkNumber(owner, "the negative slope", slope);
  return gains[nonlinearity] / (nonlinearity === "leakyRelu" ? Math.hypot(1, slope) : 1);
}

function xavierStd(owner: string, weight: Tensor, options: GainOptions): number {
  const { fanIn, fanOut } = fans(owner, weight);
  return readGain(owner, options) * Math.sqrt(2 / (fanIn + fanOut));
}

function kaimingStd(owner: string, weight: Tensor, options: KaimingOptions): number {
  checkOptions(owner, options, ["a", "mode", "nonlinearity"]);
  const { a = 0, mode = "fanIn", nonlinearity = "leakyRelu" } = options;
  const fan = fans(owner, weight)[checkChoice(owner, "mode", mode, ["fanIn", "fanOut"])];
  return gainOf(owner, nonlinearity, a) / Math.sqrt(fan);
}

function uniformWithStd<T extends Tensor>(weight: T, std: number): T {
  return uniform_(weight, { a: -Math.sqrt(3) * std, b: Math.sqrt(3) * std });
}

/** The gain that suits a nonlinearity. `param` is the negative slope of `"leakyRelu"` (0.01). */
export function calculateGain(
  nonlinearity: Nonlinearity,
  param: number | { readonly param?: number } = {},
): number {
  const slope =
    typeof param === "number" ? param : checkOptions("calculateGain", param, ["param"]).param;
  return gainOf("calculateGain", nonlinearity, slope ?? 0.01);
}

/** Sets every element to `value`. */
export function constant_<T extends Tensor>(target: T, value: number): T {
  return overwrite("constant_", target, () =>
    target.fill_(toElement("constant_", value, target.dtype)),
  );
}

/** Sets every element to 0. */
export function zeros_<T extends Tensor>(target: T): T {
  return overwrite("zeros_", target, () => target.zero_());
}

/** Sets every element to 1. */
export function ones_<T extends Tensor>(target: T): T {
  return overwrite("ones_", target, () => target.fill_(1));
}

/** Sets a matrix to 1 on its diagonal, and to 0 elsewhere. */
export function eye_<T extends Tensor>(matrix: T): T {
  return overwrite("eye_", matrix, () => {
    if (matrix.ndim !== 2) throw badShape("eye_", "a matrix", matrix);
    matrix.copy_(arange(matrix.shape[0]).unsqueeze(1).eq(arange(matrix.shape[1])));
  });
}

/** Draws uniformly from `a` (0) up to `b` (1). */
export function uniform_<T extends Tensor>(target: T, options: RangeOptions = {}): T {
  const { a = 0, b = 1 } = checkOptions("uniform_", options, ["a", "b"]);
  return overwrite("uniform_", target, () => {
    checkNumber("uniform_", "b", b, checkNumber("uniform_", "a", a));
    target.uniform_({ from: a, to: b });
  });
}

/** Draws from a normal distribution. */
export function normal_<T extends Tensor>(target: T, options: NormalOptions = {}): T {
  return overwrite("normal_", target, () => target.normal_(options));
}

/** Draws from the part of a normal distribution that is between the values `a` (-2) and `b` (2). */
export function truncNormal_<T extends Tensor>(
  target: T,
  options: NormalOptions & RangeOptions = {},
): T {
  const owner = "truncNormal_";
  checkOptions(owner, options, ["mean", "std", "a", "b"]);
  const { mean = 0, std = 1, a = -2, b = 2 } = options;
  checkNumber(owner, "b", b, checkNumber(owner, "a", a));
  checkNumber(owner, "mean", mean);
  const [low, high] = [a, b].map((bound) => (bound - mean) / checkNumber(owner, "std", std, 0));
  // Further into the tail, rounding would make the rejection sampler reject every draw.
  if (!(std > 0 && Number.isFinite(mean + std) && low < 1e9 && high > -1e9)) {
    throw badArgument(owner, "a mean and a positive std that reach from a to b", [mean, std]);
  }
  return overwrite(owner, target, () => {
    commonFloat(owner, [target]);
    const draws = fromValues(truncatedNormal(target.numel(), low, high), target.shape, "float64");
    target.copy_(draws.mul(std).add(mean).clamp(a, b));
  });
}

/** Glorot's: uniform, with a standard deviation of `gain * sqrt(2 / (fanIn + fanOut))`. */
export function xavierUniform_<T extends Tensor>(weight: T, options: GainOptions = {}): T {
  return uniformWithStd(weight, xavierStd("xavierUniform_", weight, options));
}

/** Glorot's: normal, with a standard deviation of `gain * sqrt(2 / (fanIn + fanOut))`. */
export function xavierNormal_<T extends Tensor>(weight: T, options: GainOptions = {}): T {
  return normal_(weight, { std: xavierStd("xavierNormal_", weight, options) });
}

/** He's: uniform, with a standard deviation of `gain / sqrt(fan)`. */
export function kaimingUniform_<T extends Tensor>(weight: T, options: KaimingOptions = {}): T {
  return uniformWithStd(weight, kaimingStd("kaimingUniform_", weight, options));
}

/** He's: normal, with a standard deviation of `gain / sqrt(fan)`. */
export function kaimingNormal_<T extends Tensor>(weight: T, options: KaimingOptions = {}): T {
  return normal_(weight, { std: kaimingStd("kaimingNormal_", weight, options) });
}

/** Makes the rows of `[out, ...]` orthonormal, or its columns if there are fewer of those. */
export function orthogonal_<T extends Tensor>(weight: T, options: GainOptions = {}): T {
  const gain = readGain("orthogonal_", options);
  const columns = fans("orthogonal_", weight).fanIn;
  const [rows] = weight.shape;
  return overwrite("orthogonal_", weight, () => {
    const [few, many] = [Math.min(rows, columns), Math.max(rows, columns)];
    const wide = fromValues(orthonormalRows(few, many), [few, many], "float64").mul(gain);
    weight.copy_((rows > columns ? wide.t() : wide).reshape(weight.shape));
  });
}
