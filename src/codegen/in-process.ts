// A program built as a module of Node's, and called from here. It does not need the addon.

import { writeFile } from "node:fs/promises";
import { join } from "node:path";
import { canRunEagerly, badArgument, Storage, Tensor } from "../../autograd";
import type { TypedArray } from "../../kernels/base/dtype";
import { BackendError, GraphError, IndexError, ShapeError } from "../../kernels/base/errors";
import { allocate } from "../../kernels/base/memory";
import { formatSpec, sameSpec } from "../../kernels/base/shape";
import type { Value } from "../../passes/graph/ir";
import { ALIGNMENT } from "../../passes/plan/memory";
import { areTensors, type Signature } from "../../passes/trace/signature";
import { withSources } from "./artifacts";
import type { Program } from "./program";
import { readSource, SUPPORT } from "./sources";
import { compilerFlags, findCompiler, moduleFlags, runTool, ToolchainError } from "./toolchain";

/** A model as machine code in this process. It runs on the calling thread, without gradients. */
export interface CompiledModel {
  /** The name, shape and dtype of each input, in order. */
  readonly inputs: readonly Value[];
  readonly outputs: readonly Value[];
  /** The memory that a run needs beside its inputs and outputs. */
  readonly workspaceBytes: number;
  readonly weightBytes: number;
  /**
   * For arguments like the example's, gives what the model gives. For tensors alone, in the order of
   * `inputs`, gives one tensor or a flat array, which also has the keys of the model's result.
   */
  predict<Result extends object = Tensor>(...args: unknown[]): Result;
}

/** What `c/binding.c` exports. The arrays are the workspace, the inputs and the outputs. */
type Infer = (...arrays: TypedArray[]) => number;

const [BAD_VALUE, BAD_CPU] = [1, 4];

async function buildBinding(program: Program): Promise<Infer> {
  const compiler = await findCompiler();
  const counts = [`-DINPUTS=${program.inputs.length}`, `-DOUTPUTS=${program.outputs.length}`];
  return withSources(program, false, async (folder) => {
    await writeFile(join(folder, "binding.c"), readSource(`${SUPPORT}/binding.c`));
    // Hidden, so that each module's binding calls its own model.
    const flags = ["-fvisibility=hidden", ...moduleFlags(), ...compilerFlags(), ...counts];
    const files = ["model.c", "binding.c", "-o", "model.node", "-lm"];
    await runTool(compiler, [...flags, ...files], folder);
    const library = { exports: {} };
    try {
      process.dlopen(library, join(folder, "model.node"));
    } catch (cause) {
      const advice = "If programs may not run from that folder, set TMPDIR to another.";
      throw new ToolchainError(`${(cause as Error).message}. ${advice}`, { cause });
    }
    return library.exports as Infer;
  });
}

function checkInputs(expected: readonly Value[], given: readonly Tensor[]): void {
  if (!canRunEagerly("A model that is compiled to C runs."))
    throw new GraphError("predict cannot be traced: it is compiled already.");
  if (given.length !== expected.length) {
    const names = expected.map(({ name }) => name).join(", ");
    throw badArgument("predict", `${expected.length} inputs (${names})`, given);
  }
  expected.forEach((input, i) => {
    if (sameSpec(given[i], input)) return;
    throw new ShapeError(
      `predict expects input "${input.name}" to be ${formatSpec(input)}, got ${formatSpec(given[i])}.`,
    );
  });
}

function failure(status: number): Error {
  if (status === BAD_CPU)
    return new BackendError("predict: this CPU lacks the target's instructions.");
  if (status !== BAD_VALUE)
    return new Error(`predict: the compiled code failed with status ${status}.`);
  return new IndexError(
    "predict: an index is out of range, an integer is divided by zero, or a bool is not 0 or 1.",
  );
}

export async function loadProgram(program: Program, signature: Signature): Promise<CompiledModel> {
  const { inputs, outputs, workspaceBytes, weightBytes } = program;
  const infer = await buildBinding(program);
  const workspace = allocate({ shape: [workspaceBytes + ALIGNMENT], dtype: "uint8" });
  return {
    inputs,
    outputs,
    workspaceBytes,
    weightBytes,
    predict<Result>(...args: unknown[]): Result {
      const given = signature.inputsOf("predict", args);
      checkInputs(inputs, given);
      const results = outputs.map((spec) => new Tensor(new Storage(allocate(spec)), spec));
      const status = infer(
        workspace,
        ...[...given, ...results].map(({ storage }) => storage.values),
      );
      if (status !== 0) throw failure(status);
      const structured = areTensors(args) ? undefined : signature.resultOf(results);
      return (structured ??
        signature.withKeys(results.length === 1 ? results[0] : results)) as Result;
    },
  };
}
