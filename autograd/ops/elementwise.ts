// Operators that work on one element at a time, each with its derivative.

import { isFloat, type DType } from "../../kernels/base/dtype";
import { DTypeError } from "../../kernels/base/errors";
import type { Spec } from "../../kernels/base/shape";
import { commonDType, commonFloat } from "../arguments/checks";
import { zerosLike } from "../functions/create";
import { apply } from "../dispatch";
import { defineOp, type Op, type OpDefinition } from "../op";
import { pointwise } from "../pointwise";
import { asTensor, broadcastShapes } from "../arguments/promote";
import type { Tensor } from "../tensor";
import { elementwise } from "./common-axes";

function defineElementwise<Attrs extends object = object>(
  name: string,
  definition: Omit<OpDefinition<Attrs>, "axes" | "aliasing">,
): Op<Attrs> {
  return defineOp<Attrs>(name, { ...definition, axes: elementwise, aliasing: "elementwise" });
}

type Infer = (inputs: readonly Spec[], attrs: object, name: string) => Spec;

const anyType: Infer = (inputs, _attrs, name) => ({
  shape: broadcastShapes(name, inputs),
  dtype: commonDType(name, inputs),
});

const floats: Infer = (inputs, _attrs, name) => ({
  shape: broadcastShapes(name, inputs),
  dtype: commonFloat(name, inputs),
});

const numbers: Infer = (inputs, attrs, name) => {
  if (inputs[0].dtype !== "bool") return anyType(inputs, attrs, name);
  throw new DTypeError(`${name} expects numbers, got bool. Convert with .to(dtype).`);
};

/** A function of one tensor, whose gradient needs either its input `x` or its output `y`. */
function unary(
  name: string,
  reads: "inputs" | "outputs",
  formula: (g: Tensor, saved: Tensor) => Tensor,
  infer = floats,
): Op {
  const gradient = pointwise(formula);
  return defineElementwise(name, {
    infer,
    reads,
    grad: (g, [x], [y]) => [() => gradient(g, reads === "inputs" ? x : y)],
  });
}

function stepwise(name: string): Op {
  return defineElementwise(name, {
    infer: numbers,
    reads: "shapes",
    grad: (g) => [() => zerosLike(g)],
  });
}

type Partial = (g: Tensor, a: Tensor, b: Tensor) => Tensor;

function binary(name: string, infer: Infer, ...formulas: [Partial, Partial]): Op {
  const partials = formulas.map(pointwise);
  return defineElementwise(name, {
    infer,
    grad: (g, [a, b]) => partials.map((partial) => () => partial(g, a, b)),
  });
}

function comparison(name: string): Op {
  return defineElementwise(name, {
    infer: (inputs, attrs) => ({ shape: anyType(inputs, attrs, name).shape, dtype: "bool" }),
  });
}

const oneMinus = (x: Tensor): Tensor => asTensor(1, x.dtype).sub(x);
const gaussian = (x: Tensor, scale: number): Tensor => x.square().mul(-scale).exp();

export const exp = unary("exp", "outputs", (g, y) => g.mul(y));
export const expm1 = unary("expm1", "outputs", (g, y) => g.mul(y.add(1)));
export const log = unary("log", "inputs", (g, x) => g.div(x));
export const log1p = unary("log1p", "inputs", (g, x) => g.div(x.add(1)));
export const sqrt = unary("sqrt", "outputs", (g, y) => g.div(y.mul(2)));
export const erf = unary("erf", "inputs", (g, x) =>
  g.mul(gaussian(x, 1)).mul(2 / Math.sqrt(Math.PI)),
);
export const sin = unary("sin", "inputs", (g, x) => g.mul(x.cos()));
export const cos = unary("cos", "inputs", (g, x) => g.mul(x.sin()).neg());
export const tan = unary("tan", "outputs", (g, y) => g.mul(y.square().add(1)));
export const asin = unary("asin", "inputs", (g, x) => g.div(oneMinus(x.square()).sqrt()));
export const acos = unary("acos", "inputs", (g, x) => g.div(oneMinus(x.square()).sqrt()).neg());
export const atan = unary("atan", "inputs", (g, x) => g.div(x.square().add(1)));
export const sinh = unary("sinh", "inputs", (g, x) => g.mul(x.cosh()));
export const cosh = unary("cosh", "inputs", (g, x) => g.mul(x.sinh()));
export const tanh = unary("tanh", "outputs", (g, y) => g.mul(oneMinus(y.square())));
export const asinh = unary("asinh", "inputs", (g, x) => g.div(x.square().add(1).sqrt()));
export const acosh = unary("acosh", "inputs", (g, x) => g.div(x.square().sub(1).sqrt()));
export const atanh = unary("atanh", "inputs", (g, x) => g.div(oneMinus(x.square())));
export const sigmoid = unary("sigmoid", "outputs", (g, y) => g.mul(oneMinus(y)).mul(y));
export const relu = unary("relu", "outputs", (g, y) => g.maskedFill(y.le(0), 0), numbers);
export const relu6 = unary("relu6", "outputs", (g, y) => g.where(y.gt(0).logicalAnd(y.lt(6)), 0));
export const abs = unary("abs", "inputs", (g, x) => g.mul(x.sign()), numbers);

export const hardswish = unary("hardswish", "inputs", (g, x) =>
  g.where(x.ge(3), g.mul(x.div(3).add(0.5))).maskedFill(x.le(-3), 0),
);

export const silu = unary("silu", "inputs", (g, x) => {
  const gate = x.sigmoid();
  return g.mul(gate).mul(x.mul(oneMinus(gate)).add(1));
});

export const geluSlope = unary("geluSlope", "inputs", (g, x) =>
  g
    .mul(gaussian(x, 0.5))
    .mul(x.square().sub(2))
    .mul(-1 / Math.sqrt(2 * Math.PI)),
);

export const gelu = unary("gelu", "inputs", (g, x) => g.mul(apply(geluSlope, [x])));

/** The tanh form of GELU is `x / 2 * (1 + tanh(SCALE * (x + CUBIC * x³)))`. */
export const GELU_SCALE = Math.sqrt(2 / Math.PI);
export const GELU_CUBIC = 0.044715;

export const geluTanh = unary("geluTanh", "inputs", (g, x) => {
  const square = x.square();
  const t = square.mul(GELU_CUBIC).add(1).mul(x).mul(GELU_SCALE).tanh();
  const slope = square
    .mul(3 * GELU_CUBIC)
    .add(1)
    .mul(GELU_SCALE);
  return g.mul(t.add(1).add(x.mul(oneMinus(t.square())).mul(slope))).mul(0.5);
});

export const neg = defineElementwise("neg", {
  infer: numbers,
  reads: "shapes",
  grad: (g) => [() => g.neg()],
});
export const sign = stepwise("sign");
export const floor = stepwise("floor");
export const ceil = stepwise("ceil");
export const round = stepwise("round");
export const trunc = stepwise("trunc");

export const add = defineElementwise("add", {
  infer: anyType,
  reads: "shapes",
  grad: (g) => [() => g, () => g],
});

export const sub = defineElementwise("sub", {
  infer: numbers,
  reads: "shapes",
  grad: (g) => [() => g, () => g.neg()],
});

export const mul = defineElementwise("mul", {
  infer: anyType,
  grad: (g, [a, b]) => [() => g.mul(b), () => g.mul(a)],
});

const divisorGradient = pointwise((g, a, b) => g.neg().mul(a.div(b).div(b)));

export const div = defineElementwise("div", {
  infer: numbers,
  grad: (g, [a, b]) => [() => g.div(b), () => divisorGradient(g, a, b)],
});

export const fmod = defineElementwise("fmod", {
  infer: numbers,
  grad: (g, [a, b]) => [() => g, () => g.neg().mul(a.div(b).trunc())],
});

export const pow = binary(
  "pow",
  numbers,
  (g, a, b) =>
    g
      .mul(b)
      .mul(a.pow(b.sub(1)))
      .maskedFill(b.eq(0), 0),
  (g, a, b) =>
    g
      .mul(a.pow(b))
      .mul(a.log())
      .maskedFill(a.eq(0).logicalAnd(b.ge(0)), 0),
);

/** As in PyTorch, the angle has a gradient of zero at the origin. */
function overSquaredRadius(x: Tensor, a: Tensor, b: Tensor): Tensor {
  const squared = a.square().add(b.square());
  return x.div(squared.maskedFill(squared.eq(0), Infinity));
}

export const atan2 = binary(
  "atan2",
  floats,
  (g, a, b) => overSquaredRadius(g.mul(b), a, b),
  (g, a, b) => overSquaredRadius(g.mul(a).neg(), a, b),
);

/** The share of `g` for `a` where the larger of `a` and `b` wins. A tie splits it. */
const ifLarger: Partial = (g, a, b) => g.mul(0.5).where(a.eq(b), g).maskedFill(a.lt(b), 0);
const ifSmaller: Partial = (g, a, b) => ifLarger(g, b, a);

export const maximum = binary("maximum", anyType, ifLarger, ifSmaller);
export const minimum = binary("minimum", anyType, ifSmaller, ifLarger);

export const eq = comparison("eq");
export const ne = comparison("ne");
export const lt = comparison("lt");
export const le = comparison("le");
export const gt = comparison("gt");
export const ge = comparison("ge");

export const where: Op = defineElementwise("where", {
  infer: (inputs, _attrs, name) => {
    const [condition, ...choices] = inputs;
    if (condition.dtype !== "bool") {
      throw new DTypeError(`${name} expects a bool condition, got ${condition.dtype}.`);
    }
    return { shape: broadcastShapes(name, inputs), dtype: commonDType(name, choices) };
  },
  grad: (g, [condition]) => [
    null,
    () => apply(where, [condition, g, asTensor(0, g.dtype)]),
    () => apply(where, [condition, asTensor(0, g.dtype), g]),
  ],
});

export const cast = defineElementwise<{ readonly dtype: DType }>("cast", {
  infer: ([{ shape }], { dtype }) => ({ shape, dtype }),
  reads: "shapes",
  grad: (g, [x]) => [isFloat(x.dtype) ? () => g : null],
});
