// Traces a model at the sizes from which its dependence on the dynamic axes is worked out.

import { GraphError } from "../../../../kernels/errors";
import type { Shape } from "../../../../kernels/shape";
import { messageOf, quote } from "../../diagnose";
import { ExportRecorder, record, type Target } from "./recorder";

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

/** Traces, and the size of each axis in each of them. */
export interface Probes {
  readonly traces: ExportRecorder[];
  readonly sizes: (readonly number[])[];
}

/** With fewer sizes than this, a formula for another size would be a guess. */
const MIN_SIZES = 3;
const MIXED_PROBES = 6;

/** Beyond this, and those of the example, constants such as masks are not worth computing. */
const COMPUTED_ELEMENTS = 2 ** 14;

/** The error for axes that must stay fixed. */
export function cannotBeDynamic(axes: readonly DynamicAxis[], reason: string): GraphError {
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

/** Varies each axis alone, and then all together. A size that the model refuses is left out. */
export function probe(subject: Subject, axes: readonly DynamicAxis[]): Probes {
  const start = axes.map(({ size }) => size);
  const probes: Probes = { traces: [subject.example], sizes: [start] };
  const add = (sizes: readonly number[]): ReturnType<typeof traceAt> => {
    const trace = traceAt(subject, axes, sizes);
    if (trace instanceof ExportRecorder && (subject.accepts?.(trace) ?? true)) {
      probes.traces.push(trace);
      probes.sizes.push(sizes);
    }
    return trace;
  };
  const tooManyNodes = 2 * subject.example.draft.nodes.length + 1000;
  const accepted = axes.map((axis, i) => {
    const sizes = [axis.size];
    let reason = "";
    for (const size of sizesAround(axis.size)) {
      const trace = add(start.with(i, size));
      if ("problem" in trace) {
        // The smallest sizes may fail for a reason of their own.
        if (!reason || size === axis.size + 1) reason = `At size ${size}: ${trace.problem}`;
        continue;
      }
      sizes.push(size);
      // A loop over the axis is refused further on, and would be slow to trace at a large size.
      if (sizes.length >= MIN_SIZES && trace.draft.nodes.length > tooManyNodes) break;
    }
    if (sizes.length < MIN_SIZES) throw cannotBeDynamic([axis], reason);
    return sizes;
  });
  for (let n = 1; axes.length > 1 && n <= MIXED_PROBES; n++) {
    add(accepted.map((sizes, i) => sizes[(n * (2 * i + 1) + i) % sizes.length]));
  }
  return probes;
}

/** The axes to blame for a difference between the traces: those whose change alone causes it. */
export function axesBehind(
  axes: readonly DynamicAxis[],
  { sizes }: Probes,
  differs: readonly boolean[],
): readonly DynamicAxis[] {
  const changed = sizes.map((each) => axes.filter((axis, i) => each[i] !== axis.size));
  const causes = new Set(
    changed.filter((some, trace) => differs[trace] && some.length === 1).flat(),
  );
  return causes.size > 0 ? [...causes] : axes;
}
