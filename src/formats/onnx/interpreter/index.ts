// Runs the nodes of a graph through the ordinary tensor operators.

import { activeTracer, untraced } from "../../../../autograd";
import { GraphError } from "../../../../kernels/base/errors";
import { pieceCompiler } from "../../../../passes/plan/pieces";
import type { OnnxGraph } from "../graph";
import { Frame, mapTensors, type RunGraph } from "./frame";
import { noteConstants, runInPieces } from "./pieces";
import { Program } from "./program";

const programs = new WeakMap<OnnxGraph, Program>();

function programOf(graph: OnnxGraph): Program {
  const known = programs.get(graph);
  if (known) return known;
  const program = new Program(graph);
  const frame = new Frame(program, { training: false }, runGraph);
  untraced(() => program.prelude.forEach((step) => frame.run(step)));
  program.settle(frame.values);
  noteConstants(program);
  programs.set(graph, program);
  return program;
}

export const runGraph: RunGraph = (graph, inputs, mode, outer) => {
  if (inputs.length !== graph.inputs.length) {
    throw new GraphError(`its graph takes ${graph.inputs.length} inputs, got ${inputs.length}.`);
  }
  const program = programOf(graph);
  const frame = new Frame(program, mode, runGraph);
  program.inputs.forEach((slot, i) => (frame.values[slot] = inputs[i]));
  for (const [name, slot] of program.captures) frame.values[slot] = outer?.(name);

  const compileOne = activeTracer() ? undefined : pieceCompiler();
  if (compileOne) runInPieces(frame, mode, compileOne, runGraph);
  else for (const step of program.steps) frame.run(step);

  // The caller may change an output in place, which must not reach another, or the next call.
  return program.outputs.map((slot) =>
    !outer && frame.isShared(slot)
      ? mapTensors(frame.read(slot), (tensor) => tensor.clone())
      : frame.read(slot),
  );
};
