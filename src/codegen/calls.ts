// The C for any kernel: its commands, written as calls with named fields.

import { isFloat, type DType } from "../../kernels/base/dtype";
import { GraphError } from "../../kernels/base/errors";
import { formatSpec, type Spec } from "../../kernels/base/shape";
import { commands, type Command, type CommandName } from "../../kernels/commands";
import {
  memberOf,
  snakeCase,
  type Description,
  type Field,
  type Kinds,
} from "../../kernels/commands/fields";
import { lowerings } from "../../kernels/native/lower";
import type { Lowering } from "../../kernels/native/lower/command";
import type { KernelName } from "../../kernels/signatures";
import { isElementwise, type Node } from "../../passes/graph/ir";
import { isOp } from "../../passes/graph/operators";
import { functionLoop, programLoop } from "./loops";
import { KERNELS, SUPPORT } from "./sources";
import type { Operand, Step } from "./step";
import { doubleLiteral, indent, initializer, integers, wrap, type Fields } from "./syntax";

/** The kernels that only training and streams need. */
export const trainingKernels: readonly KernelName[] = [
  "convGradWeight",
  "sgd",
  "adam",
  "delay",
  "collective",
];

/** The addon leaves these to the reference for integers. `c/integer_*.c` has them. */
const integerCommands: readonly CommandName[] = [
  "reduce",
  "argExtreme",
  "scan",
  "matmul",
  "maxPool",
  "index",
];

/** With `integerType`, the command is for floats, but stands for the same work on integers. */
function callOf({ name, dtype, values }: Command, integerType?: DType): Step {
  const { file, fields, needs }: Description = commands[name];
  const activations: string[] = [];
  let tables = "";
  const literals: {
    [Kind in keyof Kinds]: (value: Kinds[Kind], field: Field, key: string) => Fields[string];
  } = {
    integer: (value) => value || undefined,
    number: doubleLiteral,
    flag: (value) => value,
    choice: (option, { constants }) => constants?.[option],
    function(activation) {
      if (activation) activations.push(activation);
      return activation && `FN_${activation}`;
    },
    list: integers,
    loops: (shape) => shape.length > 0 && { rank: shape.length, shape: integers(shape) },
    axis: (axis) => ({ ...axis }),
    spans(spans, _field, key) {
      // Static, since a long signal has too many for the stack.
      const rows = spans.map(({ start, end, divisor }) => `{${start}, ${end}, ${divisor}},`);
      tables += `static const gs_span ${key}[] = { // {start, end, divisor}\n${indent(wrap(rows, ""))}\n};\n`;
      return key;
    },
    buffer: (operand, { isUntyped }) =>
      operand && (isUntyped || integerType ? "(void *)" : "") + (operand as Operand).pointer,
    buffers() {
      throw new Error("An elementwise program becomes a loop, and not a call.");
    },
  };
  const members: Fields = {};
  for (const [key, field] of Object.entries(fields)) {
    const path = memberOf(key, field).split(".");
    const struct = path
      .slice(0, -1)
      .reduce((outer, part) => (outer[part] ??= {}) as Fields, members);
    struct[path[path.length - 1]] = literals[field.kind](values[key] as never, field, key);
  }
  const kernel = snakeCase(name);
  const argument = `&(gs_${kernel})${initializer(members)}`;
  const files = [`${KERNELS}/${file}`];
  if (integerType) {
    const body = `return gs_run_integer_${kernel}(context, GS_${integerType}, ${argument});`;
    return { body, files: [...files, `${SUPPORT}/integer_${file}`] };
  }
  const { takesAnyBuild, ...rest } = needs?.(values) ?? {};
  const body = `${tables}return gs_run_${kernel}(context, ${argument});`;
  return { body, files, real: takesAnyBuild ? undefined : dtype, activations, ...rest };
}

/** One step that makes the calls in turn, and stops at a failure. */
function inTurn(calls: readonly Step[]): Step {
  if (calls.length === 1) return calls[0];
  const checked = calls.map(
    ({ body }) => `{\n${indent(body.replace(/^return /m, "status = "))}\n}\n`,
  );
  return {
    body: `gs_status status;\n${checked.join("if (status == GS_OK) ")}return status;`,
    files: calls.flatMap(({ files }) => files),
    real: calls.find(({ real }) => real)?.real,
    activations: calls.flatMap(({ activations = [] }) => activations),
    parts: calls.flatMap(({ parts = [] }) => parts),
    scratch: (widths) =>
      calls.reduce((most, call) => Math.max(most, call.scratch?.(widths) ?? 0), 0),
  };
}

export function stepFor(node: Node, inputs: readonly Operand[], outputs: readonly Operand[]): Step {
  if (isOp(node, "fused")) return programLoop(node.attrs.program, inputs, outputs);
  const { name, op, attrs } = node;
  if (op !== "cast" && isElementwise(op)) return functionLoop(op, inputs, outputs[0]);
  if (trainingKernels.includes(op as KernelName))
    throw new GraphError(`Only inference compiles to C, but node "${name}" is ${op}.`);

  const lower = lowerings[op as KernelName] as Lowering<object> | undefined;
  const exact = lower?.(inputs, outputs, attrs);
  if (exact) return inTurn(exact.map((command) => callOf(command)));

  // What a kernel sums or compares is its first input. A second one of integers is an index.
  const { dtype } = inputs[0] ?? outputs[0];
  const asFloat = (spec: Spec, i: number): Spec => (i === 0 ? { ...spec, dtype: "float32" } : spec);
  const [command] = lower?.(inputs.map(asFloat), outputs.map(asFloat), attrs) ?? [];
  if (!isFloat(dtype) && integerCommands.includes(command?.name)) return callOf(command, dtype);
  throw new GraphError(
    `Node "${name}" cannot be compiled: no C kernel does ${op} of ${inputs.map(formatSpec).join(", ")}.`,
  );
}
