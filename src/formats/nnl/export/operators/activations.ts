// Activations: those that NNL has, and those that follow from them.

import { ops } from "../../../../../autograd";
import type { DimAttrs } from "../../../../../kernels/signatures";
import type { SettingsOf } from "../../checks/layer-types";
import { flattened, layerOf, Refusal, type PlainType } from "../network";
import { checkSignal, Signal } from "../signal";
import type { Call, Translation, Translations } from "../translation";
import { applied, difference, negated, numberOf, product, scaled, sum } from "./arithmetic";
import type { Term } from "./arithmetic";

/** A bound this far out stands for none, as in the defaults of ONNX's Clip. */
const UNBOUNDED = 1e30;
/** A shift by more than this would cost small values too many of their digits. */
const MAX_SHIFT = 16;
/** Up to here, float32 has every integer even after a shift by as much again. */
const MAX_ROUNDED = 2 ** 22;

const relu = (x: Signal): Signal => applied("ReLU", x);

const unary =
  (translate: (x: Signal) => Signal): Translation =>
  ([x]) =>
    translate(checkSignal(x));

const layer = (type: PlainType): Translation => unary((x) => applied(type, x));

const isNear = (term: Term): boolean => Math.abs(numberOf(term) ?? Infinity) <= MAX_SHIFT;

/** The larger of two values or, with a `sign` of -1, the smaller. */
function extreme(sign: 1 | -1, a: Term, b: Term): Signal {
  const [x, other] = a instanceof Signal ? [a, b] : [b as Signal, a];
  if (sign * (numberOf(other) ?? 0) <= -UNBOUNDED) return sum(x, zerosFor(other));
  const [base, rest] = isNear(other) ? [other, x] : [x, other];
  return sum(base, product(relu(product(difference(rest, base), sign)), sign));
}

/** Zeros in the shape of a constant, so that a result still broadcasts to it. */
const zerosFor = (term: Term): Term =>
  typeof term === "number" || term instanceof Signal ? 0 : term.ne(term);

function clamp([x, ...bounds]: readonly Term[], { attrs }: Call<{ hasMin: boolean }>): Signal {
  const [min, max] = attrs.hasMin ? bounds : [undefined, ...bounds];
  const [low = NaN, high = NaN] = [min, max].map((bound) => bound && numberOf(bound));
  const isScalar = bounds.every((bound) => typeof bound === "number" || bound.shape.length === 0);
  if (isScalar && low < high && high < UNBOUNDED && isNear(low)) {
    const step = (high - low) / 6;
    return scaled(applied("ReLU6", scaled(x as Signal, 1 / step, -low / step)), step, low);
  }
  const above = min === undefined ? x : extreme(1, x, min);
  return max === undefined ? (above as Signal) : extreme(-1, above, max);
}

function leaky([given, slope]: readonly Term[]): Signal {
  const x = checkSignal(given as Signal);
  const alpha = numberOf(slope) ?? -1;
  // nnc reads no minus sign, and makes no valid C of a whole number here.
  if (alpha < 0 || Number.isInteger(alpha))
    return difference(relu(x), product(relu(negated(x) as Signal), slope));
  const y = x.through((input) => layerOf({ type: "LeakyReLU", settings: { alpha } }, [input]));
  return sum(y, zerosFor(slope));
}

function softmax(x: Signal, dim: number): Signal {
  const width = x.shape[dim];
  if (width === x.map.numel()) {
    const operation = { type: "Softmax", settings: { axis: -1 } } as const;
    return x.through((input) => layerOf(operation, [flattened(input)]));
  }
  if (width === 1) return scaled(x, 0, 1);
  const swapped = x.moved((map) => map.flip([dim]));
  if (width === 2) return applied("Sigmoid", difference(x, swapped));
  throw new Refusal("nnc's Softmax normalises a whole sample, and not along one of its axes");
}

/** `x * (1 + tanh(u)) / 2` is `x * sigmoid(2u)`. */
function geluTanh(x: Signal): Signal {
  const factor = scaled(product(x, x), 2 * ops.GELU_SCALE * ops.GELU_CUBIC, 2 * ops.GELU_SCALE);
  return product(x, applied("Sigmoid", product(x, factor)));
}

type Grid = SettingsOf<"FakeQuant">;

/** nnc reads no minus sign, so the integers move up until none is negative. */
function quantized(x: Signal, { scale, zero_point, qmin, qmax }: Grid): Signal {
  const up = -Math.min(zero_point, qmin, 0);
  const settings = { scale, zero_point: zero_point + up, qmin: qmin + up, qmax: qmax + up };
  return x.through((input) => layerOf({ type: "FakeQuant", settings }, [input]));
}

/** The integers that ONNX's QuantizeLinear gives, as floats. */
function levels([x, ...rest]: readonly Term[]): Signal {
  const [zero_point, qmin, qmax] = rest.map(numberOf);
  if (zero_point === undefined || qmin === undefined || qmax === undefined) {
    throw new Refusal("NNL's FakeQuant has one zero point for all channels");
  }
  return sum(quantized(x as Signal, { scale: 1, zero_point, qmin, qmax }), zero_point);
}

export const activations: Translations = {
  relu: layer("ReLU"),
  relu6: layer("ReLU6"),
  sigmoid: layer("Sigmoid"),
  silu: layer("SiLU"),
  hardswish: layer("Hardswish"),
  leakyRelu: leaky,
  prelu: leaky,
  clamp,
  maximum: ([a, b]) => extreme(1, a, b),
  minimum: ([a, b]) => extreme(-1, a, b),
  abs: unary((x) => sum(relu(x), relu(product(x, -1)))),
  tanh: unary((x) => scaled(applied("Sigmoid", product(x, 2)), 2, -1)),
  geluTanh: unary(geluTanh),
  softshrink: ([x, lambd]) =>
    difference(relu(difference(x, lambd)), relu(difference(negated(x), lambd))),
  softmax: ([x], { attrs }: Call<DimAttrs>) => softmax(checkSignal(x), attrs.dim),
  fakeQuantize: ([x], { attrs }: Call<Grid>) => quantized(checkSignal(x), attrs),
  levels,
  round: unary((x) =>
    quantized(x, { scale: 1, zero_point: 0, qmin: -MAX_ROUNDED, qmax: MAX_ROUNDED }),
  ),
};
