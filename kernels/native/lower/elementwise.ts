// Elementwise kernels and programs as commands.

import { isFloat, isInteger, type DType } from "../../base/dtype";
import {
  comparisons,
  elementwiseFunctions,
  type Call,
  type ElementwiseFunction,
  type Program,
  type Step,
} from "../../elementwise";
import { broadcastStrides, collapse, sizeOf, type Shape, type Spec } from "../../base/shape";
import {
  dtypeCodes,
  flag,
  functionCode,
  MAX_RANK,
  type Command,
  type Lowering,
  type Lowerings,
} from "./command";
import { withLeaky } from "./leaky";

/** The loops over `shape`, and the strides of each input in them. */
export function broadcastLoops(inputs: readonly Spec[], shape: Shape): ReturnType<typeof collapse> {
  const size = sizeOf(shape);
  const sizes = inputs.map((input) => sizeOf(input.shape));
  if (sizes.every((each) => each === size || each === 1)) {
    return { shape: [size], strides: sizes.map((each) => [flag(each === size)]) };
  }
  return collapse(
    shape,
    inputs.map((input) => broadcastStrides(input.shape, shape)),
  );
}

/** The addon holds a truth value as the real 0 or 1, which these functions would not keep so. */
export function withExactBools(steps: readonly Step[], step: Call): ElementwiseFunction {
  if (step.dtype !== "bool") return step.op;
  if (step.op === "add") return "maximum";
  return step.op === "cast" && steps[step.args[0]].dtype !== "bool" ? "ne" : step.op;
}

/** The part of a `map` command that depends on the program alone. */
function assemble(
  { steps, results }: Program,
  inputCount: number,
): { head: number[]; slots: number[] } {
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
  const stepCount = code.length / 5;
  return {
    head: [inputCount, constants.length, stepCount, registers, ...constants].concat(code),
    slots: results.map((result, i) => (copies[i] < 0 ? slots[result] : copies[i])),
  };
}

type Assembled = ReturnType<typeof assemble>;

function mapCommand(
  inputs: readonly Spec[],
  outputs: readonly Spec[],
  dtype: DType,
  { head, slots }: Assembled,
): Command | undefined {
  const { shape, strides } = broadcastLoops(inputs, outputs[0].shape);
  if (shape.length > MAX_RANK) return undefined;
  const numbers = [shape.length].concat(shape, head);
  for (const input of inputs) numbers.push(flag(input.dtype === "bool"));
  for (const output of outputs) numbers.push(flag(output.dtype === "bool"));
  numbers.push(...slots);
  for (const list of strides) numbers.push(...list);
  return { type: "map", dtype, numbers };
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

function integerCommand(
  name: ElementwiseFunction,
  inputs: readonly Spec[],
  y: Spec,
): Command | undefined {
  const { shape, strides } = broadcastLoops(inputs, y.shape);
  if (!integerFunctions.has(name) || shape.length > MAX_RANK) return undefined;
  const operands = inputs.flatMap(({ dtype }, i) => [dtypeCodes[dtype], ...strides[i]]);
  const numbers = [
    functionCode(name),
    shape.length,
    ...shape,
    inputs.length,
    ...operands,
    dtypeCodes[y.dtype],
  ];
  return { type: "integerMap", dtype: y.dtype, numbers };
}

/** A lone function is a program of one step, with no constants and one register. */
function lowerFunction(name: ElementwiseFunction): Lowering<object> {
  return (inputs, outputs) => {
    const count = inputs.length;
    const { dtype } = inputs[count - 1];
    if (isInteger(dtype)) return integerCommand(name, inputs, outputs[0]);
    const head = [count, 0, 1, 1, functionCode(name), count, 0, Math.min(1, count - 1), count - 1];
    return mapCommand(inputs, outputs, dtype, { head, slots: [count] });
  };
}

const cast: Lowerings["cast"] = ([x], [y]) => {
  if (sizeOf(x.shape) !== sizeOf(y.shape)) return undefined;
  return {
    type: "cast",
    dtype: "float32",
    numbers: [sizeOf(y.shape), dtypeCodes[x.dtype], dtypeCodes[y.dtype]],
  };
};

const functions = Object.fromEntries(
  elementwiseFunctions.map((name) => [name, lowerFunction(name)]),
);

export const elementwiseLowerings = {
  ...(functions as Record<ElementwiseFunction, Lowering<object>>),
  cast,
  fused,
};
