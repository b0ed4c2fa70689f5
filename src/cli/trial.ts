// Runs a model as a compiled program on the arrays in files, for `gradsmith test`.

import { spawnSync } from "node:child_process";
import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { cat, zeros, type Tensor } from "../../autograd";
import { bytesOf } from "../../kernels/base/dtype";
import { ArgumentError, GradsmithError, ShapeError } from "../../kernels/base/errors";
import { sizeOf } from "../../kernels/base/shape";
import type { Graph } from "../../passes/graph/graph";
import { lookUp, valuesOf, type Value } from "../../passes/graph/ir";
import { compileGraph, type ArtifactOptions } from "../codegen/artifacts";
import { loadNpy } from "../formats";
import { quote } from "../io/diagnose";
import { readInputs } from "./arrays";
import { hasOpenSizes, openModel, traceModel } from "./models";
import { byName } from "./options";

/** The bytes of each tensor, cut into `count` records, as they follow each other in a stream. */
function piecesOf(tensors: readonly Tensor[], count: number): Uint8Array[] {
  const arrays = tensors.map(({ storage }) => bytesOf(storage.values));
  return Array.from({ length: count }, (_, i) =>
    arrays.map((bytes) =>
      bytes.subarray((i * bytes.length) / count, ((i + 1) * bytes.length) / count),
    ),
  ).flat();
}

async function runProgram(graph: Graph, settings: ArtifactOptions, input: Buffer): Promise<Buffer> {
  const folder = await mkdtemp(join(tmpdir(), "gradsmith-"));
  try {
    const program = join(folder, "model");
    await compileGraph(graph, program, { ...settings, emit: "exe", io: "stdio" });
    const { status, signal, stdout, stderr, error } = spawnSync(program, {
      input,
      maxBuffer: Infinity,
    });
    if (status === 0) return stdout;
    const reason = String(stderr ?? "").trim() || (signal ?? error?.message);
    throw new GradsmithError(`the compiled model failed: ${reason}`);
  } finally {
    await rm(folder, { recursive: true, force: true });
  }
}

function checkSize(kind: string, { name, shape }: Value, count: number, given: Tensor): void {
  const size = count * sizeOf(shape);
  if (given.numel() === size) return;
  throw new ShapeError(
    `${kind} ${quote(name)} has ${size} elements, but its file has ${given.numel()}.`,
  );
}

/**
 * All that the program gives and all that is expected, as two flat `float64` tensors. Only the sizes
 * of arrays count, and not their shapes. The inputs may hold several records.
 */
export async function runAndPair(
  path: string,
  inputFiles: readonly string[],
  expectedFiles: readonly string[],
): Promise<Tensor[]> {
  const opened = await openModel(path);
  const inputs = await readInputs(inputFiles, opened.inputs);
  const shapes = opened.inputs.flatMap((input, i) =>
    hasOpenSizes(input) ? `${input.name}=${inputs[i].shape.join()}` : [],
  );
  const graph = traceModel(opened, shapes);
  const count = Math.max(
    Math.floor((inputs[0]?.numel() ?? 0) / sizeOf(graph.inputs[0]?.shape ?? [])),
    1,
  );
  graph.inputs.forEach((input, i) => checkSize("the input", input, count, inputs[i]));

  const values = valuesOf(graph);
  const outputs = graph.outputs.map(({ name, value }) => ({ ...lookUp(values, value), name }));
  const files = byName(
    "--expected",
    expectedFiles,
    outputs.map(({ name }) => name),
  );
  const expected: Tensor[] = [];
  for (const output of outputs) {
    const file = files.get(output.name);
    if (!file)
      throw new ArgumentError(
        `expected a file for each output, got no --expected for ${quote(output.name)}.`,
      );
    expected.push(await loadNpy(file));
    checkSize("the output", output, count, expected[expected.length - 1]);
  }

  const bytes = await runProgram(graph, opened.settings, Buffer.concat(piecesOf(inputs, count)));
  const results = outputs.map(({ shape, dtype }) => zeros([count, ...shape], { dtype }));
  let end = 0;
  for (const piece of piecesOf(results, count))
    piece.set(bytes.subarray(end, (end += piece.length)));
  return [results, expected].map((side) => cat(side.map((each) => each.flatten().to("float64"))));
}
