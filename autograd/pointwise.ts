// Elementwise compositions that run eagerly as one kernel, forward and backward.

import { isFloat, type DType } from "../kernels/base/dtype";
import {
  liveSteps,
  type ElementwiseFunction,
  type Program,
  type ProgramStep,
} from "../kernels/elementwise";
import { DTypeError } from "../kernels/base/errors";
import type { Spec } from "../kernels/base/shape";
import type { KernelAttrs } from "../kernels/signatures";
import { grad } from "./tape/backward";
import { zerosLike } from "./functions/create";
import { apply } from "./dispatch";
import { defineOp, opTable, type Op } from "./op";
import { elementwise } from "./ops/common-axes";
import { asTensor, broadcastShapes } from "./arguments/promote";
import { Storage } from "./storage";
import { withGradMode } from "./tape/tape";
import { Tensor } from "./tensor";
import { activeTracer, withTracer, type Tracer } from "./tracing";

type Formula = (...inputs: Tensor[]) => Tensor;

/** Follows a formula on scalars without values, and writes down its steps. */
class StepRecorder implements Tracer {
  readonly steps: ProgramStep[] = [];
  private readonly positions = new Map<Storage, number>();

  push(step: ProgramStep): Tensor {
    const storage = new Storage(() => new Error("A pointwise formula cannot read values."));
    this.positions.set(storage, this.steps.push(step) - 1);
    return new Tensor(storage, { shape: [], dtype: step.dtype });
  }

  positionOf({ storage, dtype }: Tensor): number {
    const known = this.positions.get(storage);
    return (
      known ?? this.steps.push({ op: "constant", dtype, value: Number(storage.values[0]) }) - 1
    );
  }

  record(op: Op, inputs: readonly Tensor[], attrs: object, [spec]: readonly Spec[]): Tensor[] {
    const { dtype } = spec;
    if (op.name === "detach") throw new Error("A pointwise formula cannot detach. Its caller can.");
    if (op.view || op.name === "clone") return [new Tensor(inputs[0].storage, spec)];
    if ("value" in attrs) return [this.push({ op: "constant", dtype, value: Number(attrs.value) })];
    const args = inputs.map((input) => this.positionOf(input));
    return [this.push({ op: op.name as ElementwiseFunction, dtype, args })];
  }
}

/** The steps that `result` depends on. Inputs all stay, since they decide the output's shape. */
function prune(steps: readonly ProgramStep[], result: number): Program {
  const order = [...liveSteps({ steps, results: [result] })].sort((a, b) => a - b);
  const renumber = (position: number): number => order.indexOf(position);
  return {
    steps: order.map((position) => {
      const step = steps[position];
      return "args" in step ? { ...step, args: step.args.map(renumber) } : step;
    }),
    results: [renumber(result)],
  };
}

function toProgram(formula: Formula, dtypes: readonly DType[]): Program {
  const recorder = new StepRecorder();
  const inputs = dtypes.map((dtype, index) => recorder.push({ op: "input", dtype, index }));
  const result = withTracer(recorder, () => withGradMode(true, () => formula(...inputs)));
  return prune(recorder.steps, recorder.positionOf(result));
}

/** Runs a program one operator at a time. */
export function replayProgram({ steps, results }: Program, inputs: readonly Tensor[]): Tensor[] {
  const values: Tensor[] = [];
  for (const step of steps) {
    if (step.op === "input") values.push(inputs[step.index]);
    else if (step.op === "constant") values.push(asTensor(step.value, step.dtype));
    else {
      const args = step.args.map((arg) => values[arg]);
      values.push(apply(opTable.get(step.op) as Op, args, { dtype: step.dtype }));
    }
  }
  const shape = broadcastShapes("fused", inputs);
  return results.map((result) => values[result].expand(shape));
}

const derivatives = new WeakMap<Program, Formula[]>();

/** The formula `(g, ...inputs) => gradient` for one input of a program. */
function derivative(program: Program, index: number): Formula {
  const known = derivatives.get(program) ?? [];
  derivatives.set(program, known);
  return (known[index] ??= fuse((g, ...inputs) => {
    inputs[index].requiresGrad = true;
    const [y] = replayProgram(program, inputs);
    if (!y.requiresGrad) return asTensor(0, g.dtype);
    return grad(y, inputs[index], { gradOutputs: g, allowUnused: true })[0];
  }));
}

export const fused = defineOp<KernelAttrs["fused"]>("fused", {
  infer: (inputs, { program: { steps, results } }, name) => {
    for (const step of steps) {
      if (step.op !== "input" || inputs[step.index]?.dtype === step.dtype) continue;
      const found = inputs[step.index]?.dtype ?? "nothing";
      throw new DTypeError(
        `${name} expects input ${step.index} to be ${step.dtype}, got ${found}.`,
      );
    }
    const shape = broadcastShapes(name, inputs);
    return results.map((result) => ({ shape, dtype: steps[result].dtype }));
  },
  axes: elementwise,
  aliasing: "elementwise",
  grad: (g, inputs, _outputs, { program }) =>
    inputs.map((_, index) => () => derivative(program, index)(g, ...inputs)),
  decompose: (inputs, { program }) =>
    program.results.length > 1 ? replayProgram(program, inputs) : undefined,
});

/** An input that changed before the backward pass is no loss to a program that never reads it. */
function standIn({ steps }: Program, input: Tensor, index: number): Tensor {
  const isRead = (step: ProgramStep): boolean => step.op === "input" && step.index === index;
  return input.storage.hasValues || steps.some(isRead) ? input : zerosLike(input);
}

function fuse(formula: Formula): Formula {
  const programs = new Map<string, KernelAttrs["fused"]>();
  return (...inputs) => {
    const dtypes = inputs.map(({ dtype }) => dtype);
    const key = dtypes.join();
    const attrs = programs.get(key) ?? { program: toProgram(formula, dtypes) };
    programs.set(key, attrs);
    if (activeTracer()) return replayProgram(attrs.program, inputs)[0];
    const given = inputs.map((input, index) => standIn(attrs.program, input, index));
    return apply(fused, given, attrs);
  };
}

/**
 * Makes a formula of elementwise operators run as one kernel, and its gradient as another. The
 * formula is followed once, so everything that can vary must be one of its inputs.
 */
export function pointwise(formula: Formula): Formula {
  const fusedFormula = fuse(formula);
  return (...inputs) => {
    const float = inputs.find(({ dtype }) => isFloat(dtype))?.dtype;
    const fits = float && inputs.every(({ dtype }) => dtype === float || dtype === "bool");
    return fits && !activeTracer() ? fusedFormula(...inputs) : formula(...inputs);
  };
}
