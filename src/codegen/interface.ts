// What the outside sees of a program: its header, its entry points and its `main`.

import { bytesPerElement } from "../../kernels/base/dtype";
import { byteSizeOf, formatSpec, sizeOf } from "../../kernels/base/shape";
import { roundUp } from "../../kernels/commands/arithmetic";
import type { Value } from "../../passes/graph/ir";
import { comment } from "./syntax";

export interface Signature {
  /** What the names of its functions start with. */
  readonly prefix: string;
  readonly inputs: readonly Value[];
  readonly outputs: readonly Value[];
  readonly workspaceBytes: number;
}

const MAX_STACK_BYTES = 2 ** 20;

/** Where each array starts when they follow each other like the members of a struct. */
function offsetsOf(arrays: readonly Value[]): number[] {
  let end = 0;
  return arrays.map((array) => {
    const start = roundUp(end, bytesPerElement(array.dtype));
    end = start + byteSizeOf(array);
    return start;
  });
}

function total(arrays: readonly Value[], size: (array: Value) => number): number {
  return arrays.reduce((sum, array) => sum + size(array), 0);
}

function listing(kind: string, arrays: readonly Value[]): string[] {
  const offsets = offsetsOf(arrays);
  return arrays.map((array, i) =>
    comment(`${kind} ${i}, at byte ${offsets[i]}: ${array.name}, ${formatSpec(array)}`),
  );
}

export function declarationsOf({ prefix, inputs, outputs, workspaceBytes }: Signature): string {
  return `${[...listing("Input", inputs), ...listing("Output", outputs)].join("\n")}
//
// A run returns 0, or else 1 for an index out of range or another value that the model cannot take,
// 3 for a pointer that is NULL or misaligned or for buffers that must not overlap, and 4 on a CPU
// that lacks the instructions.

#define ${prefix.toUpperCase()}_WORKSPACE_SIZE ${workspaceBytes}

// Runs in a static workspace, so one thread at a time. Each array is at its byte in the buffer.
int ${prefix}_infer(const void *input, void *output);

// Runs in the caller's workspace, which is aligned to 8 bytes or, for speed, 64. Any number of
// threads may, each with its own. There is a pointer for each input and for each output.
int ${prefix}_infer_with(const void *const *inputs, void *const *outputs, void *workspace);

// The elements of all the inputs, and of all the outputs.
int ${prefix}_input_size(void);
int ${prefix}_output_size(void);

// The bytes of a workspace.
size_t ${prefix}_workspace_size(void);
`;
}

export function headerOf(signature: Signature): string {
  const guard = `GRADSMITH_${signature.prefix}_H`;
  return `// The model ${signature.prefix}, compiled by gradsmith.
#ifndef ${guard}
#define ${guard}

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

${declarationsOf(signature)}
#ifdef __cplusplus
}
#endif

#endif
`;
}

function arrayTable(name: string, arrays: readonly Value[]): string {
  const rows = arrays.map((array) => {
    const sizes = [byteSizeOf(array), bytesPerElement(array.dtype), array.dtype === "bool"];
    return `{${sizes.join(", ")}}, `;
  });
  return `static const gs_array ${name}[] = {${rows.join("")}{0, 0, false}};`;
}

function pointersInto(buffer: string, type: string, arrays: readonly Value[]): string {
  const pointers = offsetsOf(arrays).map((at) =>
    at > 0 ? `(${type} *)${buffer} + ${at}` : buffer,
  );
  return `{${pointers.join(", ") || buffer}}`;
}

export function entryPointsOf(signature: Signature, mayOverlap: boolean): string {
  const { prefix, inputs, outputs, workspaceBytes } = signature;
  const count = (arrays: readonly Value[]): number => total(arrays, ({ shape }) => sizeOf(shape));
  return `${arrayTable("gs_inputs", inputs)}
${arrayTable("gs_outputs", outputs)}
static char gs_workspace[${workspaceBytes}] GS_ALIGNED;

int ${prefix}_input_size(void) { return ${count(inputs)}; }
int ${prefix}_output_size(void) { return ${count(outputs)}; }
size_t ${prefix}_workspace_size(void) { return sizeof gs_workspace; }

int ${prefix}_infer_with(const void *const *inputs, void *const *outputs, void *workspace) {
  const gs_interface arrays = {gs_inputs, gs_outputs, .may_overlap = ${mayOverlap}};
  return gs_run_model(&arrays, gs_steps(), inputs, outputs, workspace);
}

int ${prefix}_infer(const void *input, void *output) {
  const void *const inputs[] = ${pointersInto("input", "const char", inputs)};
  void *const outputs[] = ${pointersInto("output", "char", outputs)};
  return ${prefix}_infer_with(inputs, outputs, gs_workspace);
}
`;
}

/** Follows `c/serve.h`. */
export function mainOf({ prefix, inputs, outputs }: Signature): string {
  const storage = total([...inputs, ...outputs], byteSizeOf) > MAX_STACK_BYTES ? "static " : "";
  const buffers = (kind: string, arrays: readonly Value[]): string => {
    const names = arrays.map((_, i) => `${kind}_${i}`);
    const declared = arrays.map(
      (array, i) => `  ${storage}char ${names[i]}[${byteSizeOf(array) || 1}] GS_ALIGNED;\n`,
    );
    return `${declared.join("")}  void *const ${kind}s[] = {${names.join(", ") || "NULL"}};`;
  };
  return `// Weak, so that a program with a main of its own can link with this.
__attribute__((weak)) int main(void) {
${buffers("input", inputs)}
${buffers("output", outputs)}
  return gs_serve("${prefix}", ${prefix}_infer_with, inputs, outputs);
}
`;
}
