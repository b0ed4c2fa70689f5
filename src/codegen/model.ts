// From what `codegen.build` and `codegen.save` were given to a graph, and on from there.

import { badArgument, checkOptions, noGrad, type Tensor } from "../../autograd";
import { Module } from "../../layers/module";
import { asFunction, type Traceable } from "../../passes/trace/callable";
import { Graph } from "../../passes/graph/graph";
import { trace } from "../../passes/trace/trace";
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
  readonly inputs?: Tensor | readonly unknown[];
}

export type SaveOptions = BuildOptions & ArtifactOptions;

function graphOf(owner: string, model: Traceable | Graph, { inputs }: BuildOptions): Graph {
  if (model instanceof Graph) {
    if (inputs === undefined) return model;
    throw badArgument(owner, "no inputs with a graph, whose shapes are fixed", inputs);
  }
  const forward = asFunction(owner, model);
  if (!inputs) throw badArgument(owner, "example arguments, as in { inputs: [example] }", inputs);
  const training = model instanceof Module ? model.modules().filter((each) => each.training) : [];
  try {
    for (const module of training) module.training = false;
    return noGrad(() => trace(forward, inputs));
  } finally {
    for (const module of training) module.training = true;
  }
}

export function buildModel(
  model: Traceable | Graph,
  options: BuildOptions,
): Promise<CompiledModel> {
  const owner = "codegen.build";
  const { target } = checkOptions(owner, options, ["inputs", "target"]);
  checkArtifactOptions(owner, { target });
  return loadProgram(generate(graphOf(owner, model, options), { target }));
}

export function saveModel(
  model: Traceable | Graph,
  path: string,
  options: SaveOptions,
): Promise<Artifacts> {
  const owner = "codegen.save";
  checkOptions(owner, options, ["inputs", "emit", "name", "target", "targetTriple", "io", "align"]);
  checkArtifactOptions(owner, options);
  return compileGraph(graphOf(owner, model, options), path, options);
}
