// Arithmetic, comparisons, logic and casts.

import { badShape, where, type Operand, type Tensor } from "../../../../autograd";
import { isFloat } from "../../../../kernels/base/dtype";
import type { NodeCall, NodeSettings, Operator, OperatorTable } from "../operator";
import { dataTypeOf, describeCode } from "../proto/data-types";
import { dataTypeOfTensor } from "../values";
import { inTypeOf, takenFrom, toDataType } from "./conversion";
import { plainNumber } from "./reading";

type Binary = (a: Tensor, b: Tensor, node: NodeCall) => Tensor;

/** A function of each element, whose result has the type of its input. */
export function unary(since: number, map: (x: Tensor, node: NodeCall) => Tensor): Operator {
  return { since, run: (node) => inTypeOf(node.input(0), map(node.input(0), node)) };
}

/** Before opset 7, the second operand may line up with the first from `axis` on. */
function operands(node: NodeCall): [Tensor, Tensor] {
  const [a, b] = [node.input(0), node.input(1)];
  if (node.version >= 7 || !node.flag("broadcast") || !node.has("axis")) return [a, b];
  const axis = node.int("axis");
  const after = (axis < 0 ? -axis : a.ndim - axis) - b.ndim;
  if (after < 0 || after + b.ndim > a.ndim) {
    throw badShape("broadcast", `the second shape to fit in the first at axis ${axis}`, a, b);
  }
  return [a, b.reshape([...b.shape, ...new Array<number>(after).fill(1)])];
}

export function arithmetic(since: number, combine: Binary): Operator {
  return { since, run: (node) => inTypeOf(node.input(0), combine(...operands(node), node)) };
}

function predicate(since: number, test: Binary): Operator {
  return { since, run: (node) => test(...operands(node), node) };
}

function variadic(combine: (a: Tensor, b: Tensor) => Tensor): Operator {
  return unary(1, (_, node) => node.inputs.reduce((a, b) => combine(a, b)));
}

/** The quotient, which for integers is rounded towards zero. */
export function divide(a: Tensor, b: Operand): Tensor {
  return isFloat(a.dtype) ? a.div(b) : a.div(b, { roundingMode: "trunc" });
}

function power(base: Tensor, exponent: Tensor): Tensor {
  if (!isFloat(base.dtype)) {
    const dtype = isFloat(exponent.dtype) ? "float64" : "int64";
    return base.to(dtype).pow(exponent.to(dtype));
  }
  const plain = exponent.ndim <= base.ndim ? plainNumber(exponent) : undefined;
  return base.pow(plain ?? exponent.to(base.dtype));
}

function clip(x: Tensor, node: NodeCall): Tensor {
  const [min, max] = ["min", "max"].map((name, side): Operand | undefined => {
    if (node.version < 11) return node.has(name) ? node.float(name) : undefined;
    const bound = node.optional(side + 1);
    return bound && (plainNumber(bound) ?? bound.reshape([]));
  });
  return min === undefined && max === undefined ? x : x.clamp({ min, max });
}

function isInfinite(node: NodeCall): Tensor {
  const x = node.input(0);
  const positive = node.flag("detect_positive", true);
  if (positive === node.flag("detect_negative", true)) return x.isinf().logicalAnd(positive);
  return x.eq(positive ? Infinity : -Infinity);
}

/** Refuses a node whose attribute `name` asks for an element type that no dtype holds. */
export function unlessTyped(name: string): Operator["unsupported"] {
  return (node: NodeSettings) => {
    const code = node.int(name, 0);
    return code === 0 || dataTypeOf(code) ? undefined : `${name} = ${describeCode(code)}`;
  };
}

export const elementwiseOperators: OperatorTable = {
  Abs: unary(1, (x) => x.abs()),
  Acos: unary(7, (x) => x.acos()),
  Acosh: unary(9, (x) => x.acosh()),
  Asin: unary(7, (x) => x.asin()),
  Asinh: unary(9, (x) => x.asinh()),
  Atan: unary(7, (x) => x.atan()),
  Atanh: unary(9, (x) => x.atanh()),
  Ceil: unary(1, (x) => x.ceil()),
  Clip: unary(1, clip),
  Cos: unary(7, (x) => x.cos()),
  Cosh: unary(9, (x) => x.cosh()),
  Erf: unary(9, (x) => x.erf()),
  Exp: unary(1, (x) => x.exp()),
  Expm1: unary(29, (x) => x.expm1()),
  Floor: unary(1, (x) => x.floor()),
  Log: unary(1, (x) => x.log()),
  Log1p: unary(29, (x) => x.log1p()),
  Neg: unary(1, (x) => x.neg()),
  Reciprocal: unary(1, (x) => x.reciprocal()),
  Round: unary(11, (x) => x.round()),
  Sign: unary(9, (x) => (isFloat(x.dtype) ? x.sign().maskedFill(x.isnan(), NaN) : x.sign())),
  Sin: unary(7, (x) => x.sin()),
  Sinh: unary(9, (x) => x.sinh()),
  Sqrt: unary(1, (x) => x.sqrt()),
  Tan: unary(7, (x) => x.tan()),

  Add: arithmetic(1, (a, b) => a.add(b)),
  Div: arithmetic(1, divide),
  Mod: arithmetic(10, (a, b, node) => (node.flag("fmod") ? a.fmod(b) : a.remainder(b))),
  Mul: arithmetic(1, (a, b) => a.mul(b)),
  Pow: arithmetic(1, power),
  Sub: arithmetic(1, (a, b) => a.sub(b)),

  Max: variadic((a, b) => a.maximum(b)),
  Mean: unary(1, (_, { inputs }) => inputs.reduce((a, b) => a.add(b)).div(inputs.length)),
  Min: variadic((a, b) => a.minimum(b)),
  Sum: variadic((a, b) => a.add(b)),

  And: predicate(1, (a, b) => a.logicalAnd(b)),
  Equal: predicate(1, (a, b) => a.eq(b)),
  Greater: predicate(1, (a, b) => a.gt(b)),
  GreaterOrEqual: predicate(12, (a, b) => a.ge(b)),
  IsInf: { since: 10, run: isInfinite },
  IsNaN: { since: 9, run: (node) => node.input(0).isnan() },
  Less: predicate(1, (a, b) => a.lt(b)),
  LessOrEqual: predicate(12, (a, b) => a.le(b)),
  Not: unary(1, (x) => x.logicalNot()),
  Or: predicate(1, (a, b) => a.logicalOr(b)),
  Where: {
    since: 9,
    run: (node) => takenFrom(node.input(1), where(node.input(0), node.input(1), node.input(2))),
  },
  Xor: predicate(1, (a, b) => a.logicalXor(b)),

  Cast: {
    since: 6,
    unsupported: unlessTyped("to"),
    run: (node) => toDataType(node.input(0), node.dataType("to")),
  },
  CastLike: {
    since: 15,
    run: (node) => toDataType(node.input(0), dataTypeOfTensor(node.input(1))),
  },
};
