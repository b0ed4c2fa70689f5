// A function as polynomial pieces. They are laid from 0 outwards, each as long as it can be, so a
// wider operand only adds pieces at the ends, and an asymptote takes one piece however far it goes.

import type { Bounds } from "./precision";

/** The values that a function's result may take, and how many of their leading bits count. */
export interface Accuracy extends Bounds {
  readonly significant: number;
}

export type Curve = (x: number) => number;

/** A polynomial in `(x - start) / 2^shift`, where `x` counts the steps of the operand's type. */
export interface Piece {
  readonly start: number;
  readonly shift: number;
  /** From the constant term up. */
  readonly coefficients: readonly number[];
  /** The least and the greatest value that it was checked against. */
  readonly low: number;
  readonly high: number;
}

/** Enough for any of the functions to reach the step of a 32-bit type in a few hundred pieces. */
const MAX_DEGREE = 5;
const SAMPLES_PER_DEGREE = 6;
/** In steps: half of one, less room for the rounding of a polynomial's arithmetic. */
const TOLERANCE = 3 / 8;
/** How often the length of a piece is refined, once it is known within a factor of two. */
const BISECTIONS = 3;

/** The coefficients of the polynomial through the points, by Newton's divided differences. */
function interpolate(xs: readonly number[], ys: readonly number[]): number[] {
  const differences = [...ys];
  for (let order = 1; order < xs.length; order++)
    for (let i = xs.length - 1; i >= order; i--)
      differences[i] = (differences[i] - differences[i - 1]) / (xs[i] - xs[i - order]);
  // This multiplies the nested form out, from the inside.
  for (let i = xs.length - 2; i >= 0; i--)
    for (let power = i; power < xs.length - 1; power++)
      differences[power] -= xs[i] * differences[power + 1];
  return differences;
}

/** Gives the piece of `count` steps from `start`, if one is near enough. */
type Fitter = (start: number, count: number) => Piece | undefined;

function fitter(curve: Curve, degree: number, tolerance: (value: number) => number): Fitter {
  const intervals = degree * SAMPLES_PER_DEGREE;
  // Chebyshev's points spread the error evenly, and have both ends among them.
  const places = Array.from(
    { length: intervals + 1 },
    (_, i) => (1 - Math.cos((Math.PI * i) / intervals)) / 2,
  );
  const nodes = places.filter((_, i) => i % SAMPLES_PER_DEGREE === 0);
  return (start, count) => {
    const shift = Math.ceil(Math.log2(count));
    const scale = 2 ** -shift;
    const offsets = nodes
      .map((place) => Math.round(place * (count - 1)))
      .filter((offset, i, all) => i === 0 || offset > all[i - 1]);
    const coefficients = interpolate(
      offsets.map((offset) => offset * scale),
      offsets.map((offset) => curve(start + offset)),
    );
    while (coefficients.length <= degree) coefficients.push(0);
    let [low, high] = [Infinity, -Infinity];
    for (const place of places) {
      const offset = Math.round(place * (count - 1));
      const value = curve(start + offset);
      const found = coefficients.reduceRight((sum, each) => sum * offset * scale + each);
      if (Math.abs(found - value) > tolerance(value)) return undefined;
      low = Math.min(low, value);
      high = Math.max(high, value);
    }
    return { start, shift, coefficients, low, high };
  };
}

/** Covers `total` steps from `origin` in a direction. It gives up once it has over `most` pieces. */
function walk(
  fitterFor: (index: number) => Fitter,
  origin: number,
  sign: 1 | -1,
  total: number,
  most: number,
): Piece[] {
  const pieces: Piece[] = [];
  for (let done = 0, length = 1; done < total && pieces.length <= most; done += length) {
    const [left, fit] = [total - done, fitterFor(pieces.length)];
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
 * coefficients fit in `tableSize`. They are within half a step of `accuracy`, unless even the
 * highest degree needs more pieces than that size.
 */
export function piecesOf(
  curve: Curve,
  [first, last]: readonly [number, number],
  { fraction, significant }: Accuracy,
  tableSize: number,
): Piece[] {
  const [step, relative] = [2 ** -fraction, 2 ** -significant];
  const origin = Math.min(Math.max(first, 0), last);
  const fitterOf = (degree: number, slack: number): Fitter =>
    fitter(
      curve,
      degree,
      (value) => slack * TOLERANCE * Math.max(step, Math.abs(value) * relative),
    );
  for (let degree = 1, slack = 1; ;) {
    const [strict, loose] = [fitterOf(degree, 1), fitterOf(degree, slack)];
    // Far out, a formula may be only the noise of float64. That must not cost accuracy near 0.
    const fitterFor = (index: number): Fitter => (index + 1 <= tableSize / 8 ? strict : loose);
    const most = degree < MAX_DEGREE ? tableSize / (degree + 1) : tableSize;
    const above = walk(fitterFor, origin, 1, last - origin + 1, most);
    const below = walk(fitterFor, origin - 1, -1, origin - first, most - above.length);
    if (above.length + below.length <= most) return [...below.reverse(), ...above];
    if (degree < MAX_DEGREE) degree++;
    else slack *= 2;
  }
}
