// A model file as the commands see it, whatever its format.

import type { GradsmithError } from "../../kernels/base/errors";
import type { Module } from "../../layers/module";
import type { ArtifactOptions } from "../codegen/artifacts";
import type { Declared } from "../formats/onnx/export/placeholder";

export interface OpenedModel {
  /** Its `forward` takes the inputs in order, and gives a tensor or an array of them. */
  readonly model: Module;
  readonly inputs: readonly Declared[];
  readonly outputs: readonly Declared[];
  /** Whether `onnx.save` takes the model without examples. */
  readonly knowsInputs?: boolean;
  /** What `inspect` shows of the file, by heading. */
  readonly facts: Readonly<Record<string, string>>;
  /** The file's own nodes or layers. */
  readonly nodes: readonly {
    readonly type: string;
    readonly inputs: readonly string[];
    readonly outputs: readonly string[];
  }[];
  /** Those nodes as `inspect` shows them, if the format has a table of its own. */
  readonly table?: string;
  /** What the file calls the model, where the compiled functions are named after the file. */
  readonly title?: string;
  /** How `compile` builds it. */
  readonly settings: Pick<ArtifactOptions, "name" | "target" | "align" | "io">;
  /** Why it cannot run, if it can only be described. */
  readonly problem?: GradsmithError;
}
