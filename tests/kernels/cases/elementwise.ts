// Cases for elementwise kernels, fused programs, random numbers and optimizer updates.

import type { NdArray } from "../../../kernels/backend";
import { isFloat, type DType } from "../../../kernels/base/dtype";
import {
  binaryFunctions,
  comparisons,
  floatFunctions,
  unaryFunctions,
  type ElementwiseFunction,
  type Program,
  type ProgramStep,
} from "../../../kernels/elementwise";
import { tabulate } from "../../../kernels/reference/arrays";
import { sameShape, type Shape, type Spec } from "../../../kernels/base/shape";
import { magnitudes, relative, underflow, type Case, type Generators, type Run } from "../case";
import { allDTypes, floats, numbers, type Draw } from "../draw";

export function broadcastShapes(shapes: readonly Shape[]): number[] {
  const rank = Math.max(...shapes.map((shape) => shape.length));
  return Array.from({ length: rank }, (_, dim) =>
    Math.max(...shapes.map((shape) => shape[dim - rank + shape.length] ?? 1)),
  );
}

function operands(draw: Draw, dtypes: readonly DType[]): { inputs: NdArray[]; shape: Shape } {
  const full = draw.shape(0, draw.oneIn(8) ? 8 : 4);
  const shapes = dtypes.map(() => (dtypes.length === 1 ? full : draw.broadcastable(full)));
  const inputs = dtypes.map((dtype, i) => draw.array(shapes[i], dtype, "extreme"));
  return { inputs, shape: broadcastShapes(shapes) };
}

function aliasesFor(draw: Draw, inputs: readonly Spec[], outputs: readonly Spec[]) {
  const taken = new Set<number>();
  return outputs.map(({ shape, dtype }) => {
    const index = draw.int(0, 2 * inputs.length);
    const input = inputs[index - 1];
    if (input?.dtype !== dtype || !sameShape(input.shape, shape) || taken.has(index))
      return undefined;
    taken.add(index);
    return index - 1;
  });
}

function elementwise(draw: Draw, dtype: DType, from: readonly DType[], to = dtype): Case {
  const { inputs, shape } = operands(draw, from);
  const outputs = [{ shape, dtype: to }];
  return { dtype, inputs, outputs, attrs: {}, aliases: aliasesFor(draw, inputs, outputs) };
}

/** IEEE arithmetic is exact, but for the sign of a zero that is picked from two. */
function slackOf(name: ElementwiseFunction, x: NdArray): Case["slack"] {
  if (["relu", "relu6", "maximum", "minimum"].includes(name)) return ([y]) => [relative(y, 0)];
  // As in PyTorch, gelu may be computed through 1 + erf or 1 + tanh, which cancel below zero.
  if (name === "gelu" || name === "geluTanh") return () => [relative(x, 4)];
  // These two add terms of about 1, which cancel where the result crosses zero.
  if (name === "geluSlope") return () => [magnitudes(x).values.fill(4)];
  if (name === "hardswish") return () => [relative(x, 4)];
  if (name === "silu") {
    // Where the sigmoid underflows, so may its product with x.
    const { values } = magnitudes(x);
    return ([y]) => [relative(y, 4).map((slack, i) => slack + values[i] * underflow(x.dtype))];
  }
  const isRounded = [...floatFunctions, "pow", "atan2"].includes(name) && name !== "sqrt";
  return isRounded ? ([y]) => [relative(y, 4)] : undefined;
}

function simple(name: ElementwiseFunction, dtypes: DType[], arity: number) {
  return (draw: Draw): Case => {
    const dtype = draw.dtype(dtypes);
    const call = elementwise(draw, dtype, new Array(arity).fill(dtype));
    if ((name === "div" || name === "fmod") && !isFloat(dtype) && !draw.oneIn(4)) {
      const { values } = call.inputs[1];
      values.forEach((value, i) => value || (values[i] = dtype === "int64" ? 3n : 3));
    }
    return { ...call, slack: slackOf(name, call.inputs[0]) };
  };
}

function binaryDTypes(name: ElementwiseFunction): DType[] {
  if (name === "atan2") return floats;
  return ["add", "mul", "maximum", "minimum"].includes(name) ? allDTypes : numbers;
}

function randomStep(draw: Draw, steps: readonly ProgramStep[], dtype: DType): ProgramStep {
  const earlier = (wanted: DType) =>
    draw.pick(steps.flatMap((step, i) => (step.dtype === wanted ? [i] : [])).reverse());
  const step = (op: ElementwiseFunction, from: DType[], to: DType): ProgramStep => ({
    op,
    dtype: to,
    args: from.map(earlier),
  });
  const options: (() => ProgramStep)[] = [
    () => step(draw.pick(["add", "sub", "mul", "div"]), [dtype, dtype], dtype),
    () => step(draw.pick(binaryFunctions), [dtype, dtype], dtype),
    () => step(draw.pick([...unaryFunctions, ...floatFunctions]), [dtype], dtype),
    () => ({ op: "constant", dtype, value: draw.pick([0, 1, 2, 0.1, -1 / 3, Infinity, NaN]) }),
    () => step(draw.pick(comparisons), [dtype, dtype], "bool"),
    () => step("cast", [dtype], "bool"),
    () => ({ op: "constant", dtype: "bool", value: draw.int(0, 1) }),
  ];
  const withConditions: (() => ProgramStep)[] = [
    () => step("where", ["bool", dtype, dtype], dtype),
    () => step("cast", ["bool"], dtype),
    () =>
      step(
        draw.pick(["add", "mul", "maximum", "minimum", ...comparisons]),
        ["bool", "bool"],
        "bool",
      ),
  ];
  const hasCondition = steps.some((step) => step.dtype === "bool");
  return draw.pick(hasCondition ? [...options, ...withConditions] : options)();
}

function runStepByStep(run: Run, { steps, results }: Program, inputs: NdArray[], shape: Shape) {
  const values: NdArray[] = [];
  for (const step of steps) {
    const { dtype } = step;
    if (step.op === "input") {
      values.push(inputs[step.index]);
    } else if (step.op === "constant") {
      values.push(...run("full", [], [{ shape: [], dtype }], { value: step.value }));
    } else {
      const args = step.args.map((position) => values[position]);
      values.push(
        ...run(step.op, args, [{ shape: broadcastShapes(args.map((x) => x.shape)), dtype }]),
      );
    }
  }
  return results.flatMap((i) => run("expand", [values[i]], [{ shape, dtype: values[i].dtype }]));
}

function randomNumbers(draw: Draw): Case {
  const dtype = draw.dtype();
  const key = draw.filled([2], "int32", () => draw.int(-(2 ** 31), 2 ** 31 - 1));
  return { dtype, inputs: [key], outputs: [{ shape: draw.shape(), dtype }], attrs: {} };
}

function settings(draw: Draw, choices: number[][]): NdArray {
  return draw.filled([choices.length], "float64", (i) => draw.pick(choices[i]));
}

export const elementwiseCases: Generators<
  ElementwiseFunction | "fused" | "uniform" | "normal" | "sgd" | "adam"
> = {
  ...tabulate(floatFunctions, (name) => simple(name, floats, 1)),
  ...tabulate(unaryFunctions, (name) => simple(name, numbers, 1)),
  ...tabulate(binaryFunctions, (name) => simple(name, binaryDTypes(name), 2)),
  ...tabulate(comparisons, () => (draw: Draw) => {
    const dtype = draw.dtype(allDTypes);
    return elementwise(draw, dtype, [dtype, dtype], "bool");
  }),

  where(draw) {
    const dtype = draw.dtype(allDTypes);
    return elementwise(draw, dtype, ["bool", dtype, dtype]);
  },

  cast(draw) {
    const [from, to] = [draw.pick(allDTypes), draw.pick(allDTypes)];
    return elementwise(draw, isFloat(from) ? from : to, [from], to);
  },

  // A comparison can turn the last bit of one step into any difference at all, so a program is held
  // to its own steps on the same backend, and those are held to the reference.
  fused(draw) {
    const dtype = draw.dtype();
    const others = Array.from({ length: draw.int(0, 3) }, () =>
      draw.pick<DType>([dtype, dtype, "bool"]),
    );
    const { inputs, shape } = operands(draw, [dtype, ...others]);
    const steps: ProgramStep[] = inputs.map(({ dtype }, index) => ({ op: "input", dtype, index }));
    for (let left = draw.int(1, 10); left > 0; left--) steps.push(randomStep(draw, steps, dtype));
    const extra = Array.from({ length: draw.int(0, 2) }, () => draw.int(0, steps.length - 1));
    const program = { steps, results: [steps.length - 1, ...extra] };
    const outputs = program.results.map((position) => ({ shape, dtype: steps[position].dtype }));
    const aliases = aliasesFor(draw, inputs, outputs);
    const oracle = (run: Run) => runStepByStep(run, program, inputs, shape);
    return { dtype, inputs, outputs, attrs: { program }, aliases, oracle };
  },

  uniform: randomNumbers,
  normal: (draw) => ({ ...randomNumbers(draw), slack: ([y]) => [relative(y, 4)] }),

  sgd(draw) {
    const [dtype, shape] = [draw.dtype(), draw.shape()];
    const state = Array.from({ length: draw.int(2, 3) }, () => draw.array(shape, dtype));
    const options = settings(draw, [
      [0.1, 1],
      [0, 0.01],
      [0.9, 0.5],
      [0, 0.1],
    ]);
    const [parameter, grad, ...velocity] = state;
    return {
      dtype,
      inputs: [parameter, grad, options, ...velocity],
      outputs: [parameter, ...velocity],
      attrs: { nesterov: velocity.length > 0 && draw.bool(), maximize: draw.bool() },
      aliases: draw.bool() ? [0, 3] : [],
      slack() {
        // Each result is a sum of the operands, with factors of at most 2.
        const sizes = state.map((x) => magnitudes(x).values);
        const slack = sizes[0].map((_, i) => 4 * sizes.reduce((sum, size) => sum + size[i], 0));
        return [slack, slack];
      },
    };
  },

  adam(draw) {
    const [dtype, shape] = [draw.dtype(), draw.shape()];
    const [parameter, grad, mean] = [0, 1, 2].map(() => draw.array(shape, dtype));
    const squares = Array.from({ length: draw.int(1, 2) }, () =>
      draw.between(shape, dtype, 0, draw.pick([1, 0])),
    );
    const options = settings(draw, [
      [1e-3, 0.5],
      [0, 0.01],
      [0.9, 0.6],
      [0.999, 0.9],
      [1e-8, 1e-3],
    ]);
    const step = draw.filled([], "float32", () => draw.pick([1, 2, 10, 5000]));
    const attrs = { decoupled: draw.bool(), maximize: draw.bool() };
    const slack: Case["slack"] = (expected) => {
      const [lr, weightDecay, beta1, beta2, eps] = options.values as Float64Array;
      const count = Number(step.values[0]);
      const [p, g, m, v, spread] = [parameter, grad, mean, expected[2], expected.at(-1)!].map(
        (x) => magnitudes(x).values,
      );
      // The decay may cancel the gradient, so errors are relative to the terms, not to their sum.
      const terms = g.map((size, i) => size + (attrs.decoupled ? 0 : weightDecay * p[i]));
      const ofMean = m.map((size, i) => 4 * (size + terms[i]));
      const ofSquare = v.map((size, i) => 4 * (size + Math.sqrt((1 - beta2) * size) * terms[i]));
      const ofParameter = p.map((size, i) => {
        const denominator = Math.sqrt(spread[i] / (1 - beta2 ** count)) + eps;
        const slackOfChange = ofMean[i] + (m[i] + terms[i]) * (ofSquare[i] / spread[i] || 0);
        return 2 * size + (lr / (1 - beta1 ** count) / denominator) * slackOfChange;
      });
      return [ofParameter, ofMean, ofSquare, ofSquare];
    };
    return {
      dtype,
      inputs: [parameter, grad, options, step, mean, ...squares],
      outputs: [parameter, mean, ...squares],
      attrs,
      aliases: draw.bool() ? [0, 4, 5, 6] : [],
      slack,
    };
  },
};
