// Numbers that depend on the sizes of dynamic axes, and the search for the formulas behind them.

import { sameShape } from "../../../../kernels/shape";

/** A number as each trace has it, that of the example first. */
export type Size = readonly number[];

/** A constant, a dimension that the file can measure, or an ONNX operator on two formulas. */
export type Formula =
  | number
  | Size
  | {
      readonly op: "Add" | "Mul" | "Div" | "Min" | "Max" | "Pow";
      readonly operands: readonly [Formula, Formula];
    };

/** Says that a node cannot follow the dynamic axes. */
export class NotDynamic extends Error {
  /** @param differs For each trace, whether it departs from that of the example. */
  constructor(
    reason: string,
    readonly differs: readonly boolean[],
  ) {
    super(reason);
  }
}

export const isFixed = (size: Size): boolean => size.every((each) => Object.is(each, size[0]));
export const isAlways = (size: Size, value: number): boolean => size.every((n) => n === value);

export function sameDims(a: readonly Size[], b: readonly Size[]): boolean {
  return a.length === b.length && a.every((size, dim) => sameShape(size, b[dim]));
}

/** Applies `combine` in each trace. */
export function zip(sizes: readonly Size[], combine: (...values: number[]) => number): Size {
  return sizes[0].map((_, trace) => combine(...sizes.map((size) => size[trace])));
}

export function varies(what: string, size: Size): NotDynamic {
  const differs = size.map((each) => !Object.is(each, size[0]));
  return new NotDynamic(
    `${what} changes from ${size[0]} to ${size[differs.indexOf(true)]}`,
    differs,
  );
}

/** The value of a number that ONNX needs as an attribute. */
export function fixed(what: string, size: Size): number {
  if (isFixed(size)) return size[0];
  throw varies(`ONNX needs a constant where ${what}`, size);
}

/** A formula, and what it comes to. */
interface Term {
  readonly formula: Formula;
  readonly size: Size;
}

const arithmetic = {
  Add: (a: number, b: number) => a + b,
  Mul: (a: number, b: number) => a * b,
  Div: (a: number, b: number) => Math.trunc(a / b),
  Min: Math.min,
  Max: Math.max,
  Pow: Math.pow,
};

function combined(op: keyof typeof arithmetic, a: Term, b: Term | number): Term {
  if (b === (op === "Add" ? 0 : 1) && op !== "Min" && op !== "Max") return a;
  const right = typeof b === "number" ? { formula: b, size: a.size.map(() => b) } : b;
  return {
    formula: { op, operands: [a.formula, right.formula] },
    size: zip([a.size, right.size], arithmetic[op]),
  };
}

const countOf = (size: Size): number => new Set(size).size;

/** The factors of `terms`, and then the offset, that meet `target` in as many traces as that takes. */
function solveLinear(terms: readonly Term[], target: Size): number[] | undefined {
  const rows = target.map((value, trace) => [...terms.map(({ size }) => size[trace]), 1, value]);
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
  const points = new Set(target.map((_, trace) => terms.map(({ size }) => size[trace]).join()));
  const factors = points.size > 2 * terms.length && solveLinear(terms, target);
  if (!factors) return;
  yield weighted(terms, factors.map(Math.round));
  const divisor = Math.round(1 / Math.abs(factors[0]));
  if (terms.length > 1 || !(divisor > 1 && divisor < Infinity)) return;
  const scaled = factors.map((factor) => Math.round(factor * divisor));
  yield combined("Div", weighted(terms, scaled), divisor);
}

/** Each dimension, and then each product of two, three and four. */
function* productsOf(dims: readonly Term[]): Generator<Term> {
  let level = dims.map((term, last) => ({ term, last }));
  for (let degree = 1; degree <= 4; degree++) {
    for (const { term } of level) yield term;
    if (level.length * dims.length > 50_000) return;
    level = level.flatMap(({ term, last }) =>
      dims.slice(last).map((dim, i) => ({ term: combined("Mul", term, dim), last: last + i })),
    );
  }
}

const DIVISORS = [...Array.from({ length: 63 }, (_, i) => i + 2), 100, 128, 256];

/** Guesses at a whole number, the simplest first. */
function* wholeGuesses(dims: readonly Term[], target: Size): Generator<Term> {
  yield* dims;
  for (const product of productsOf(dims)) yield* multiples([product], target);
  for (const [i, dim] of dims.entries()) {
    for (const other of dims.slice(0, i)) yield* multiples([other, dim], target);
  }
  for (const dim of dims) {
    for (const op of ["Min", "Max"] as const) {
      const bound = arithmetic[op === "Min" ? "Max" : "Min"](...target);
      const beyond = dim.size.filter((size, trace) => size !== target[trace]);
      if (countOf(beyond) > 1) yield combined(op, dim, bound);
    }
  }
  for (const dim of dims) {
    for (const divisor of DIVISORS) {
      for (const lift of [0, divisor - 1]) {
        const rounded = (term: Term): Term => combined("Div", combined("Add", term, lift), divisor);
        // With fewer steps than this, a quotient could explain any one trace that stands out.
        if (countOf(rounded(dim).size) < 4) continue;
        yield* multiples([rounded(dim)], target);
        yield* multiples([rounded(dim), dim], target);
        const longest = dim.size.indexOf(Math.max(...dim.size));
        yield rounded(
          combined("Mul", dim, Math.round((target[longest] / dim.size[longest]) * divisor)),
        );
      }
    }
  }
}

/** Guesses at a fraction, such as a divisor or a scale. */
function* fractionGuesses(dims: readonly Term[], target: Size): Generator<Term> {
  const scaled = (term: Term): Term => {
    const trace = term.size.findIndex((value) => value !== 0 && Number.isFinite(value));
    return combined("Mul", term, target[trace] / term.size[trace]);
  };
  for (const product of productsOf(dims)) {
    if (countOf(product.size) < 3) continue;
    const factors = solveLinear([product], target);
    for (const base of [product, combined("Add", product, -1), combined("Add", product, 1)]) {
      for (const power of [1, -1, 0.5, -0.5]) yield scaled(combined("Pow", base, power));
    }
    if (factors && countOf(product.size) > 3) yield weighted([product], factors);
  }
  for (const above of dims) {
    for (const below of dims) yield scaled(combined("Mul", above, combined("Pow", below, -1)));
  }
}

function search(
  guesses: typeof wholeGuesses,
  target: Size,
  dims: readonly Size[],
  tolerance: number,
): Formula | undefined {
  const near = (value: number, trace: number): boolean =>
    value === target[trace] || Math.abs(value / target[trace] - 1) <= tolerance;
  const terms = dims.map((size) => ({ formula: size, size }));
  for (const { formula, size } of guesses(terms, target)) if (size.every(near)) return formula;
  return undefined;
}

/** A formula of `dims` in whole numbers that gives exactly `target` in every trace. */
export function findWhole(target: Size, dims: readonly Size[]): Formula | undefined {
  return target.every(Number.isSafeInteger) ? search(wholeGuesses, target, dims, 0) : undefined;
}

/** A formula of `dims` in floats that gives `target` in every trace, within a relative `tolerance`. */
export function findFraction(
  target: Size,
  dims: readonly Size[],
  tolerance: number,
): Formula | undefined {
  return search(fractionGuesses, target, dims, tolerance);
}
