// The shorthand in which the built-in layer types are declared.

import { isFloat } from "../../../kernels/base/dtype";
import type { Module } from "../../module";
import type { AnyLayerType, Attribute, Attributes } from "../attributes";

export type LayerClass = new (...args: never[]) => Module;
export type LayerTypes = Record<string, AnyLayerType>;

export const flag: Attribute = { type: "boolean" };
export const integer: Attribute = { type: "integer" };
export const count: Attribute = { type: "integer", min: 1 };
export const number: Attribute = { type: "number" };
export const nonNegative: Attribute = { type: "number", min: 0 };
export const fraction: Attribute = { type: "number", min: 0, max: 1 };
export const oneOf = (...choices: string[]): Attribute => ({ type: "string", choices });

/** By default, the size of dimension `dim` of input `index`, or of the last input if that is fewer. */
export const sizeAt = (dim: number, index = 0): Attribute => ({
  ...count,
  infer: (inputs) => inputs[Math.min(index, inputs.length - 1)].shape.at(dim),
});

export const dtype: Attribute = {
  ...oneOf("float32", "float64"),
  infer: ([x]) => (isFloat(x.dtype) ? x.dtype : "float32"),
};

// For `[null, length, features]`, PyTorch's default would mix the samples of a batch.
export const batchFirst: Attribute = {
  ...flag,
  infer: ([{ shape }]) => (shape.length === 3 && shape[0] === null ? null : false),
};

// A trial makes every layer of a stack.
export const numLayers: Attribute = { ...count, max: 256 };

/** Lets a definition leave these out. One that is inferred must then follow from the input. */
export function optional(attributes: Attributes): Attributes {
  return Object.fromEntries(
    Object.entries(attributes).map(([name, each]) => [name, { ...each, optional: !each.infer }]),
  );
}

/**
 * The type of a class whose constructor takes `positional` in order, and then `options` in an
 * object. The defaults of the options stay with the class.
 */
export function layer(
  Class: LayerClass,
  positional: Attributes = {},
  options: Attributes = {},
): AnyLayerType {
  return {
    attributes: { ...positional, ...optional(options) },
    create: (values) => {
      const named = Object.entries(values).filter(([name]) => name in options);
      const args = [
        ...Object.keys(positional).map((name) => values[name]),
        Object.fromEntries(named),
      ];
      return new Class(...(args as never[]));
    },
  };
}

/** A type for each of `classes`, which all take the same arguments. */
export function layers(
  classes: Readonly<Record<string, LayerClass>>,
  positional?: Attributes,
  options?: Attributes,
): LayerTypes {
  return Object.fromEntries(
    Object.entries(classes).map(([name, Class]) => [name, layer(Class, positional, options)]),
  );
}

/** `type` with `changes`, whose attributes join its own. */
export function extend(type: AnyLayerType, changes: Partial<AnyLayerType>): AnyLayerType {
  return { ...type, ...changes, attributes: { ...type.attributes, ...changes.attributes } };
}
