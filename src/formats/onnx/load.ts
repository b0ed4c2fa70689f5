// `onnx.load`. The importer itself is loaded on first use.

import { kindOf } from "../../../autograd";
import { memorySource } from "../bytes";
import { toPath, withFile } from "../files";
import type { OnnxModel } from "./model";

function asBytes(source: unknown): Uint8Array | undefined {
  if (kindOf(source) === "ArrayBuffer") return new Uint8Array(source as ArrayBuffer);
  return kindOf(source) === "Uint8Array" ? (source as Uint8Array) : undefined;
}

/** The model in an ONNX file, or in the bytes of one, as a module in evaluation mode. */
export async function load(source: string | URL | Uint8Array | ArrayBuffer): Promise<OnnxModel> {
  // Unlike import(), this finds the file both in the package and where tests run the sources.
  // eslint-disable-next-line @typescript-eslint/no-require-imports
  const { readModel } = require("./read") as typeof import("./read");
  const bytes = asBytes(source);
  if (bytes) return readModel(memorySource("onnx.load", bytes));
  const path = toPath("onnx.load", source);
  return withFile(path, (file) => readModel(file, path));
}
