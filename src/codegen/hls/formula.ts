// An elementwise program in fixed point. Functions that follow one another, such as Softplus's
// log1p(exp(x)), make one table: what lies between them can be far beyond any type's range.

import { isFloat } from "../../../kernels/base/dtype";
import { floatFunctions, type Call, type ProgramStep } from "../../../kernels/elementwise";
import { loopFor } from "../../../kernels/reference/loops";
import { holding } from "./precision";
import type { Signal } from "./design";
import { accuracyFor, type Expression, type Term } from "./expression";
import { functionOf, SMALL_EXPONENTS, wrapped } from "./functions";
import type { Curve } from "./pieces";

const PIECEWISE_SIMPLE = ["relu6", "hardswish"];
const PERIODIC = ["sin", "cos", "tan"];
const ARITHMETIC = ["neg", "add", "sub", "mul", "div", "pow"];

/** Rounding can take an operand just outside these, so it counts as the nearest value within. */
const domains: Readonly<Record<string, readonly [number, number] | undefined>> = {
  log: [0, Infinity],
  sqrt: [0, Infinity],
  log1p: [-1, Infinity],
  acosh: [1, Infinity],
  asin: [-1, 1],
  acos: [-1, 1],
  atanh: [-1, 1],
};

/** The last of `steps` as a function of their one input, in `float64`. */
function curveOf(steps: readonly ProgramStep[]): Curve {
  const cells = steps.map((step) => Float64Array.of(step.op === "constant" ? step.value : 0));
  const operand = new Float64Array(1);
  const calls = steps.flatMap((step, at) => {
    if (!("args" in step)) return [];
    const [loop, [a, b = a]] = [loopFor(step.op, "float64"), step.args.map((arg) => cells[arg])];
    const [min, max] = domains[step.op] ?? [-Infinity, Infinity];
    return (): void => {
      operand[0] = Math.min(Math.max(a[0], min), max);
      loop(1, cells[at], operand, b, b);
    };
  });
  return (x) => {
    cells[0][0] = x;
    for (const call of calls) call();
    return cells[cells.length - 1][0];
  };
}

/** A step that depends on one earlier step alone. If it needs no table, it only scales that. */
interface Chain {
  /** The position of that step. For a periodic function it is its own, and stands for its phase. */
  readonly base: number;
  readonly needsTable: boolean;
}

export class Formula {
  private readonly chains: (Chain | undefined)[] = [];
  private readonly terms = new Map<string, Term | undefined>();

  constructor(
    private readonly e: Expression,
    private readonly steps: readonly ProgramStep[],
    private readonly inputOf: (index: number) => Signal,
  ) {
    steps.forEach((step, at) =>
      this.chains.push("args" in step ? this.chainOf(step, at) : undefined),
    );
  }

  private constantAt(position: number): number | undefined {
    const step = this.steps[position];
    return step?.op === "constant" ? step.value : undefined;
  }

  private needsTable({ op, args }: Call): boolean {
    const [first, second] = args.map((arg) => this.constantAt(arg));
    if (op === "div") return first !== undefined;
    if (op === "pow") return first !== undefined || !SMALL_EXPONENTS.includes(second ?? 1);
    return (floatFunctions as readonly string[]).includes(op) && !PIECEWISE_SIMPLE.includes(op);
  }

  private chainOf(step: Call, position: number): Chain | undefined {
    if (!isFloat(step.dtype)) return undefined;
    if (PERIODIC.includes(step.op)) return { base: position, needsTable: true };
    const variables = step.args.filter((arg) => this.constantAt(arg) === undefined);
    const chains = (variables.length > 0 ? variables : step.args).map(
      (arg) => this.chains[arg] ?? { base: arg, needsTable: false },
    );
    const [{ base }] = chains;
    if (chains.some((each) => each.base !== base)) return undefined;
    const follows = ARITHMETIC.includes(step.op) && chains.some(({ needsTable }) => needsTable);
    if (follows || this.needsTable(step)) return { base, needsTable: true };
    const scales = ["neg", "mul", "div"].includes(step.op) && variables.length === 1;
    return scales ? { base, needsTable: false } : undefined;
  }

  /** The steps from `base`, which becomes their input, to `position`. */
  private between(base: number, position: number): ProgramStep[] {
    const dtype = "float64";
    const [steps, from]: [ProgramStep[], ProgramStep] = [
      [{ op: "input", dtype, index: 0 }],
      this.steps[base],
    ];
    if ("args" in from && PERIODIC.includes(from.op))
      steps.push(
        { op: "constant", dtype, value: 2 * Math.PI },
        { op: "mul", dtype, args: [0, 1] },
        { op: from.op, dtype, args: [2] },
      );
    const places = new Map([[base, steps.length - 1]]);
    const place = (at: number): number => {
      const step = this.steps[at];
      if (!places.has(at))
        places.set(
          at,
          steps.push("args" in step ? { ...step, args: step.args.map(place) } : step) - 1,
        );
      return places.get(at) as number;
    };
    place(position);
    return steps;
  }

  /** What a chain starts from. A phase is in turns, of which a type that wraps drops the whole ones. */
  private baseAt(position: number): Term | undefined {
    const [{ e }, step] = [this, this.steps[position]];
    if (!("args" in step) || !PERIODIC.includes(step.op)) return this.termAt(position);
    const angle = this.termAt(step.args[0]);
    if (!angle) return undefined;
    const turns = e.apply("mul", angle, e.exact(1 / (2 * Math.PI)));
    if (turns.min >= -0.5 && turns.max <= 0.5) return turns;
    return e.cast(turns, holding({ min: -0.5, max: 0, fraction: Math.max(turns.fraction, 1) }));
  }

  /** A branch of a `where`, with the bounds that it has whenever it is the one chosen. */
  private branch(
    [condition, ...branches]: readonly number[],
    side: number,
    isResult: boolean,
  ): Term | undefined {
    const [term, test] = [this.termAt(branches[side], isResult), this.steps[condition]];
    if (!term || !("args" in test) || !["gt", "ge", "lt", "le"].includes(test.op)) return term;
    const limit = this.termAt(test.args[1]);
    if (!limit || term !== this.termAt(test.args[0])) return term;
    const steps = 2 ** term.fraction;
    const within = (value: number): number => Math.min(Math.max(value, term.min), term.max);
    return test.op.startsWith("g") === (side === 0)
      ? { ...term, min: within(Math.floor(limit.min * steps) / steps) }
      : { ...term, max: within(Math.ceil(limit.max * steps) / steps) };
  }

  private compute(position: number, isResult: boolean): Term | undefined {
    const [{ e }, step, chain] = [this, this.steps[position], this.chains[position]];
    const accuracy = accuracyFor(e.layer, isResult);
    if (step.op === "input") return e.input(this.inputOf(step.index));
    // A mask of -Infinity must not wrap around.
    if (step.op === "constant")
      return e.constant(
        isResult ? Math.min(Math.max(step.value, accuracy.min), accuracy.max) : step.value,
      );
    if (chain?.needsTable) {
      const [operand, steps] = [this.baseAt(chain.base), this.between(chain.base, position)];
      const key = JSON.stringify(steps, (_, each) => (typeof each === "number" ? `${each}` : each));
      return operand && e.lookUp({ name: step.op, key, curve: curveOf(steps) }, operand, accuracy);
    }
    const args = step.args.map((arg, i) =>
      step.op === "where" && i > 0 ? this.branch(step.args, i - 1, isResult) : this.termAt(arg),
    );
    if (!args.every((arg) => arg !== undefined)) return undefined;
    const term = functionOf(e, step.op, step.dtype, args, accuracy);
    return term && wrapped(e, term, step.dtype);
  }

  /** A term that `isResult` goes to the layer's result type with no more arithmetic. */
  private termAt(position: number, isResult = false): Term | undefined {
    const { op } = this.steps[position];
    const differs = ["constant", "div", "where"].includes(op) || this.chains[position]?.needsTable;
    const key = `${position} ${Boolean(isResult && differs)}`;
    if (!this.terms.has(key)) this.terms.set(key, this.compute(position, isResult));
    return this.terms.get(key);
  }

  /** The step at `position` as an output, or `undefined` if there is no way to it. */
  resultAt(position: number): Term | undefined {
    return this.termAt(position, isFloat(this.steps[position].dtype));
  }
}
