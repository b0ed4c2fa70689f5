// The options of `onnx.save`.

import {
  badArgument,
  checkBoolean,
  checkInteger,
  checkOptions,
  isPlainObject,
  Tensor,
} from "../../../../autograd";
import { checkNames } from "../../../../passes/graph/edit";
import { quote } from "../../../io/diagnose";

/** For an input or an output, the name of each dynamic axis by its position, or just the positions. */
export type DynamicAxes = Readonly<
  Record<string, Readonly<Record<number, string>> | readonly number[]>
>;

export interface SaveOptions {
  /** Example arguments, whose values do not matter. A graph or an imported model needs none. */
  readonly inputs?: Tensor | readonly unknown[];
  /** Defaults to those of an imported model, the keys of an object, or `input`, `input_1` and so on. */
  readonly inputNames?: readonly string[];
  /** Defaults likewise, in the end to `output`, `output_1` and so on. */
  readonly outputNames?: readonly string[];
  /** Whether the file takes any batch size. Default `true`. */
  readonly dynamicBatch?: boolean;
  /** More dynamic axes, such as `{ input: { 2: "height", 3: "width" } }`. */
  readonly dynamicAxes?: DynamicAxes;
  /** From 13 to 25. Default 17, or what an imported model needs. */
  readonly opset?: number;
  /** With more bytes of weights than this, they go to `<path>.data`. Default and at most 2e9. */
  readonly maxInlineBytes?: number;
}

export const owner = "onnx.save";

export const DEFAULT_OPSET = 17;
const OPSETS = [13, 25];

/** A protobuf message is below 2 GiB. This leaves room for the nodes. */
export const MAX_INLINE_BYTES = 2e9;

export function checkSaveOptions(options: SaveOptions): void {
  const {
    inputs,
    dynamicBatch = true,
    dynamicAxes = {},
    opset = DEFAULT_OPSET,
  } = checkOptions(owner, options, [
    "inputs",
    "inputNames",
    "outputNames",
    "dynamicBatch",
    "dynamicAxes",
    "opset",
    "maxInlineBytes",
  ]);
  if (inputs !== undefined && !(inputs instanceof Tensor) && !Array.isArray(inputs)) {
    throw badArgument(owner, "inputs to be an array of example arguments", inputs);
  }
  for (const option of ["inputNames", "outputNames"] as const) {
    const names = options[option];
    if (names !== undefined) checkNames(owner, option, names);
  }
  checkBoolean(owner, "dynamicBatch", dynamicBatch);
  if (!isPlainObject(dynamicAxes)) {
    throw badArgument(owner, 'dynamicAxes to be like { input: { 2: "height" } }', dynamicAxes);
  }
  if (checkInteger(owner, "opset", opset) < OPSETS[0] || opset > OPSETS[1]) {
    throw badArgument(owner, `an opset from ${OPSETS.join(" to ")}`, opset);
  }
  if (checkInteger(owner, "maxInlineBytes", options.maxInlineBytes ?? 0, 0) > MAX_INLINE_BYTES) {
    throw badArgument(owner, "maxInlineBytes to be at most 2e9", options.maxInlineBytes);
  }
}

/** The names of the inputs or of the outputs: those in the options, or else `defaults`. */
export function namesOf(
  options: SaveOptions,
  option: "inputNames" | "outputNames",
  defaults: readonly string[],
): readonly string[] {
  const names = options[option] ?? defaults;
  if (names.length === defaults.length) return names;
  throw badArgument(owner, `${defaults.length} ${option}`, names);
}

/** Holds the options to the names of the inputs and the outputs. */
export function checkPortNames(
  inputs: readonly string[],
  outputs: readonly string[],
  options: SaveOptions,
): void {
  const shared = options.outputNames?.find((name) => inputs.includes(name));
  if (shared !== undefined) throw badArgument(owner, "outputNames that no input has", shared);
  const known = [...inputs, ...outputs];
  const unknown = Object.keys(options.dynamicAxes ?? {}).find((name) => !known.includes(name));
  if (unknown !== undefined) {
    throw badArgument(owner, `dynamicAxes for any of ${known.map(quote).join(", ")}`, unknown);
  }
}
