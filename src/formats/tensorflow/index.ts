// The `tensorflow` namespace.

import { checkOptions } from "../../../autograd";
import type { FileOrBytes } from "../../io/source";
import { importer } from "./importer";
import type { TensorFlowModel } from "./model";

export type { TensorFlowModel as Model };

export interface LoadOptions {
  /** The nodes that `forward` feeds, before any other placeholders that the outputs need. */
  readonly inputs?: readonly string[];
  /** The nodes that it gives. By default those of the signature, or else those that nothing reads. */
  readonly outputs?: readonly string[];
}

/** A frozen graph (`.pb`) or a TensorFlow.js graph model (`model.json`), as a module in evaluation mode. */
export async function load(
  source: FileOrBytes,
  options: LoadOptions = {},
): Promise<TensorFlowModel> {
  const owner = "tensorflow.load";
  const { inputs, outputs } = checkOptions(owner, options, ["inputs", "outputs"]);
  return (await importer()).readModel(owner, source, inputs, outputs);
}
