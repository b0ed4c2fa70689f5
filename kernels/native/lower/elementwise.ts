// Elementwise kernels and programs as commands.

import { isFloat, isInteger, type DType } from "../../base/dtype";
import {
  comparisons,
  elementwiseFunctions,
  type Call,
  type ElementwiseFunction,
  type Program,
  type ProgramStep,
} from "../../elementwise";
import { broadcastStrides, collapse, sizeOf, type Shape, type Spec } from "../../base/shape";
import type { Arguments } from "../../commands";
import { functionCode } from "../addon";
import { command, MAX_RANK, type Lowered, type Lowering, type Lowerings } from "./command";
import { withLeaky } from "./leaky";

/** The loops over `shape`, and the strides of each input in them. */
export function broadcastLoops(inputs: readonly Spec[], shape: Shape): ReturnType<typeof collapse> {
  const size = sizeOf(shape);
  const sizes = inputs.map((input) => sizeOf(input.shape));
  if (sizes.every((each) => each === size || each === 1)) {
    return { shape: [size], strides: sizes.map((each) => [each === size ? 1 : 0]) };
  }
  return collapse(
    shape,
    inputs.map((input) => broadcastStrides(input.shape, shape)),
  );
}

/** The addon holds a truth value as the real 0 or 1, which these functions would not keep so. */
export function withExactBools(steps: readonly ProgramStep[], step: Call): ElementwiseFunction {
  if (step.dtype !== "bool") return step.op;
  if (step.op === "add") return "maximum";
  return step.op === "cast" && steps[step.args[0]].dtype !== "bool" ? "ne" : step.op;
}

/** The part of a `map` command that depends on the program alone. */
type Assembled = Pick<Arguments<"map">, "constants" | "steps" | "registerCount" | "outputSlots">;

/** Five numbers make a `gs_map_step`. */
const STEP_LENGTH = 5;

function assemble({ steps, results }: Program, inputCount: number): Assembled {
  const constants = [0];
  const zeroSlot = inputCount;
  const slots = steps.map((step) => {
    if (step.op === "constant") return inputCount + constants.push(step.value) - 1;
    return step.op === "input" ? step.index : -1;
  });
  const firstRegister = inputCount + constants.length;
  const merged = withLeaky({ steps, results });
  const lastUse = steps.map(() => -1);
  merged.forEach(
    (step, i) => step && "args" in step && step.args.forEach((arg) => (lastUse[arg] = i)),
  );
  for (const result of results) lastUse[result] = Infinity;

  const code: number[] = [];
  const free: number[] = [];
  let registers = 0;
  const emit = (name: ElementwiseFunction, operands: readonly number[]): number => {
    const target = free.pop() ?? firstRegister + registers++;
    code.push(
      functionCode(name),
      target,
      operands[0],
      operands[1] ?? zeroSlot,
      operands[2] ?? zeroSlot,
    );
    return target;
  };
  // An output is copied from a register. The copies come first, as an output may overwrite an input.
  const copies = results.map((result) =>
    "args" in steps[result] ? -1 : emit("cast", [slots[result]]),
  );
  merged.forEach((step, i) => {
    if (!step || !("args" in step)) return;
    for (const arg of new Set(step.args)) {
      if (lastUse[arg] === i && slots[arg] >= firstRegister) free.push(slots[arg]);
    }
    slots[i] = emit(
      withExactBools(steps, step),
      step.args.map((arg) => slots[arg]),
    );
  });
  const outputSlots = results.map((result, i) => (copies[i] < 0 ? slots[result] : copies[i]));
  return { constants, steps: code, registerCount: registers, outputSlots };
}

const isBool = ({ dtype }: Spec): number => (dtype === "bool" ? 1 : 0);

function mapCommand(
  inputs: readonly Spec[],
  outputs: readonly Spec[],
  dtype: DType,
  { constants, steps, registerCount, outputSlots }: Assembled,
): Lowered {
  const { shape, strides } = broadcastLoops(inputs, outputs[0].shape);
  if (shape.length > MAX_RANK) return undefined;
  const inputStrides: number[] = [];
  for (const list of strides) for (const stride of list) inputStrides.push(stride);
  // prettier-ignore
  return command("map", dtype, {
    loops: shape, constants, constantCount: constants.length,
    steps, stepCount: steps.length / STEP_LENGTH, registerCount,
    inputs, inputCount: inputs.length, inputIsBool: inputs.map(isBool), inputStrides,
    outputs, outputCount: outputs.length, outputIsBool: outputs.map(isBool), outputSlots,
  });
}

const assembledPrograms = new WeakMap<Program, Assembled & { inputCount: number; dtype: DType }>();

const fused: Lowerings["fused"] = (inputs, outputs, { program }) => {
  let known = assembledPrograms.get(program);
  if (known?.inputCount !== inputs.length) {
    const typed = [...program.steps, ...inputs];
    const dtype = typed.find((each) => isFloat(each.dtype))?.dtype ?? "bool";
    known = { ...assemble(program, inputs.length), inputCount: inputs.length, dtype };
    assembledPrograms.set(program, known);
  }
  return mapCommand(inputs, outputs, known.dtype, known);
};

const integerFunctions = new Set([
  "add",
  "sub",
  "mul",
  "maximum",
  "minimum",
  "where",
  ...comparisons,
]);

function integerCommand(name: ElementwiseFunction, inputs: readonly Spec[], output: Spec): Lowered {
  // The operands that a function does not use repeat its last.
  const [a, b = a, c = b] = inputs;
  const { shape, strides } = broadcastLoops([a, b, c], output.shape);
  if (!integerFunctions.has(name) || shape.length > MAX_RANK) return undefined;
  // prettier-ignore
  return command("integerMap", output.dtype, {
    function: name, loops: shape, output, outputType: output.dtype,
    a, aType: a.dtype, aStrides: strides[0],
    b, bType: b.dtype, bStrides: strides[1],
    c, cType: c.dtype, cStrides: strides[2],
  });
}

/** A lone function is a program of one step, with no constants and one register. */
function lowerFunction(name: ElementwiseFunction): Lowering<object> {
  const programs: Assembled[] = [];
  return (inputs, outputs) => {
    const count = inputs.length;
    const { dtype } = inputs[count - 1];
    if (isInteger(dtype)) return integerCommand(name, inputs, outputs[0]);
    programs[count] ??= {
      constants: [],
      steps: [functionCode(name), count, 0, Math.min(1, count - 1), count - 1],
      registerCount: 1,
      outputSlots: [count],
    };
    return mapCommand(inputs, outputs, dtype, programs[count]);
  };
}

const cast: Lowerings["cast"] = ([from], [to]) => {
  const count = sizeOf(to.shape);
  if (sizeOf(from.shape) !== count) return undefined;
  return command("cast", "float32", { count, fromType: from.dtype, toType: to.dtype, from, to });
};

const functions = Object.fromEntries(
  elementwiseFunctions.map((name) => [name, lowerFunction(name)]),
);

export const elementwiseLowerings = {
  ...(functions as Record<ElementwiseFunction, Lowering<object>>),
  cast,
  fused,
};
