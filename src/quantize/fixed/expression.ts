// Elementwise arithmetic in which every intermediate value has a type that holds it exactly.

import type { Tensor } from "../../../autograd";
import { broadcastStrides, sizeOf, stridesOf, type Shape } from "../../../kernels/shape";
import {
  boundsOf,
  boundsOfValues,
  casterTo,
  holding,
  rounderTo,
  type Bounds,
  type Precision,
  type Rounding,
} from "../precision";
import {
  boundsIn,
  cppType,
  doubles,
  EXACT_BITS,
  exactType,
  shortened,
  valuesIn,
  type Design,
  type Layer,
  type Signal,
} from "./design";
import { isSpread, nest, offsetIn, paceOf } from "./loops";

export interface Term extends Bounds {
  readonly position: number;
  readonly isSigns?: boolean;
}

/** How an operator bounds its result, computes it, and is written with operands cast by `as`. */
interface Operation {
  readonly bounds: (...operands: Bounds[]) => Bounds;
  readonly compute: (a: number, b: number, c: number) => number;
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
    code: ([a, b]) => `${a} + ${b}`,
  },
  sub: {
    bounds: (a, b) => spanning([a.min - b.max, a.max - b.min], finest(a, b)),
    compute: (a, b) => a - b,
    code: ([a, b]) => `${a} - ${b}`,
  },
  mul: {
    bounds: (a, b) =>
      spanning(
        [a.min * b.min, a.min * b.max, a.max * b.min, a.max * b.max],
        a.fraction + b.fraction,
      ),
    compute: (a, b) => a * b,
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

export class Expression {
  private readonly inputs: Signal[] = [];
  private readonly lines: string[] = [];
  /** Each gives its term's value from those before it and the element of each input. */
  private readonly terms: ((values: Float64Array, inputs: Float64Array[], at: number) => number)[] =
    [];
  private multipliers = 0;

  constructor(
    private readonly design: Design,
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
    return this.exact(Number.isInteger(value) ? value : shortened(Float64Array.of(value))[0]);
  }

  private cast(term: Term, type: Precision, bounds = boundsOf(type)): Term {
    const cast = casterTo(type);
    return this.push(bounds, `t${term.position}`, (values) => cast(values[term.position]), type);
  }

  /** Operands of a result that would be too wide to simulate first become the layer's result type. */
  apply(name: keyof typeof operations, ...given: (Term | number)[]): Term {
    const { bounds, compute, code }: Operation = operations[name];
    const { result } = this.layer;
    let operands = given.map((each) => (typeof each === "number" ? this.constant(each) : each));
    if (holding(bounds(...operands)).width > EXACT_BITS)
      operands = operands.map((each) =>
        holding(each).width > result.width ? this.cast(each, result) : each,
      );
    if (
      name === "mul" &&
      operands.every(({ min, max }) => min < max || Math.log2(Math.abs(min)) % 1 !== 0)
    )
      this.multipliers++;
    const [a, b, c = a] = operands.map(({ position }) => position);
    const type = cppType(exactType(this.layer, bounds(...operands)));
    const text = code(
      operands.map(({ position }) => `t${position}`),
      (each) => `${type}(${each})`,
    );
    const term = this.push(bounds(...operands), text, (values) =>
      compute(values[a], values[b], values[c]),
    );
    return {
      ...term,
      isSigns: name === "where" && operands.slice(1).every(({ isSigns }) => isSigns),
    };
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

  /** `fn` from a table over `domain`, beyond which it is taken as constant. An entry is at the middle of its stretch. */
  lookUp(
    name: string,
    term: Term,
    fn: (x: number) => number,
    domain: readonly [number, number] = [-Infinity, Infinity],
    limit = Infinity,
  ): Term {
    const resolution = 2 ** -term.fraction;
    const within = (value: number): number =>
      Math.min(Math.max(value, domain[0]), domain[1] - resolution);
    const [low, high] = [within(term.min), within(term.max)];
    let step = resolution;
    const countAt = (): number => Math.floor(high / step) - Math.floor(low / step) + 1;
    while (countAt() > this.layer.tableSize) step *= 2;
    const first = Math.floor(low / step);
    const entries = new Float64Array(countAt()).map((_, i) => {
      const value = fn((first + i + 0.5) * step - resolution / 2) || 0;
      return Math.min(Math.max(value, -limit), limit);
    });
    const table = this.design.table(`${name}.table`, shortened(entries));
    const steps = this.whole(this.apply("mul", term, this.exact(1 / step)), "TRN");
    const { position } = this.clamp(
      this.apply("sub", steps, this.exact(first)),
      0,
      entries.length - 1,
    );
    return this.push(
      boundsIn(table),
      `${table.id}[t${position}.to_int()]`,
      (values) => (table.values as Float64Array)[values[position]],
    );
  }

  /** Adds the step that gives `result`. */
  finish(result: Term, type = this.layer.result): Signal {
    const { design, layer, shape, inputs, terms } = this;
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
    const output = design.add({ layer, inputs, body, simulate, multipliers, cycles }, shape, type);
    const cast = casterTo(type);
    return { ...output, isSigns: result.isSigns && cast(1) === 1 && cast(-1) === -1 };
  }
}
