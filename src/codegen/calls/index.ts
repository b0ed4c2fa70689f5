// The C for any kernel.

import { isFloat } from "../../../kernels/base/dtype";
import { GraphError } from "../../../kernels/base/errors";
import { lowerings } from "../../../kernels/native/lower";
import type { Lowering } from "../../../kernels/native/lower/command";
import { formatSpec, type Spec } from "../../../kernels/base/shape";
import type { KernelAttrs, KernelName } from "../../../kernels/signatures";
import { isElementwise, type Node } from "../../../passes/graph/ir";
import { functionLoop, programLoop } from "../loops";
import type { Operand, Step } from "../step";
import { layoutCalls } from "./layout";
import { productCalls } from "./products";
import { Reader, type Emitters } from "./reader";
import { reductionCalls } from "./reductions";
import { sequenceCalls } from "./sequences";

const emitters: Emitters = { ...layoutCalls, ...productCalls, ...reductionCalls, ...sequenceCalls };

/** The kernels that only training and streams need. */
export const trainingKernels: readonly KernelName[] = [
  "convGradWeight",
  "sgd",
  "adam",
  "delay",
  "collective",
];

/** The addon leaves these to the reference for integers. `c/integer_*.c` has them. */
const integerCommands = ["reduce", "argExtreme", "scan", "matmul", "maxPool", "index"];

export function stepFor(
  { name, op, attrs }: Pick<Node, "name" | "op" | "attrs">,
  inputs: readonly Operand[],
  outputs: readonly Operand[],
): Step {
  if (op === "fused") return programLoop((attrs as KernelAttrs["fused"]).program, inputs, outputs);
  if (op !== "cast" && isElementwise(op)) return functionLoop(op, inputs, outputs[0]);
  if (trainingKernels.includes(op as KernelName))
    throw new GraphError(`Only inference compiles to C, but node "${name}" is ${op}.`);

  const lower = lowerings[op as KernelName] as Lowering<object> | undefined;
  const { dtype } = inputs[0] ?? outputs[0];
  const exact = lower?.(inputs, outputs, attrs);
  // What a kernel sums or compares is its first input. A second one of integers is an index.
  const asFloat = (spec: Spec, i: number): Spec => (i === 0 ? { ...spec, dtype: "float32" } : spec);
  const command =
    exact ??
    (isFloat(dtype) ? undefined : lower?.(inputs.map(asFloat), outputs.map(asFloat), attrs));
  if (!command || !emitters[command.type] || (!exact && !integerCommands.includes(command.type))) {
    throw new GraphError(
      `Node "${name}" cannot be compiled: no C kernel does ${op} of ${inputs.map(formatSpec).join(", ")}.`,
    );
  }
  const reader = new Reader(command, [...inputs, ...outputs], exact ? undefined : dtype);
  const step = emitters[command.type](reader);
  if (!reader.isDone) throw new Error(`The call of ${command.type} does not match its command.`);
  return step;
}
