// A function as polynomial pieces. They are laid from 0 outwards, each as long as it can be, so a
// wider operand only adds pieces at the ends, and an asymptote takes one piece however far it goes.

import type { Bounds } from "../precision";

/** The values that a function's result may take, and how many of their leading bits count. */
export interface Accuracy extends Bounds {
  readonly significant: number;
}

/** A function of many numbers at once. */
export type Curve = (operands: Float64Array) => Float64Array;

/** A polynomial in `(x - start) / 2^shift`, where `x` counts the steps of the operand's type. */
export interface Piece {
  readonly start: number;
  readonly shift: number;
  /** From the constant term up. */
  readonly coefficients: readonly number[];
  /** The values of the function that it was checked against. */
  readonly samples: Float64Array;
}

/** Enough for any of the functions to reach the step of a 32-bit type in a few hundred pieces. */
const MAX_DEGREE = 5;
const SAMPLES_PER_DEGREE = 6;
/** How often the length of a piece is refined, once it is known within a factor of two. */
const BISECTIONS = 3;

/** The coefficients of the polynomial through the points, by Newton's divided differences. */
function interpolate(xs: readonly number[], ys: readonly number[]): number[] {
  const differences = [...ys];
  for (let order = 1; order < xs.length; order++)
    for (let i = xs.length - 1; i >= order; i--)
      differences[i] = (differences[i] - differences[i - 1]) / (xs[i] - xs[i - order]);
  return differences.reduceRight<number[]>(
    (inner, difference, i) =>
      [difference, ...inner].map((each, power) => each - xs[i] * (inner[power] ?? 0)),
    [],
  );
}

/** Gives the piece of `count` steps from `start`, if one is near enough. */
type Fitter = (start: number, count: number) => Piece | undefined;

function fitter(curve: Curve, degree: number, tolerance: (value: number) => number): Fitter {
  const intervals = degree * SAMPLES_PER_DEGREE;
  // Chebyshev's points spread the error evenly, and have both ends among them.
  const places = new Float64Array(intervals + 1).map(
    (_, i) => (1 - Math.cos((Math.PI * i) / intervals)) / 2,
  );
  return (start, count) => {
    const shift = Math.ceil(Math.log2(count));
    const offsets = places.map((place) => Math.round(place * (count - 1)));
    const samples = curve(offsets.map((offset) => start + offset));
    const scaled = offsets.map((offset) => offset / 2 ** shift);
    const nodes = Array.from({ length: degree + 1 }, (_, i) => i * SAMPLES_PER_DEGREE).filter(
      (at) => offsets[at] !== offsets[at - SAMPLES_PER_DEGREE],
    );
    const found = interpolate(
      nodes.map((at) => scaled[at]),
      nodes.map((at) => samples[at]),
    );
    const isNear = (value: number, at: number): boolean =>
      Math.abs(found.reduceRight((sum, each) => sum * scaled[at] + each) - value) <=
      tolerance(value);
    if (!samples.every(isNear)) return undefined;
    const coefficients = Array.from({ length: degree + 1 }, (_, power) => found[power] ?? 0);
    return { start, shift, coefficients, samples };
  };
}

/** Covers `total` steps from `origin` in a direction. It gives up once it has over `most` pieces. */
function walk(fit: Fitter, origin: number, sign: 1 | -1, total: number, most: number): Piece[] {
  const pieces: Piece[] = [];
  for (let done = 0, length = 1; done < total && pieces.length <= most; done += length) {
    const left = total - done;
    const attempt = (count: number): Piece | undefined =>
      fit(origin + sign * done - (sign < 0 ? count - 1 : 0), count);
    let [piece, tooLong] = [attempt((length = Math.min(length, left))), Infinity];
    while (!piece) [tooLong, piece] = [length, attempt((length = Math.ceil(length / 2)))];
    for (let bisections = 0; bisections < BISECTIONS && length < Math.min(left, tooLong - 1);) {
      const count = Math.min(2 * length, Math.floor((length + tooLong) / 2), left);
      const longer = attempt(count);
      bisections += Number(tooLong < Infinity);
      if (longer) [piece, length] = [longer, count];
      else tooLong = count;
    }
    pieces.push(piece);
  }
  return pieces;
}

/**
 * Ascending pieces for the whole numbers from `first` to `last`, of the lowest degree whose
 * coefficients fit in `tableSize`. They are within half a step of `accuracy`, with room for the
 * rounding of their arithmetic, unless even the highest degree needs more pieces than that size.
 */
export function piecesOf(
  curve: Curve,
  [first, last]: readonly [number, number],
  { fraction, significant }: Accuracy,
  tableSize: number,
): Piece[] {
  const origin = Math.min(Math.max(first, 0), last);
  for (let degree = 1, share = 3 / 8; ;) {
    const fit = fitter(
      curve,
      degree,
      (value) => share * Math.max(2 ** -fraction, Math.abs(value) * 2 ** -significant),
    );
    const most = degree < MAX_DEGREE ? tableSize / (degree + 1) : tableSize;
    const above = walk(fit, origin, 1, last - origin + 1, most);
    const below = walk(fit, origin - 1, -1, origin - first, most - above.length);
    if (above.length + below.length <= most) return [...below.reverse(), ...above];
    if (degree < MAX_DEGREE) degree++;
    else share *= 2;
  }
}
