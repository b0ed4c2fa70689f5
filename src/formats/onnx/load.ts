// `onnx.load`. The importer itself is loaded on first use.

import { withSource, type FileOrBytes } from "../../io/source";
import { importer } from "./importer";
import type { OnnxModel } from "./model";

/** The model in an ONNX file, or in the bytes of one, as a module in evaluation mode. */
export async function load(source: FileOrBytes): Promise<OnnxModel> {
  return withSource("onnx.load", source, async (file, path) =>
    (await importer()).readModel(file, path),
  );
}
