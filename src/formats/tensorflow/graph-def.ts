// A TensorFlow graph as either kind of file gives it.

import type { Tensor } from "../../../autograd";
import { describeContents, mismatch } from "../../io/diagnose";
import type { ElementType } from "../elements";
import type { Float8Type } from "../small-floats";
import type { Attribute } from "../onnx/graph";

export interface NodeDef {
  readonly name: string;
  readonly op: string;
  /** `node`, `node:1` for a later output, or `^node` for one that only has to run first. */
  readonly inputs: readonly string[];
  /** A flag is an `int`, a type is its name, and a shape is `ints` with -1 for an open size. */
  readonly attributes: ReadonlyMap<string, Attribute>;
  /** The value of a Const, unless it is of a type that no dtype holds. */
  readonly value?: Tensor;
}

export interface GraphDef {
  readonly format: string;
  readonly nodes: readonly NodeDef[];
  /** The values that the file names as its outputs, if it does. */
  readonly outputs?: readonly string[];
}

type TensorFlowType = Exclude<ElementType, Float8Type>;

/** TensorFlow's code and name of each type that can be loaded. */
const types: readonly (readonly [code: number, name: string, type: TensorFlowType])[] = [
  [1, "DT_FLOAT", "float32"],
  [2, "DT_DOUBLE", "float64"],
  [3, "DT_INT32", "int32"],
  [4, "DT_UINT8", "uint8"],
  [5, "DT_INT16", "int16"],
  [6, "DT_INT8", "int8"],
  [9, "DT_INT64", "int64"],
  [10, "DT_BOOL", "bool"],
  [14, "DT_BFLOAT16", "bfloat16"],
  [17, "DT_UINT16", "uint16"],
  [19, "DT_HALF", "float16"],
];

export function isElementType(name: string): name is TensorFlowType {
  return types.some(([, , type]) => type === name);
}

/** The element type for a code or a name of TensorFlow's, or else words for a message. */
export function typeName(given: number | string): string {
  const found = types.find(([code, name]) => code === given || name === given);
  return found?.[2] ?? (given === 7 || given === "DT_STRING" ? "string" : `type ${given}`);
}

const CONVERT = "`tensorflowjs_converter --output_format tfjs_graph_model`";

/** The error for a model that has to be converted first. */
export function needsConverting(file: string, kind: string, inputFormat: string): Error {
  return mismatch(
    file,
    "a frozen graph or a TensorFlow.js graph model",
    `${kind}. Convert it with ${CONVERT} and \`--input_format ${inputFormat}\`, or in Python ` +
      "freeze it with convert_variables_to_constants_v2, as gradsmith's docs/tensorflow.md shows",
  );
}

export const savedModel = (file: string): Error =>
  needsConverting(file, "a SavedModel", "tf_saved_model");

/** Refuses a file that starts as a Keras model does. */
export function checkNotKeras(file: string, head: Uint8Array): void {
  const found = describeContents(head);
  if (found === "an HDF5 file") throw needsConverting(file, "a Keras HDF5 file", "keras");
  if (found === "a zip archive" && /\.keras$/i.test(file))
    throw needsConverting(file, "a Keras file", "keras_keras");
}
