// The `codegen` namespace. The compiler itself is loaded on first use.

import type { Traceable } from "../../passes/trace/callable";
import type { Graph } from "../../passes/graph/graph";
import { toPath } from "../io/files";
import type { Artifacts } from "./artifacts";
import type { CompiledModel } from "./in-process";
import type { BuildOptions, SaveOptions } from "./model";

export type { CompiledModel as Model };

function compiler(): typeof import("./model") {
  // eslint-disable-next-line @typescript-eslint/no-require-imports
  return require("./model") as typeof import("./model");
}

/**
 * Compiles a module in evaluation mode, a function or a graph to machine code for the shapes of
 * `inputs`, and loads that into this process. It needs a C compiler. The weights are copied.
 */
export async function build(
  model: Traceable | Graph,
  options: BuildOptions = {},
): Promise<CompiledModel> {
  return compiler().buildModel(model, options);
}

/**
 * Compiles a model to an executable, an object, a library or C source that needs no runtime. A
 * build that fails leaves an earlier file as it was.
 */
export async function save(
  model: Traceable | Graph,
  path: string | URL,
  options: SaveOptions = {},
): Promise<Artifacts> {
  return compiler().saveModel(model, toPath("codegen.save", path), options);
}
