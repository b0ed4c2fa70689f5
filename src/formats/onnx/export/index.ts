// `onnx.save`. The exporter itself is loaded on first use.

import type { Traceable } from "../../../../passes/trace/callable";
import type { Graph } from "../../../../passes/graph/graph";
import { toPath } from "../../../io/files";
import type { SaveOptions } from "./options";

/**
 * Writes a module, a function or a graph as an ONNX file that computes what it does in evaluation
 * mode. The model stays as it is, and the file is replaced whole or not at all.
 */
export async function save(
  model: Traceable | Graph,
  path: string | URL,
  options: SaveOptions = {},
): Promise<void> {
  const file = toPath("onnx.save", path);
  // eslint-disable-next-line @typescript-eslint/no-require-imports
  const { saveModel } = require("./model") as typeof import("./model");
  await saveModel(model, file, options);
}
