// The elementwise functions that need no table.

import { bytesPerElement, isFloat, type DType } from "../../../kernels/base/dtype";
import type { ElementwiseFunction } from "../../../kernels/elementwise";
import { parsePrecision } from "./precision";
import { operations, type Expression, type Term } from "./expression";
import type { Accuracy } from "./pieces";

type Formula = (e: Expression, x: Term, other: Term, accuracy: Accuracy) => Term | undefined;

/** The exponents whose powers are a few products. */
export const SMALL_EXPONENTS = [1, 2, 3, 4];

function power(e: Expression, base: Term, { min, max }: Term): Term | undefined {
  if (min !== max || !SMALL_EXPONENTS.includes(min)) return undefined;
  return new Array<Term>(min).fill(base).reduce((product) => e.apply("mul", product, base));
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
  div: (e, x, y, accuracy) =>
    y.min === y.max ? e.apply("mul", x, 1 / y.min) : e.divide(x, y, accuracy),
  pow: power,
};

/** Bytes wrap around as they do in the model, although they are kept in a wider type. */
export function wrapped(e: Expression, term: Term, dtype: DType): Term {
  if (dtype === "bool" || bytesPerElement(dtype) > 1) return term;
  return e.cast(term, parsePrecision("", `${dtype === "uint8" ? "u" : ""}fixed<8,8>`));
}

/** The result of `op`, which has `dtype`, or `undefined` if there is no way to it. */
export function functionOf(
  e: Expression,
  op: ElementwiseFunction,
  dtype: DType,
  operands: Term[],
  accuracy: Accuracy,
): Term | undefined {
  const [x, other] = operands;
  if (op === "cast")
    return isFloat(dtype) ? x : dtype === "bool" ? e.apply("ne", x, 0) : e.whole(x, "TRN_ZERO");
  if (op === "add" && dtype === "bool") return e.apply("maximum", x, other);
  if (op in operations) return e.apply(op as keyof typeof operations, ...operands);
  if (op === "div" && !isFloat(dtype)) return undefined;
  return formulas[op]?.(e, x, other, accuracy);
}
