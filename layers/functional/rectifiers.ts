// Activations that bend, clip or shrink each element. Each is one kernel, and so is its gradient.

import {
  apply,
  asTensor,
  badArgument,
  badShape,
  checkNumber,
  checkOptions,
  checkTensor,
  commonFloat,
  floatType,
  marked,
  ops,
  pointwise,
  type Operand,
  type Tensor,
} from "../../autograd";
import { isFloat } from "../../kernels/base/dtype";

type Numbers<Key extends string> = Readonly<Record<Key, number>>;

/** An option that is the only one may be given as it is, or in an options object. */
export type Lone<Key extends string> = number | Partial<Numbers<Key>>;

export type HardtanhOptions = Partial<Numbers<"minVal" | "maxVal">>;
export type SoftplusOptions = Partial<Numbers<"beta" | "threshold">>;

/** Makes the reader of options that are numbers, and that together pass `accepts`. */
function numbers<Key extends string>(
  defaults: Numbers<Key>,
  expected = "",
  accepts: (values: Numbers<Key>) => boolean = () => true,
): (owner: string, given?: Lone<Key>) => Numbers<Key> {
  const keys = Object.keys(defaults) as Key[];
  return (owner, given = {}) => {
    const named = typeof given === "number" && keys.length === 1 ? { [keys[0]]: given } : given;
    const options = checkOptions(owner, named as Partial<Numbers<Key>>, keys);
    const values: Record<Key, number> = { ...defaults };
    for (const key of keys) values[key] = checkNumber(owner, key, options[key] ?? defaults[key]);
    if (accepts(values)) return values;
    throw badArgument(owner, expected, keys.length > 1 ? Object.values(values) : values[keys[0]]);
  };
}

export const readElu = numbers({ alpha: 1 });
export const readCelu = numbers({ alpha: 1 }, "an alpha other than 0", ({ alpha }) => alpha !== 0);
export const readLeakyRelu = numbers({ negativeSlope: 0.01 });
export const readHardshrink = numbers({ lambd: 0.5 });
export const readSoftshrink = numbers({ lambd: 0.5 }, "a lambd of at least 0", (o) => o.lambd >= 0);
export const readSoftplus = numbers(
  { beta: 1, threshold: 20 },
  "a beta other than 0",
  ({ beta }) => beta !== 0,
);
export const readHardtanh = numbers(
  { minVal: -1, maxVal: 1 },
  "minVal to be at most maxVal",
  ({ minVal, maxVal }) => minVal <= maxVal,
);

// A branch that is not taken gets an input of 0: its gradient of 0 times an infinity would be NaN.

function exponentialBelowZero(x: Tensor, alpha: Operand, width?: Tensor): Tensor {
  const below = x.maskedFill(x.gt(0), 0);
  return x.where(x.gt(0), (width ? below.div(width) : below).expm1().mul(alpha));
}

function softened(x: Tensor, limit: Operand, beta?: Tensor): Tensor {
  const z = beta ? x.mul(beta) : x;
  const soft = z.maskedFill(z.gt(limit), 0).exp().log1p();
  return x.where(z.gt(limit), beta ? soft.div(beta) : soft);
}

const beyond = (x: Tensor, lambd: Tensor, value: Tensor): Tensor =>
  value.where(x.abs().gt(lambd), 0).maskedFill(x.isnan(), NaN);

const SELU_ALPHA = 1.6732632423543772;
const SELU_SCALE = 1.0507009873554805;

const formulas = {
  elu: pointwise((x, alpha) => exponentialBelowZero(x, alpha)),
  celu: pointwise((x, alpha) => exponentialBelowZero(x, alpha, alpha)),
  selu: pointwise((x) => exponentialBelowZero(x, SELU_ALPHA).mul(SELU_SCALE)),
  leakyRelu: pointwise((x, slope) => x.where(x.gt(0), x.mul(slope))),
  prelu: pointwise((x, slope) => x.where(x.gt(0), x.maskedFill(x.gt(0), 0).mul(slope))),
  hardsigmoid: pointwise((x) => x.add(3).clamp(0, 6).div(6)),
  hardswish: pointwise((x) => apply(ops.hardswish, [x])),
  softplus: pointwise(softened),
  mish: pointwise((x) => x.mul(softened(x, 20).tanh())),
  softshrink: pointwise((x, lambd) => beyond(x, lambd, x.sub(x.sign().mul(lambd)))),
  hardshrink: pointwise((x, lambd) => beyond(x, lambd, x)),
  tanhshrink: pointwise((x) => x.sub(x.tanh())),
  softsign: pointwise((x) => x.div(x.abs().add(1))),
  threshold: pointwise((x, limit, value) => value.where(x.le(limit), x)),
  swish: pointwise((x, beta) => x.mul(x.mul(beta).sigmoid())),
  // Unlike `abs` and `minimum`, `where` leaves both derivatives right at 0.
  logSigmoid: pointwise((x) => x.where(x.lt(0), 0).sub(x.where(x.lt(0), x.neg()).exp().log1p())),
};

/** Applies a formula to `x` as floats, and to settings of the same dtype. */
function run(name: keyof typeof formulas, x: Tensor, ...settings: Operand[]): Tensor {
  const dtype = floatType(checkTensor(name, "its input", x).dtype);
  const inputs = [x, ...settings].map((operand) => asTensor(operand, dtype));
  return marked(name, inputs, {}, () => formulas[name](...inputs));
}

/** `x` above 0, and otherwise `alpha * (exp(x) - 1)`. `alpha` defaults to 1. */
export function elu(x: Tensor, alpha?: Lone<"alpha">): Tensor {
  return run("elu", x, readElu("elu", alpha).alpha);
}

/** `x` above 0, and otherwise `alpha * (exp(x / alpha) - 1)`. `alpha` defaults to 1. */
export function celu(x: Tensor, alpha?: Lone<"alpha">): Tensor {
  return run("celu", x, readCelu("celu", alpha).alpha);
}

/** `1.0507 * elu(x, 1.6733)`, which keeps a mean of 0 and a variance of 1. */
export function selu(x: Tensor): Tensor {
  return run("selu", x);
}

/** `x` above 0, and otherwise `negativeSlope * x`. The slope defaults to 0.01. */
export function leakyRelu(x: Tensor, negativeSlope?: Lone<"negativeSlope">): Tensor {
  return run("leakyRelu", x, readLeakyRelu("leakyRelu", negativeSlope).negativeSlope);
}

/** One value for all of `[batch, channels, ...]`, or one for each channel, shaped to broadcast. */
function sharedOrPerChannel(owner: string, name: string, values: Tensor, x: Tensor): Tensor {
  commonFloat(owner, [checkTensor(owner, "its input", x), checkTensor(owner, name, values)]);
  if (values.ndim <= 1 && values.numel() === 1) return values.reshape([]);
  if (values.ndim === 1 && values.numel() === x.shape[1]) return ops.perChannel(values, x);
  throw badShape(owner, `an input [batch, channels, ...] and ${name} [1] or [channels]`, x, values);
}

/** `x` above 0, and otherwise `weight * x`, with a weight `[1]` or `[channels]`. */
export function prelu(x: Tensor, weight: Tensor): Tensor {
  return run("prelu", x, sharedOrPerChannel("prelu", "a weight", weight, x));
}

/** `x * sigmoid(beta * x)`, with a number or a tensor `[1]` or `[channels]` for `beta`. */
export function swish(x: Tensor, beta: number | Tensor): Tensor {
  if (typeof beta === "number") return run("swish", x, checkNumber("swish", "beta", beta));
  return run("swish", x, sharedOrPerChannel("swish", "a beta", beta, x));
}

/** `min(max(x, 0), 6)`. */
export function relu6(x: Tensor): Tensor {
  return checkTensor("relu6", "its input", x).clamp(0, 6);
}

/** `min(max(x, minVal), maxVal)`, by default from -1 to 1. */
export function hardtanh(x: Tensor, options?: HardtanhOptions): Tensor {
  const { minVal, maxVal } = readHardtanh("hardtanh", options);
  return checkTensor("hardtanh", "its input", x).clamp(minVal, maxVal);
}

/** `relu6(x + 3) / 6`. */
export function hardsigmoid(x: Tensor): Tensor {
  return run("hardsigmoid", x);
}

/** `x * relu6(x + 3) / 6`. */
export function hardswish(x: Tensor): Tensor {
  return run("hardswish", x);
}

/** `log(1 + exp(beta * x)) / beta`, and `x` where `beta * x > threshold`. Defaults 1 and 20. */
export function softplus(x: Tensor, options?: SoftplusOptions): Tensor {
  const settings = readSoftplus("softplus", options);
  return run("softplus", x, settings.threshold, settings.beta);
}

/** `x * tanh(softplus(x))`. */
export function mish(x: Tensor): Tensor {
  return run("mish", x);
}

/** Moves `x` towards 0 by `lambd` (0.5), and no further than to 0. */
export function softshrink(x: Tensor, lambd?: Lone<"lambd">): Tensor {
  return run("softshrink", x, readSoftshrink("softshrink", lambd).lambd);
}

/** `x` where `|x| > lambd` (0.5), and otherwise 0. */
export function hardshrink(x: Tensor, lambd?: Lone<"lambd">): Tensor {
  return run("hardshrink", x, readHardshrink("hardshrink", lambd).lambd);
}

/** `x - tanh(x)`. */
export function tanhshrink(x: Tensor): Tensor {
  return run("tanhshrink", x);
}

/** `x / (1 + |x|)`. */
export function softsign(x: Tensor): Tensor {
  return run("softsign", x);
}

/** `log(sigmoid(x))`, without overflow. */
export function logSigmoid(x: Tensor): Tensor {
  return run("logSigmoid", x);
}

/** `x` above `limit`, and otherwise `value`. */
export function threshold(x: Tensor, limit: number, value: number): Tensor {
  const { dtype } = checkTensor("threshold", "its input", x);
  checkNumber("threshold", "the threshold", limit);
  checkNumber("threshold", "the value", value);
  return isFloat(dtype) ? run("threshold", x, limit, value) : x.maskedFill(x.le(limit), value);
}
