// From what `codegen.build` and `codegen.save` were given to a graph, and on from there.

import { badArgument, checkOptions } from "../../autograd";
import { Graph } from "../../passes/graph/graph";
import { asFunction, type Traceable } from "../../passes/trace/callable";
import { traceInference, type Inference } from "../../passes/trace/inference";
import { Signature } from "../../passes/trace/signature";
import type { Examples } from "../../passes/trace/tree";
import {
  checkArtifactOptions,
  compileGraph,
  type ArtifactOptions,
  type Artifacts,
} from "./artifacts";
import { loadProgram, type CompiledModel } from "./in-process";
import { generate } from "./program";

export interface BuildOptions extends Pick<ArtifactOptions, "target"> {
  /** Example arguments, whose shapes and dtypes the code is for. A graph has its own. */
  readonly inputs?: Examples;
}

export type SaveOptions = BuildOptions & ArtifactOptions;

function traced(owner: string, model: Traceable | Graph, { inputs }: BuildOptions): Inference {
  if (model instanceof Graph) {
    if (inputs === undefined) return { graph: model, signature: Signature.of(model) };
    throw badArgument(owner, "no inputs with a graph, whose shapes are fixed", inputs);
  }
  asFunction(owner, model);
  if (!inputs) throw badArgument(owner, "example arguments, as in { inputs: [example] }", inputs);
  return traceInference(owner, model, inputs);
}

export function buildModel(
  model: Traceable | Graph,
  options: BuildOptions,
): Promise<CompiledModel> {
  const owner = "codegen.build";
  const { target } = checkOptions(owner, options, ["inputs", "target"]);
  checkArtifactOptions(owner, { target });
  const { graph, signature } = traced(owner, model, options);
  return loadProgram(generate(graph, { target }), signature);
}

export function saveModel(
  model: Traceable | Graph,
  path: string,
  options: SaveOptions,
): Promise<Artifacts> {
  const owner = "codegen.save";
  checkOptions(owner, options, ["inputs", "emit", "name", "target", "targetTriple", "io", "align"]);
  checkArtifactOptions(owner, options);
  return compileGraph(traced(owner, model, options).graph, path, options);
}
