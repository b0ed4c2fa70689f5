// The functions that work on one element at a time, and programs made of them.

import type { DType } from "./base/dtype";

/**
 * Defined for floats only. `gelu` is the exact form, `geluSlope` its derivative, and `geluTanh` its
 * tanh approximation.
 */
// prettier-ignore
export const floatFunctions = [
  "exp", "expm1", "log", "log1p", "sqrt", "erf",
  "sin", "cos", "tan", "asin", "acos", "atan",
  "sinh", "cosh", "tanh", "asinh", "acosh", "atanh",
  "sigmoid", "silu", "gelu", "geluTanh", "geluSlope", "relu6", "hardswish",
] as const;

/** Defined for floats and integers. `round` sends halves to the even side; `sign(NaN)` is 0. */
// prettier-ignore
export const unaryFunctions = [
  "neg", "abs", "sign", "floor", "ceil", "round", "trunc", "relu",
] as const;

/**
 * Both operands and the result have one dtype. Integers wrap around; their `div` truncates, and
 * their `div` or `fmod` by zero is an error. On `bool`, `add` and `maximum` are "or", and `mul` and
 * `minimum` are "and". `maximum` and `minimum` pass NaN on. `atan2` is for floats only.
 */
// prettier-ignore
export const binaryFunctions = [
  "add", "sub", "mul", "div", "fmod", "pow", "maximum", "minimum", "atan2",
] as const;

/** Both operands have one dtype, and the result is `bool`. */
export const comparisons = ["eq", "ne", "lt", "le", "gt", "ge"] as const;

/**
 * `where` takes a `bool` condition and two values. `cast` converts to the dtype of its output: to
 * `bool` by comparing with zero, and to an integer by truncating and wrapping around (NaN, and
 * anything outside the range of `int64`, gives 0).
 */
export const elementwiseFunctions = [
  ...floatFunctions,
  ...unaryFunctions,
  ...binaryFunctions,
  ...comparisons,
  "where",
  "cast",
] as const;

export type ElementwiseFunction = (typeof elementwiseFunctions)[number];

/** A function of earlier steps of a {@link Program}, whose positions are `args`. */
export interface Call {
  readonly op: ElementwiseFunction;
  readonly dtype: DType;
  readonly args: readonly number[];
}

/** One value of a {@link Program}. */
export type ProgramStep =
  | { readonly op: "input"; readonly dtype: DType; readonly index: number }
  | { readonly op: "constant"; readonly dtype: DType; readonly value: number }
  | Call;

/**
 * Elementwise functions that run as one kernel. Each step is `bool` or of the program's one float
 * dtype. The inputs broadcast to the shape that all the outputs share.
 */
export interface Program {
  readonly steps: readonly ProgramStep[];
  /** The step that each output takes its value from. */
  readonly results: readonly number[];
}

/** The positions of the steps that the results depend on. */
export function liveSteps({ steps, results }: Program): Set<number> {
  const live = new Set(results);
  for (const position of live) {
    const step = steps[position];
    if ("args" in step) step.args.forEach((arg) => live.add(arg));
  }
  return live;
}
