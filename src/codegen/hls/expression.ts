// Elementwise arithmetic in which each intermediate value has a type that holds it exactly, or else
// the 53 bits of it that matter most.

import type { Tensor } from "../../../autograd";
import { broadcastStrides, sizeOf, stridesOf, type Shape } from "../../../kernels/base/shape";
import {
  boundsOf,
  boundsOfValues,
  casterTo,
  holding,
  rounderTo,
  type Bounds,
  type Precision,
  type Rounding,
} from "./precision";
import {
  addStep,
  boundsIn,
  cppType,
  doubles,
  EXACT_BITS,
  exactType,
  shortened,
  stepsOf,
  valuesIn,
  type Layer,
  type Signal,
} from "./design";
import { isSpread, nest, offsetIn, paceOf } from "./loops";
import type { Accuracy } from "./pieces";
import { tableOf, type Tabulated } from "./tables";

export interface Term extends Bounds {
  readonly position: number;
  readonly isSigns?: boolean;
}

/** A value, and the fraction bits of its type. */
type Exact = readonly [value: number, fraction: number];

/** How an operator bounds its result, computes it, and is written with operands cast by `as`. */
interface Operation {
  readonly bounds: (...operands: Bounds[]) => Bounds;
  readonly compute: (a: number, b: number, c: number) => number;
  /** The result in steps of `2^-fraction`, for an operator whose `compute` would round a wide one. */
  readonly wide?: (a: Exact, b: Exact, fraction: number) => bigint;
  readonly code: (operands: string[], as: (code: string) => string) => string;
}

const finest = (...all: Bounds[]): number => Math.max(...all.map(({ fraction }) => fraction));
const spanning = (values: number[], fraction: number): Bounds => ({
  min: Math.min(...values),
  max: Math.max(...values),
  fraction,
});

function extreme(pick: (a: number, b: number) => number, sign: string): Operation {
  return {
    bounds: (a, b) => spanning([pick(a.min, b.min), pick(a.max, b.max)], finest(a, b)),
    compute: (a, b) => pick(a, b),
    code: ([a, b], as) => `${a} ${sign} ${b} ? ${as(a)} : ${as(b)}`,
  };
}

function comparison(sign: string, holds: (a: number, b: number) => boolean): Operation {
  return {
    bounds: () => spanning([0, 1], 0),
    compute: (a, b) => Number(holds(a, b)),
    code: ([a, b]) => `${a} ${sign} ${b} ? 1 : 0`,
  };
}

export const operations = {
  add: {
    bounds: (a, b) => spanning([a.min + b.min, a.max + b.max], finest(a, b)),
    compute: (a, b) => a + b,
    wide: ([a], [b], fraction) => stepsOf(a, fraction) + stepsOf(b, fraction),
    code: ([a, b]) => `${a} + ${b}`,
  },
  sub: {
    bounds: (a, b) => spanning([a.min - b.max, a.max - b.min], finest(a, b)),
    compute: (a, b) => a - b,
    wide: ([a], [b], fraction) => stepsOf(a, fraction) - stepsOf(b, fraction),
    code: ([a, b]) => `${a} - ${b}`,
  },
  mul: {
    bounds: (a, b) =>
      spanning(
        // A square is never negative.
        [a.min * b.min, a.max * b.max, ...(a === b ? [0] : [a.min * b.max, a.max * b.min])],
        a.fraction + b.fraction,
      ),
    compute: (a, b) => a * b,
    wide: (a, b) => stepsOf(...a) * stepsOf(...b),
    code: ([a, b]) => `${a} * ${b}`,
  },
  maximum: extreme(Math.max, ">"),
  minimum: extreme(Math.min, "<"),
  eq: comparison("==", (a, b) => a === b),
  ne: comparison("!=", (a, b) => a !== b),
  lt: comparison("<", (a, b) => a < b),
  le: comparison("<=", (a, b) => a <= b),
  gt: comparison(">", (a, b) => a > b),
  ge: comparison(">=", (a, b) => a >= b),
  where: {
    bounds: (_, a, b) => spanning([a.min, a.max, b.min, b.max], finest(a, b)),
    compute: (condition, a, b) => (condition ? a : b),
    code: ([condition, a, b], as) => `${condition} != 0 ? ${as(a)} : ${as(b)}`,
  },
} satisfies Record<string, Operation>;

/** The bits that a value which is not exact has below the result's: as the result, and on the way. */
const [LAST_GUARD_BITS, GUARD_BITS] = [3, 7];
/** One on the way has this many more integer bits too, and a fraction however coarse the result is. */
const [SPARE_BITS, LEAST_FRACTION] = [8, 16];

/** For a table or a quotient. If it `isResult` of its layer, it stops where the type of that does. */
export function accuracyFor({ result }: Layer, isResult: boolean): Accuracy {
  const { min, max, fraction: own } = boundsOf(result);
  if (isResult) return { min, max, fraction: own + LAST_GUARD_BITS, significant: EXACT_BITS };
  const integer = Math.max(result.integer, 0) + SPARE_BITS;
  const fraction = Math.min(Math.max(own + GUARD_BITS, LEAST_FRACTION), EXACT_BITS - integer);
  const top = 2 ** (integer - 1);
  const significant = fraction + Math.max(result.integer, 0);
  return { min: -top, max: top - 2 ** -fraction, fraction, significant };
}

const saturating = (bounds: Bounds): Precision => ({ ...holding(bounds), saturation: "SAT" });

export class Expression {
  private readonly inputs: Signal[] = [];
  private readonly lines: string[] = [];
  /** Each gives its term's value from those before it and the element of each input. */
  private readonly terms: ((values: Float64Array, inputs: Float64Array[], at: number) => number)[] =
    [];
  private multipliers = 0;

  constructor(
    readonly layer: Layer,
    private readonly shape: Shape,
  ) {}

  private push(
    bounds: Bounds,
    code: string,
    compute: Expression["terms"][number],
    type = exactType(this.layer, bounds),
  ): Term {
    const position = this.terms.push(compute) - 1;
    this.lines.push(`const ${cppType(type)} t${position} = ${code};`);
    return { min: bounds.min, max: bounds.max, fraction: bounds.fraction, position };
  }

  input(signal: Signal): Term {
    const index = this.inputs.push(signal) - 1;
    const offset = offsetIn("i", this.shape, broadcastStrides(signal.shape, this.shape));
    return this.push(
      boundsIn(signal),
      `x${index}[${offset}]`,
      (_, inputs, at) => inputs[index][at],
    );
  }

  exact(value: number): Term {
    return {
      ...this.push(boundsOfValues([value]), String(value), () => value),
      isSigns: Math.abs(value) === 1,
    };
  }

  /** A limit such as infinity becomes one that no precision reaches. A NaN is only ever the answer to a NaN. */
  constant(value: number): Term {
    if (Number.isNaN(value)) return this.exact(0);
    if (Math.abs(value) > 2 ** 32) return this.exact(Math.sign(value) * 2 ** 32);
    return this.exact(
      Number.isInteger(value) ? value : shortened(this.layer, Float64Array.of(value))[0],
    );
  }

  cast(term: Term, type: Precision, bounds = boundsOf(type)): Term {
    const cast = casterTo(type);
    return this.push(bounds, `t${term.position}`, (values) => cast(values[term.position]), type);
  }

  /** What `compute` gives, in the steps of `bounds` already, held within them. */
  private saturated(bounds: Bounds, code: string, compute: Expression["terms"][number]): Term {
    const type = saturating(bounds);
    const cast = casterTo(type);
    const term = this.push(boundsOf(type), code, (...given) => cast(compute(...given)), type);
    return this.clamp(term, bounds.min, bounds.max);
  }

  /** Too wide to simulate, `exact` loses the low bits that the result cannot show, and then saturates. */
  private narrowed(exact: Bounds): Precision {
    const { integer, signed } = holding(exact);
    const needed = Math.min(accuracyFor(this.layer, false).fraction, exact.fraction);
    const kept = Math.min(integer, EXACT_BITS - needed);
    return { width: EXACT_BITS, integer: kept, signed, rounding: "TRN", saturation: "SAT" };
  }

  apply(name: keyof typeof operations, ...given: (Term | number)[]): Term {
    const { bounds, compute, wide, code }: Operation = operations[name];
    const operands = given.map((each) => (typeof each === "number" ? this.constant(each) : each));
    if (
      name === "mul" &&
      operands.every(({ min, max }) => min < max || Math.log2(Math.abs(min)) % 1 !== 0)
    )
      this.multipliers++;
    const [a, b, c = a] = operands.map(({ position }) => position);
    const exact = bounds(...operands);
    const isWide = holding(exact).width > EXACT_BITS;
    const type = isWide ? this.narrowed(exact) : holding(exact);
    const text = code(
      operands.map(({ position }) => `t${position}`),
      (each) => `${cppType(type)}(${each})`,
    );
    if (!isWide) {
      const term = this.push(exact, text, (values) => compute(values[a], values[b], values[c]));
      const isSigns = name === "where" && operands.slice(1).every((each) => each.isSigns);
      return { ...term, isSigns };
    }
    const [cast, { fraction }] = [casterTo(type), boundsOf(type)];
    const truncated = (values: Float64Array): number => {
      if (!wide) return compute(values[a], values[b], values[c]);
      const [left, right] = operands.map((each): Exact => [values[each.position], each.fraction]);
      const steps = wide(left, right, exact.fraction) >> BigInt(exact.fraction - fraction);
      return Number(steps) * 2 ** -fraction;
    };
    // The bounds were themselves rounded, by less than a step.
    const limits = [exact.min - 2 ** -fraction, exact.max + 2 ** -fraction].map(cast);
    return this.push(spanning(limits, fraction), text, (values) => cast(truncated(values)), type);
  }

  /** By a divider. A quotient by 0 is the limit of `accuracy` that has the dividend's sign. */
  divide(dividend: Term, divisor: Term, accuracy: Accuracy): Term {
    // In ap_fixed, a quotient has the fraction of the dividend, and is truncated towards 0.
    const fraction = Math.max(dividend.fraction, accuracy.fraction);
    const below = Math.max(divisor.fraction, 0);
    const [a, b] = [dividend, divisor].map(({ position }) => `t${position}`);
    const [top, bottom] = [
      { ...dividend, fraction },
      { ...divisor, fraction: below },
    ].map((bounds) => cppType(holding(bounds, true)));
    const type = cppType(saturating(accuracy));
    const limit = `${type}(${a} > 0 ? ${accuracy.max} : ${a} < 0 ? ${accuracy.min} : 0)`;
    const code = `${b} == 0 ? ${limit} : ${type}(${top}(${a}) / ${bottom}(${b}))`;
    return this.saturated(accuracy, code, (values) => {
      const [x, y] = [values[dividend.position], values[divisor.position]];
      if (y === 0) return x > 0 ? accuracy.max : x < 0 ? accuracy.min : 0;
      const steps = stepsOf(x, fraction + below) / stepsOf(y, below);
      return Number(steps >> BigInt(fraction - accuracy.fraction)) * 2 ** -accuracy.fraction;
    });
  }

  whole(term: Term, rounding: Rounding): Term {
    if (term.fraction <= 0) return term;
    const round = rounderTo({ width: 1, integer: 1, signed: true, rounding, saturation: "WRAP" });
    const bounds = spanning([round(term.min), round(term.max)], 0);
    // No narrower than the operand, which ap_fixed needs in order to round it.
    const { integer } = holding(spanning([Math.floor(term.min), Math.ceil(term.max)], 0), true);
    return this.cast(
      term,
      { width: integer, integer, signed: true, rounding, saturation: "WRAP" },
      bounds,
    );
  }

  clamp(term: Term, min: number, max: number): Term {
    const above = term.min < min ? this.apply("maximum", term, this.exact(min)) : term;
    return term.max > max ? this.apply("minimum", above, this.exact(max)) : above;
  }

  /** `fn` of `term`, from a table. */
  lookUp(fn: Tabulated, term: Term, accuracy: Accuracy): Term {
    const table = tableOf(this.layer, fn, term, accuracy);
    const { position } = this.apply("mul", term, this.exact(2 ** term.fraction));
    this.multipliers += table.multipliers;
    return this.saturated(table.bounds, table.code(`t${position}`), (values) =>
      table.compute(values[position]),
    );
  }

  /** Adds the step that gives `result`. */
  finish(result: Term, type = this.layer.result): Signal {
    const { layer, shape, inputs, terms } = this;
    const { pragma, cycles } = paceOf(layer.strategy, shape);
    const body = nest(
      "i",
      shape,
      [...this.lines, `y[${offsetIn("i", shape, stridesOf(shape))}] = t${result.position};`],
      pragma,
    );
    const simulate = (given: Tensor[]): Tensor => {
      const [arrays, values] = [
        given.map((x) => valuesIn(x.expand(shape))),
        new Float64Array(terms.length),
      ];
      const results = new Float64Array(sizeOf(shape)).map((_, at) => {
        for (let i = 0; i <= result.position; i++) values[i] = terms[i](values, arrays, at);
        return values[result.position];
      });
      return doubles(results, shape);
    };
    const multipliers = this.multipliers * (isSpread(layer.strategy, shape) ? sizeOf(shape) : 1);
    const output = addStep(layer, { inputs, body, simulate, multipliers, cycles }, shape, type);
    const cast = casterTo(type);
    return { ...output, isSigns: result.isSigns && cast(1) === 1 && cast(-1) === -1 };
  }
}
