// Traces a model at the sizes from which its dependence on the dynamic axes is worked out.

import type { Storage } from "../../../../autograd";
import { GraphError } from "../../../../kernels/base/errors";
import { sameShape, sizeOf, type Shape } from "../../../../kernels/base/shape";
import { ExportRecorder, traceForExport, type Lowering } from "../../../../passes/trace/export";
import { mapTensors } from "../../../../passes/trace/tree";
import { messageOf, quote } from "../../../io/diagnose";
import type { DataType } from "../proto/data-types";
import { commonStep, type Doubt } from "./formulas";
import { translations } from "./operators";
import { owner } from "./options";
import { placeholder } from "./placeholder";

/** A function and its example arguments. */
export interface Target {
  /** What its graph is called. */
  readonly name: string;
  readonly fn: (...args: unknown[]) => unknown;
  readonly args: readonly unknown[];
  /** The names of weights that belong to no module that it runs. */
  readonly names?: ReadonlyMap<Storage, string>;
  /** The types that its own file has for its inputs and outputs, if it was imported. */
  readonly types?: Readonly<Record<"inputs" | "outputs", readonly (DataType | undefined)[]>>;
}

/** The trace of a target, for tensor arguments of `shapes`. */
export function record(
  { fn, args, names }: Target,
  shapes: readonly Shape[],
  maxConstant?: number,
): ExportRecorder {
  let next = 0;
  const resized = mapTensors(args, ({ dtype }) => placeholder({ shape: shapes[next++], dtype }));
  const loweringOf = (op: string): Lowering | undefined => translations.get(op);
  return traceForExport(fn, resized as unknown[], { owner, loweringOf, names, maxConstant });
}

/** A dynamic axis. Wherever it occurs among the inputs, it has the same size. */
export interface DynamicAxis {
  readonly name: string;
  /** Its size in the example. */
  readonly size: number;
  readonly places: readonly (readonly [input: number, dim: number])[];
  /** Whether it was asked for by name. Otherwise it is the batch, or that of an imported model. */
  readonly isNamed?: boolean;
}

/** A target that has been traced once. */
export interface Subject extends Target {
  /** The shape of each tensor among its arguments. */
  readonly shapes: readonly Shape[];
  readonly example: ExportRecorder;
  /** Whether a trace counts. By default, all do. */
  readonly accepts?: (trace: ExportRecorder) => boolean;
}

/** With fewer sizes than this, a formula for another size would be a guess. */
const MIN_SIZES = 3;
const MIXED_PROBES = 6;

/** The sizes go on up to this, by factors of `RUNG`, to find limits such as `min(size, 2048)`. */
const LARGEST_SIZE = 2 ** 22;
const RUNG = 16;

/** A trace costs little at any size, but for the arrays that JavaScript fills. */
const FILLED_ELEMENTS = 2 ** 17;

/** Most limits are below this size, so up to it all those arrays may have `NEAR_ELEMENTS`. */
const NEAR_SIZE = 2 ** 13 + 7;
const NEAR_ELEMENTS = 5e6;

/** Beyond this, and those of the example, constants such as masks are not worth computing. */
const COMPUTED_ELEMENTS = 2 ** 14;

/** The error for axes that must stay fixed. */
function cannotBeDynamic(axes: readonly DynamicAxis[], reason: string): GraphError {
  const advice = axes.some(({ isNamed }) => isNamed)
    ? "Leave it out of dynamicAxes, or give one name to axes that must be equal."
    : "To export it at the size of the example, pass dynamicBatch: false.";
  const names = axes.map(({ name }) => quote(name)).join(" and ");
  return new GraphError(`onnx.save cannot make the axis ${names} dynamic. ${reason} ${advice}`);
}

/**
 * Sizes at which code tends to behave in another way: the smallest, odd and even ones, multiples for
 * models that need those, and two large ones for limits.
 */
function sizesAround(size: number): number[] {
  const near = [-1, 1, 2, 32, 64].map((step) => size + step);
  const far = [2 * size, 2 * size + 3, 3 * size, 2 ** Math.ceil(Math.log2(2 * size + 1))];
  const all = new Set([1, 2, 3, ...near, ...far, 521, 1031]);
  return [...all].filter((each) => each > 0 && each !== size).sort((a, b) => a - b);
}

/** The trace at which each of `axes` has its entry of `sizes`, or what the model threw. */
export function traceAt(
  subject: Subject,
  axes: readonly DynamicAxis[],
  sizes: readonly number[],
): ExportRecorder | { readonly problem: string } {
  const resized = subject.shapes.map((shape) => [...shape]);
  axes.forEach(({ places }, i) =>
    places.forEach(([input, dim]) => (resized[input][dim] = sizes[i])),
  );
  try {
    return record(subject, resized, Math.max(subject.example.largestConstant, COMPUTED_ELEMENTS));
  } catch (error) {
    return { problem: messageOf(error) };
  }
}

const filledIn = ({ draft }: ExportRecorder): number[] =>
  draft.sources.map(({ kind, shape }) => (kind === "constant" ? sizeOf(shape) : 0));

/** The traces of a model. It varies each axis alone, and then all together. */
export class Probes {
  readonly traces: ExportRecorder[];
  /** The size of each axis in each trace. */
  readonly sizes: (readonly number[])[];
  private readonly tried = new Set<string>();
  private readonly tooManyNodes: number;

  constructor(
    private readonly subject: Subject,
    private readonly axes: readonly DynamicAxis[],
  ) {
    this.traces = [subject.example];
    this.sizes = [axes.map(({ size }) => size)];
    this.tooManyNodes = 2 * subject.example.draft.nodes.length + 1000;
    const accepted = axes.map((_, axis) => this.vary(axis));
    for (let n = 1; axes.length > 1 && n <= MIXED_PROBES; n++) {
      this.add(accepted.map((sizes, i) => sizes[(n * (2 * i + 1) + i) % sizes.length]));
    }
    accepted.forEach((sizes, axis) => this.climb(axis, commonStep(sizes)));
  }

  /** A size that the model refuses is left out. */
  private add(sizes: readonly number[]): ReturnType<typeof traceAt> {
    const trace = traceAt(this.subject, this.axes, sizes);
    this.tried.add(sizes.join());
    if (trace instanceof ExportRecorder && (this.subject.accepts?.(trace) ?? true)) {
      this.traces.push(trace);
      this.sizes.push(sizes);
    }
    return trace;
  }

  /** The traces in which only `axis` departs from the example, by its size. */
  private along(axis: number): { size: number; trace: number }[] {
    return this.sizes
      .map((sizes, trace) => ({ size: sizes[axis], trace }))
      .filter(({ size, trace }) => sameShape(this.sizes[trace], this.sizes[0].with(axis, size)))
      .sort((a, b) => a.size - b.size);
  }

  /** Traces `axis` at the sizes around the example's, and gives those that the model takes. */
  private vary(axis: number): number[] {
    const sizes = [this.axes[axis].size];
    let reason = "";
    for (const size of sizesAround(sizes[0])) {
      const trace = this.add(this.sizes[0].with(axis, size));
      if ("problem" in trace) {
        // The smallest sizes may fail for a reason of their own.
        if (!reason || size === sizes[0] + 1) reason = `At size ${size}: ${trace.problem}`;
        continue;
      }
      sizes.push(size);
      // A loop over the axis is refused further on, and would be slow to trace at a large size.
      if (sizes.length >= MIN_SIZES && trace.draft.nodes.length > this.tooManyNodes) break;
    }
    if (sizes.length < MIN_SIZES) throw cannotBeDynamic([this.axes[axis]], reason);
    return sizes;
  }

  /** The size up to which a trace stays cheap, judged by how its cost has grown so far. */
  private affordable(axis: number): number {
    const points = this.along(axis);
    const last = points[points.length - 1];
    const earlier = points.findLast(({ size }) => 1.5 * size < last.size) ?? points[0];
    const reach = (costOf: (trace: ExportRecorder) => number, budget: number): number => {
      const [before, after] = [earlier, last].map(({ trace }) => costOf(this.traces[trace]));
      if (after <= before) return Infinity;
      const power = Math.max(
        Math.log(after / (before || 1)) / Math.log(last.size / earlier.size),
        1,
      );
      return last.size * (budget / after) ** (1 / power);
    };
    const far = reach(
      (trace) => filledIn(trace).reduce((a, b) => Math.max(a, b), 0),
      FILLED_ELEMENTS,
    );
    const near = reach((trace) => filledIn(trace).reduce((a, b) => a + b, 0), NEAR_ELEMENTS);
    const nodes = reach(({ draft }) => draft.nodes.length, this.tooManyNodes);
    return Math.min(Math.max(far, Math.min(near, NEAR_SIZE)), nodes, LARGEST_SIZE);
  }

  /** Traces `axis` at ever larger sizes, which differ by multiples of `step` as those so far do. */
  private climb(axis: number, step: number): void {
    const at = (size: number): number[] => this.sizes[0].with(axis, size);
    let low = Math.max(...this.along(axis).map(({ size }) => size));
    const towards = (goal: number): number => low + step * Math.floor((goal - low) / step);
    let high: number;
    for (; ; low = high) {
      high = towards(Math.min(RUNG * low + 7, this.affordable(axis)));
      if (high < 1.5 * low) return;
      if ("problem" in this.add(at(high))) break;
    }
    // The model has a limit, such as its number of positions, and there may be another just below.
    const known = low;
    for (let size; (size = towards((low + high) / 2)) > low * 1.001;) {
      if ("problem" in traceAt(this.subject, this.axes, at(size))) high = size;
      else low = size;
    }
    if (low > known) this.add(at(low));
  }

  /** The sizes of the axes at which a number should come to `value`, going by the traces around. */
  private sizesFor({ size: values, value }: Doubt): number[] | undefined {
    for (const axis of this.axes.keys()) {
      const points = this.along(axis).map(({ size, trace }) => [size, values[trace] - value]);
      const next = points.findIndex(([, off], i) => i > 0 && off * points[i - 1][1] < 0);
      if (next < 0) continue;
      const [[low, below], [high, above]] = points.slice(next - 1);
      const size = Math.round(low + ((high - low) * below) / (below - above));
      return high - low > 1
        ? this.sizes[0].with(axis, Math.min(Math.max(size, low + 1), high - 1))
        : undefined;
    }
    return undefined;
  }

  /** Traces the sizes that bear on `doubts`, and tells whether any were new. */
  settle(doubts: readonly Doubt[]): boolean {
    const count = this.traces.length;
    for (const sizes of doubts.map((doubt) => this.sizesFor(doubt))) {
      if (sizes && !this.tried.has(sizes.join())) this.add(sizes);
    }
    return this.traces.length > count;
  }

  /** The error for a difference between the traces. It blames the axes whose change alone causes it. */
  refusal(reason: string, differs: readonly boolean[]): GraphError {
    const firsts = this.axes.map((_, axis) => this.along(axis).find(({ trace }) => differs[trace]));
    const causes = this.axes.filter((_, axis) => firsts[axis]);
    const where =
      causes.length === 1 ? ` The traces differ at size ${firsts.find(Boolean)?.size}.` : "";
    return cannotBeDynamic(causes.length > 0 ? causes : this.axes, reason + where);
  }
}
