// The `nnl` namespace. The reader and the writer themselves are loaded on first use.

/* eslint-disable @typescript-eslint/no-require-imports -- Unlike import(), require finds a file
   both in the package and where tests run the sources. */

import { checkOptions } from "../../../autograd";
import type { Traceable } from "../../../passes/trace/callable";
import { toPath } from "../../io/files";
import type { NnlModel } from "./build/model";
import type { SaveOptions } from "./export";

export type { NnlModel as Model };
export type { Diagnostic } from "./diagnostics";

export interface LoadOptions {
  /** A folder, an `.npz` or an `.onnx` file to read in place of the one that the config names. */
  readonly weights?: string | URL;
}

/** The model in an NNL file, as a module in evaluation mode. An error lists every problem at once. */
export async function load(path: string | URL, options: LoadOptions = {}): Promise<NnlModel> {
  const file = toPath("nnl.load", path);
  const { weights } = checkOptions("nnl.load", options, ["weights"]);
  const chosen = weights === undefined ? undefined : toPath("nnl.load", weights);
  const { buildModel, readNetwork } = require("./read") as typeof import("./read");
  return buildModel(await readNetwork(file), chosen);
}

/**
 * Writes what a module or a function computes in evaluation mode as NNL source and weights. The file
 * takes one sample, with its channels last. An error names every node that NNL cannot express.
 */
export async function save(
  model: Traceable,
  path: string | URL,
  options: SaveOptions,
): Promise<void> {
  const { saveModel } = require("./export") as typeof import("./export");
  return saveModel(model, toPath("nnl.save", path), options);
}
