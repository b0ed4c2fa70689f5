// Integer and fixed-point types, and exactly what a number becomes in one, as in ap_fixed.

import { badArgument, checkFlags, checkNumber, checkOptions, describe } from "../../../autograd";
import { numbersOf, type Values } from "../../../autograd/arguments/numbers";
import { ArgumentError } from "../../../kernels/base/errors";

/** Each takes a number of steps that is not whole, the whole number below it, and the rest. */
const roundings = {
  TRN: (below: number) => below,
  TRN_ZERO: (below: number) => below + Number(below < 0),
  RND: (below: number, rest: number) => below + Number(rest >= 0.5),
  RND_ZERO: (below: number, rest: number) => below + Number(rest === 0.5 ? below < 0 : rest > 0.5),
  RND_INF: (below: number, rest: number) => below + Number(rest === 0.5 ? below >= 0 : rest > 0.5),
  RND_MIN_INF: (below: number, rest: number) => below + Number(rest > 0.5),
  RND_CONV: (below: number, rest: number) =>
    below + Number(rest === 0.5 ? below % 2 !== 0 : rest > 0.5),
};

export type Rounding = keyof typeof roundings;
export const ROUNDINGS = Object.keys(roundings) as Rounding[];
export const SATURATIONS = ["WRAP", "SAT", "SAT_ZERO", "SAT_SYM"] as const;
export type Saturation = (typeof SATURATIONS)[number];

export interface Precision {
  readonly width: number;
  /** The bits before the point, with the sign. It may be negative, or more than the width. */
  readonly integer: number;
  readonly signed: boolean;
  readonly rounding: Rounding;
  readonly saturation: Saturation;
}

/** The values that something can have: multiples of `2^-fraction` from `min` to `max`. */
export interface Bounds {
  readonly min: number;
  readonly max: number;
  readonly fraction: number;
}

const MAX_WIDTH = 32;
const MAX_INTEGER = 64;

/** Reads `fixed<16,6>`, `ufixed<8,0,RND,SAT>`, `int<8>` or `uint<4>`, with or without `ap_` and `AP_`. */
export function parsePrecision(owner: string, text: unknown): Precision {
  const impossible = (expected: string): ArgumentError =>
    new ArgumentError(`${owner} expects a precision ${expected}, got ${describe(text)}.`);
  const compact = typeof text === "string" ? text.toUpperCase().replace(/\s|AP_/g, "") : "";
  const match = /^(U?)(?:INT<(-?\d+)>|FIXED<(-?\d+),(-?\d+)(?:,(\w+))?(?:,(\w+))?>)$/.exec(compact);
  if (!match) throw impossible('such as "fixed<16,6>", "ufixed<8,0,RND,SAT>" or "int<8>"');
  const [
    ,
    unsigned,
    whole,
    width = whole,
    integer = whole,
    rounding = whole ? "TRN_ZERO" : "TRN",
    saturation = "WRAP",
  ] = match;
  if (!(Number(width) >= 1 && Number(width) <= MAX_WIDTH))
    throw impossible(`of 1 to ${MAX_WIDTH} bits`);
  if (Math.abs(Number(integer)) > MAX_INTEGER)
    throw impossible(`with -${MAX_INTEGER} to ${MAX_INTEGER} integer bits`);
  if (!ROUNDINGS.includes(rounding as Rounding))
    throw impossible(`with a rounding of ${ROUNDINGS.join(", ")}`);
  if (!SATURATIONS.includes(saturation as Saturation))
    throw impossible(`with a saturation of ${SATURATIONS.join(", ")}`);
  return {
    width: Number(width),
    integer: Number(integer),
    signed: !unsigned,
    rounding,
    saturation,
  } as Precision;
}

/** With the `prefix` "AP_", it is the C++ type. */
export function formatPrecision(
  { width, integer, signed, rounding, saturation }: Precision,
  prefix = "",
): string {
  const modes =
    saturation !== "WRAP" ? [rounding, saturation] : rounding !== "TRN" ? [rounding] : [];
  return `${prefix.toLowerCase()}${signed ? "" : "u"}fixed<${[width, integer, ...modes.map((mode) => prefix + mode)]}>`;
}

export function boundsOf({ width, integer, signed, saturation }: Precision): Bounds {
  const fraction = width - integer;
  const top = 2 ** (integer - Number(signed));
  const max = top - 2 ** -fraction;
  return { min: signed ? (saturation === "SAT_SYM" && width > 1 ? -max : -top) : 0, max, fraction };
}

/** Gives the function that rounds a number to the steps of `precision`, whatever its size. */
export function rounderTo({ width, integer, rounding }: Precision): (value: number) => number {
  const [scale, round] = [2 ** (width - integer), roundings[rounding]];
  return (value) => {
    const steps = value * scale;
    const below = Math.floor(steps);
    // Just under 0, the subtraction is not exact, but it is still above a half.
    return (below === steps ? steps : round(below, steps - below)) / scale;
  };
}

/** Gives the function that converts a finite number to `precision`. */
export function casterTo(precision: Precision): (value: number) => number {
  const { min, max } = boundsOf(precision);
  const [round, span, { saturation }] = [rounderTo(precision), 2 ** precision.integer, precision];
  return (value) => {
    const rounded = round(value) + 0;
    if (rounded >= min && rounded <= max) return rounded;
    if (saturation !== "WRAP") return saturation === "SAT_ZERO" ? 0 : rounded > max ? max : min;
    const rest = rounded % span;
    return (rest > max ? rest - span : rest < min ? rest + span : rest) + 0;
  };
}

/** The narrowest type that holds all of `bounds` exactly. */
export function holding({ min, max, fraction }: Bounds, signed = min < 0): Precision {
  let integer = 1 - fraction;
  const fits = (top: number): boolean => max < top && min >= -top;
  while (!fits(2 ** (integer - Number(signed)))) integer++;
  return { width: integer + fraction, integer, signed, rounding: "TRN", saturation: "WRAP" };
}

/** Of finite numbers, with the fewest fraction bits that leave each within `tolerance`. */
export function boundsOfValues(values: Iterable<number>, tolerance = 0): Bounds {
  let [min, max, fraction] = [Infinity, -Infinity, -MAX_INTEGER];
  const rounded = (value: number): number => Math.round(value * 2 ** fraction) / 2 ** fraction;
  for (const value of values) {
    [min, max] = [Math.min(min, value), Math.max(max, value)];
    while (Math.abs(rounded(value) - value) > tolerance) fraction++;
  }
  const [low, high] = [rounded(min), rounded(max)];
  return low < 0 || high > 0 ? { min: low, max: high, fraction } : { min: 0, max: 0, fraction: 0 };
}

/**
 * The narrowest precision that holds each of `values`: exactly, or within `tolerance` by rounding to
 * the nearest. It has a sign only if a value needs one, or `signed` is set.
 */
export function leastPrecision(
  values: Values,
  options: { readonly tolerance?: number; readonly signed?: boolean } = {},
): string {
  const owner = "leastPrecision";
  const { tolerance = 0, signed } = checkOptions(owner, options, ["tolerance", "signed"]);
  checkFlags(owner, options, "signed");
  const numbers = numbersOf(owner, values);
  const odd = numbers.find((value) => !Number.isFinite(value));
  if (odd !== undefined) throw badArgument(owner, "finite numbers", odd);
  const bounds = boundsOfValues(numbers, checkNumber(owner, "tolerance", tolerance, 0));
  const least = holding(bounds, signed || bounds.min < 0);
  if (least.width > MAX_WIDTH)
    throw new ArgumentError(
      `${owner} would need ${least.width} bits, and there are at most ${MAX_WIDTH}. Give a larger tolerance.`,
    );
  return formatPrecision(tolerance > 0 ? { ...least, rounding: "RND" } : least);
}
