// The search for the formula behind a number that depends on the sizes of dynamic axes.

import { zip, type Size } from "./sizes";

const arithmetic = {
  Add: (a: number, b: number) => a + b,
  Mul: (a: number, b: number) => a * b,
  Div: (a: number, b: number) => Math.trunc(a / b),
  Min: Math.min,
  Max: Math.max,
  Pow: Math.pow,
  // These two round a product of doubles, which can fall just beside the whole number it stands for.
  Floor: (a: number, ratio: number) => Math.floor(a * ratio),
  Ceil: (a: number, ratio: number) => Math.ceil(a * ratio),
};

type Operator = keyof typeof arithmetic;

/** A constant, a dimension that the file can measure, or an ONNX operator on two formulas. */
export type Formula =
  number | Size | { readonly op: Operator; readonly operands: readonly [Formula, Formula] };

/** Asks for a trace in which `size` is `value`, as formulas that fit so far would differ there. */
export interface Doubt {
  readonly size: Size;
  readonly value: number;
}

/** A formula, and what it comes to. */
export interface Term {
  readonly formula: Formula;
  readonly size: Size;
  readonly doubts: readonly Doubt[];
}

/** Guesses at `target`, which is NaN in the traces that they need not fit. */
type Guesses = (dims: readonly Term[], target: Size, degree: number) => Generator<Term>;

function combined(op: Operator, a: Term, b: Term | number): Term {
  if (b === (op === "Add" ? 0 : 1) && op !== "Min" && op !== "Max") return a;
  const right = typeof b === "number" ? { formula: b, size: a.size.map(() => b), doubts: [] } : b;
  return {
    formula: { op, operands: [a.formula, right.formula] },
    size: zip([a.size, right.size], arithmetic[op]),
    doubts: [...a.doubts, ...right.doubts],
  };
}

function doubting(term: Term, size: Size, values: readonly number[]): Term {
  const untraced = values.filter((value) => !size.includes(value));
  return { ...term, doubts: [...term.doubts, ...untraced.map((value) => ({ size, value }))] };
}

const tracesOf = (target: Size): number[] =>
  [...target.keys()].filter((trace) => !Number.isNaN(target[trace]));

/** How many different values `size` has where `target` has one. */
const countOf = (size: Size, target: Size): number =>
  new Set(tracesOf(target).map((trace) => size[trace])).size;

const gcd = (a: number, b: number): number => (b === 0 ? Math.abs(a) : gcd(b, a % b));

/** The largest number by whose multiples all of `values` differ. */
export const commonStep = (values: readonly number[]): number =>
  values.reduce((step, value) => gcd(step, value - values[0]), 0);

/** The factors of `terms`, and then the offset, that meet `target` in as many traces as that takes. */
function solveLinear(terms: readonly Term[], target: Size): number[] | undefined {
  const rows = tracesOf(target).map((i) => [...terms.map(({ size }) => size[i]), 1, target[i]]);
  const pivots: number[][] = [];
  for (let column = 0; column <= terms.length; column++) {
    const pivot = rows.find((row) => !pivots.includes(row) && Math.abs(row[column]) > 1e-9);
    if (!pivot) return undefined;
    pivots.push(pivot);
    for (const row of rows) {
      const share = row === pivot ? 0 : row[column] / pivot[column];
      row.forEach((value, i) => (row[i] = value - share * pivot[i]));
    }
  }
  return pivots.map((row, column) => row[terms.length + 1] / row[column]);
}

function weighted(terms: readonly Term[], factors: readonly number[]): Term {
  const parts = terms.map((term, i) => combined("Mul", term, factors[i]));
  const sum = parts.reduce((a, b) => combined("Add", a, b));
  return combined("Add", sum, factors[terms.length]);
}

/** Whole multiples of `terms`, if more traces bear them out than it takes to find them. */
function* multiples(terms: readonly Term[], target: Size): Generator<Term> {
  const points = new Set(tracesOf(target).map((i) => terms.map(({ size }) => size[i]).join()));
  const factors = points.size > 2 * terms.length && solveLinear(terms, target);
  if (!factors) return;
  yield weighted(terms, factors.map(Math.round));
  const divisor = Math.round(1 / Math.abs(factors[0]));
  if (terms.length > 1 || !(divisor > 1 && divisor < Infinity)) return;
  const scaled = factors.map((factor) => Math.round(factor * divisor));
  const dividend = weighted(terms, scaled);
  if (dividend.size.every((value) => value % divisor === 0))
    yield combined("Div", dividend, divisor);
}

/** Each dimension, and then each product of two, and so on up to `degree`. */
function* productsOf(dims: readonly Term[], degree: number): Generator<Term> {
  let level = dims.map((term, last) => ({ term, last }));
  for (let factors = 1; ; factors++) {
    for (const { term } of level) yield term;
    if (factors === degree || level.length * dims.length > 50_000) return;
    level = level.flatMap(({ term, last }) =>
      dims.slice(last).map((dim, i) => ({ term: combined("Mul", term, dim), last: last + i })),
    );
  }
}

const DIVISORS = [...Array.from({ length: 63 }, (_, i) => i + 2), 100, 128, 256];

/** With fewer steps than this, a quotient could explain any one trace that stands out. */
const MIN_STEPS = 4;

/** Two quotients that agree at this many sizes in a row count as one. */
const COMPARED_SIZES = 2 ** 15;

/** A rounded share of a number: for any value of it, and as a term. */
interface Quotient {
  readonly at: (value: number) => number;
  readonly of: (term: Term) => Term;
}

/** The ways of rounding `factor / divisor` of each of `values` to its `steps`, but for an offset. */
function quotientsBy(factor: number, divisor: number, values: Size, steps: Size): Quotient[] {
  const slack = values.map((value, i) => divisor * steps[i] - factor * value);
  const [least, most] = [Math.max(...slack), Math.min(...slack) + divisor - 1];
  if (least > most + 1) return [];
  const lifts = least > most ? [] : [Math.floor((least + most) / 2), least, most];
  const exact = lifts.map((lift): Quotient => {
    // Div rounds towards zero, so what it divides must not be negative.
    const offset = Math.floor(lift / divisor);
    return {
      at: (value) => Math.floor((factor * value + lift) / divisor),
      of: (term) => {
        const dividend = weighted([term], [factor, lift - offset * divisor]);
        return combined("Add", combined("Div", dividend, divisor), offset);
      },
    };
  });
  const ratio = factor / divisor;
  const inexact = (["Floor", "Ceil"] as const).map((op): Quotient => {
    const offset = steps[0] - arithmetic[op](values[0], ratio);
    return {
      at: (value) => arithmetic[op](value, ratio) + offset,
      of: (term) => combined("Add", combined(op, term, ratio), offset),
    };
  });
  return [...exact, ...inexact].filter(({ at }) => values.every((n, i) => at(n) === steps[i]));
}

/** The first two values from `first` on at which two quotients differ. */
function differences(a: Quotient, b: Quotient, first: number): number[] {
  const found: number[] = [];
  for (let value = first; value < first + COMPARED_SIZES && found.length < 2; value++) {
    if (a.at(value) !== b.at(value)) found.push(value);
  }
  return found;
}

/** `target` as a staircase over `dim`, such as a count of windows. Its doubts are where the steps are. */
function staircase(dim: Term, target: Size): Term | undefined {
  if (countOf(target, target) < MIN_STEPS) return undefined;
  const traces = tracesOf(target).sort((a, b) => dim.size[a] - dim.size[b]);
  const [values, heights] = [dim.size, target].map((size) => traces.map((trace) => size[trace]));
  const [run, rise] = [values, heights].map((list) => list[list.length - 1] - list[0]);
  const height = Math.sign(rise) * commonStep(heights);
  const steps = heights.map((each) => (each - heights[0]) / height);
  if (!steps.every((step, i) => step >= (steps[i - 1] ?? 0))) return undefined;
  const count = rise / height;
  const widest = Math.ceil(run / (count - 1));
  const widths = Array.from({ length: 256 }, (_, i) => widest - i);
  const ratios = [
    ...widths.filter((width) => width > 1 && width * (count + 1) >= run).map((width) => [1, width]),
    ...DIVISORS.map((divisor) => [Math.round((count / run) * divisor), divisor]).filter(
      ([factor, divisor]) => factor > 1 && factor < Infinity && gcd(factor, divisor) === 1,
    ),
  ];
  const [best, ...rivals] = ratios.flatMap(([a, b]) => quotientsBy(a, b, values, steps));
  if (!best) return undefined;
  const open = rivals.slice(0, 8).flatMap((rival) => differences(best, rival, values[0]));
  return doubting(weighted([best.of(dim)], [height, heights[0]]), dim.size, open);
}

/** Guesses at a whole number, the simplest first. */
function* wholeGuesses(dims: readonly Term[], target: Size, degree: number): Generator<Term> {
  yield* dims;
  for (const product of productsOf(dims, degree)) yield* multiples([product], target);
  for (const [i, dim] of dims.entries()) {
    for (const other of dims.slice(0, i)) yield* multiples([other, dim], target);
  }
  for (const dim of dims) yield* multiples([combined("Mul", dim, dim), dim], target);
  for (const product of productsOf(dims, 2)) {
    const stairs = staircase(product, target);
    if (stairs) yield stairs;
  }
  for (const [i, dim] of dims.entries()) {
    // A remainder, or the padding up to a multiple, is a staircase less or plus the size.
    for (const sign of [1, -1]) {
      const stairs = staircase(
        dim,
        zip([target, dim.size], (a, b) => a - sign * b),
      );
      if (stairs) yield combined("Add", stairs, combined("Mul", dim, sign));
    }
    for (const other of dims.slice(0, i)) {
      yield* [combined("Min", other, dim), combined("Max", other, dim)];
    }
  }
  for (const dim of dims) {
    for (const divisor of DIVISORS) {
      for (const lift of [0, divisor - 1]) {
        const rounded = combined("Div", combined("Add", dim, lift), divisor);
        if (countOf(rounded.size, target) >= MIN_STEPS) yield* multiples([rounded, dim], target);
      }
    }
  }
  // What is left beyond a limit may show in just one trace.
  const [trace] = tracesOf(target);
  for (const dim of dims) {
    for (const sign of [1, -1])
      yield weighted([dim], [sign, target[trace] - sign * dim.size[trace]]);
  }
}

/** Guesses at a fraction, such as a divisor or a scale. */
function* fractionGuesses(dims: readonly Term[], target: Size, degree: number): Generator<Term> {
  const scaled = (term: Term): Term => {
    const trace = term.size.findIndex(
      (value, i) => value !== 0 && Number.isFinite(value * target[i]),
    );
    return combined("Mul", term, target[trace] / term.size[trace]);
  };
  for (const product of productsOf(dims, degree)) {
    if (countOf(product.size, target) < 3) continue;
    const factors = solveLinear([product], target);
    for (const base of [product, combined("Add", product, -1), combined("Add", product, 1)]) {
      for (const power of [1, -1, 0.5, -0.5]) yield scaled(combined("Pow", base, power));
    }
    if (factors && countOf(product.size, target) > 3) yield weighted([product], factors);
  }
  for (const above of countOf(target, target) < 3 ? [] : dims) {
    for (const below of dims) yield scaled(combined("Mul", above, combined("Pow", below, -1)));
  }
}

/** The first guess that `fits`, as it is or else held within a limit on one side or on both. */
function search(
  guesses: Guesses,
  target: Size,
  dims: readonly Size[],
  fits: (value: number, wanted: number) => boolean,
): Term | undefined {
  const terms = dims.map((size) => ({ formula: size, size, doubts: [] }));
  for (const limits of [[], ["Min"], ["Max"], ["Min", "Max"]] as const) {
    const bounds = limits.map((op) => arithmetic[op === "Min" ? "Max" : "Min"](...target));
    const within = target.map((value) => (bounds.includes(value) ? NaN : value));
    if (tracesOf(within).length === 0) continue;
    for (const guess of guesses(terms, within, limits.length > 0 ? 2 : 4)) {
      const held = limits.reduce((term, op, i) => combined(op, term, bounds[i]), guess);
      if (!held.size.every((value, trace) => fits(value, target[trace]))) continue;
      // A branch on the size would fit too, but would jump where the formula only bends.
      const bends = bounds.flatMap((bound) => [bound - 1, bound + 1]);
      return doubting(held, guess.size, bends);
    }
  }
  return undefined;
}

/** A formula of `dims` in whole numbers that gives `target` in every trace, once it is `stored`. */
export function findWhole(
  target: Size,
  dims: readonly Size[],
  stored: (value: number) => number,
): Term | undefined {
  if (!target.every(Number.isInteger)) return undefined;
  return search(wholeGuesses, target, dims, (value, wanted) => stored(value) === stored(wanted));
}

/** A formula of `dims` in floats that gives `target` in every trace, within a relative `tolerance`. */
export function findFraction(
  target: Size,
  dims: readonly Size[],
  tolerance: number,
): Term | undefined {
  const fits = (value: number, wanted: number): boolean =>
    value === wanted || Math.abs(value / wanted - 1) <= tolerance;
  return search(fractionGuesses, target, dims, fits);
}
