// Each elementwise function in fixed point: exactly where it is piecewise simple, and else by table.

import { tensor } from "../../../autograd";
import type { DType } from "../../../kernels/dtype";
import { floatFunctions, type ElementwiseFunction } from "../../../kernels/elementwise";
import { boundsOf } from "../precision";
import { operations, type Expression, type Term } from "./expression";

type Formula = (e: Expression, x: Term, other: Term) => Term | undefined;

const sigmoid = (x: number): number => 1 / (1 + Math.exp(-x));
const normal = (x: number): number =>
  (1 +
    tensor(x / Math.SQRT2, { dtype: "float64" })
      .erf()
      .item()) /
  2;

/** A table for a function without limits. Its entries stop where the result's type does. */
function anywhere(
  e: Expression,
  name: string,
  x: Term,
  fn: (x: number) => number,
  domain?: readonly [number, number],
): Term {
  return e.lookUp(name, x, fn, domain, boundsOf(e.layer.result).max);
}

const POSITIVE = [0, Infinity] as const;

function power(e: Expression, base: Term, exponent: Term): Term | undefined {
  if (base.min === base.max) return anywhere(e, "pow", exponent, (x) => base.min ** x);
  const times = exponent.min;
  if (times !== exponent.max) return undefined;
  if (![1, 2, 3, 4].includes(times))
    return anywhere(
      e,
      "pow",
      base,
      (x) => x ** times,
      Number.isInteger(times) ? undefined : POSITIVE,
    );
  return new Array<Term>(times).fill(base).reduce((product) => e.apply("mul", product, base));
}

const formulas: Partial<Record<ElementwiseFunction, Formula>> = {
  neg: (e, x) => e.apply("sub", 0, x),
  abs: (e, x) => e.apply("maximum", e.apply("maximum", x, 0), e.apply("sub", 0, x)),
  sign: (e, x) => e.apply("sub", e.apply("gt", x, 0), e.apply("lt", x, 0)),
  floor: (e, x) => e.whole(x, "TRN"),
  ceil: (e, x) => e.apply("sub", 0, e.whole(e.apply("sub", 0, x), "TRN")),
  round: (e, x) => e.whole(x, "RND_CONV"),
  trunc: (e, x) => e.whole(x, "TRN_ZERO"),
  relu: (e, x) => e.clamp(x, 0, Infinity),
  relu6: (e, x) => e.clamp(x, 0, 6),
  hardswish: (e, x) =>
    e.apply("mul", e.apply("mul", x, e.clamp(e.apply("add", x, 3), 0, 6)), 1 / 6),
  div: (e, x, y) =>
    e.apply(
      "mul",
      x,
      y.min === y.max ? 1 / y.min : anywhere(e, "reciprocal", y, (each) => 1 / each),
    ),
  pow: power,

  sigmoid: (e, x) => e.lookUp("sigmoid", x, sigmoid, [-8, 8]),
  tanh: (e, x) => e.lookUp("tanh", x, Math.tanh, [-4, 4]),
  erf: (e, x) => e.lookUp("erf", x, (each) => 2 * normal(each * Math.SQRT2) - 1, [-4, 4]),
  silu: (e, x) => e.apply("mul", x, e.lookUp("sigmoid", x, sigmoid, [-8, 8])),
  gelu: (e, x) => e.apply("mul", x, e.lookUp("normal", x, normal, [-4, 4])),
  geluTanh: (e, x) =>
    e.apply(
      "mul",
      x,
      e.lookUp(
        "normal",
        x,
        (t) => sigmoid(Math.sqrt(8 / Math.PI) * (t + 0.044715 * t ** 3)),
        [-4, 4],
      ),
    ),
  exp: (e, x) =>
    anywhere(e, "exp", x, Math.exp, [-12, Math.max(e.layer.result.integer, 0) * Math.LN2]),
  expm1: (e, x) => e.apply("sub", formulas.exp?.(e, x, x) as Term, 1),
  log: (e, x) => anywhere(e, "log", x, Math.log, POSITIVE),
  log1p: (e, x) => anywhere(e, "log1p", x, Math.log1p, [-1, Infinity]),
  sqrt: (e, x) => anywhere(e, "sqrt", x, Math.sqrt, POSITIVE),
};

/** The result of `op`, which has `dtype`, or `undefined` if there is no way to it. */
export function functionOf(
  e: Expression,
  op: ElementwiseFunction,
  dtype: DType,
  operands: Term[],
): Term | undefined {
  const [x, other] = operands;
  const isFloat = dtype.startsWith("float");
  if (op === "cast")
    return isFloat ? x : dtype === "bool" ? e.apply("ne", x, 0) : e.whole(x, "TRN_ZERO");
  if (op === "add" && dtype === "bool") return e.apply("maximum", x, other);
  if (op in operations) return e.apply(op as keyof typeof operations, ...operands);
  if (!isFloat && (op === "div" || op === "pow")) return undefined;
  if (formulas[op]) return formulas[op](e, x, other);
  const fn: unknown = (floatFunctions as readonly string[]).includes(op) && Reflect.get(Math, op);
  return typeof fn === "function" ? anywhere(e, op, x, fn as (x: number) => number) : undefined;
}
