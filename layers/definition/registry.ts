// The layer types that definitions can name.

import {
  badArgument,
  checkChoice,
  checkFunction,
  checkOptions,
  isPlainObject,
} from "../../autograd";
import { ArgumentError } from "../../kernels/base/errors";
import type { Module } from "../module";
import {
  accepts,
  expectation,
  typeNames,
  type AnyLayerType,
  type Attribute,
  type Attributes,
  type LayerType,
} from "./attributes";
import { builtInTypes } from "./types";

export interface RegisteredType extends AnyLayerType {
  readonly name: string;
  readonly builtIn: boolean;
  readonly attributes: Attributes;
  readonly inputs: readonly [fewest: number, most: number];
}

let byLowerCase: Map<string, RegisteredType> | undefined;

function complete(name: string, type: AnyLayerType, builtIn: boolean): RegisteredType {
  const { attributes = {}, inputs = 1 } = type;
  const range = typeof inputs === "number" ? ([inputs, inputs] as const) : inputs;
  return { ...type, name, builtIn, attributes, inputs: range };
}

/** Every type, by its name in lower case. */
export function layerTypes(): Map<string, RegisteredType> {
  return (byLowerCase ??= new Map(
    Object.entries(builtInTypes()).map(([name, type]) => [
      name.toLowerCase(),
      complete(name, type, true),
    ]),
  ));
}

function checkAttribute(owner: string, attribute: Attribute): void {
  const keys = [
    "type",
    "min",
    "max",
    "choices",
    "nullable",
    "optional",
    "default",
    "infer",
  ] as const;
  const { type, choices = [], infer } = checkOptions(owner, attribute, keys);
  checkChoice(owner, "type", type, Object.keys(typeNames));
  if (!Array.isArray(choices)) throw badArgument(owner, "choices to be an array", choices);
  if (infer !== undefined) checkFunction(owner, "infer", infer);
  if (attribute.default === undefined || accepts(attribute, attribute.default)) return;
  throw badArgument(owner, `its default to be ${expectation(attribute)}`, attribute.default);
}

/**
 * Lets definitions use a layer of your own under the name `type`. What a definition gives is
 * checked against `attributes`, which also give the argument of `create` its TypeScript type.
 * Registering the same name again replaces the type, so that a notebook's cell can run twice.
 */
export function registerLayer<const Declared extends Attributes, Made extends Module>(
  type: string,
  layer: LayerType<Declared, Made>,
): void {
  if (typeof type !== "string" || type === "") {
    throw badArgument("registerLayer", "a name for the type", type);
  }
  const owner = `registerLayer("${type}")`;
  const taken = layerTypes().get(type.toLowerCase());
  if (taken && (taken.builtIn || taken.name !== type)) {
    throw new ArgumentError(`${owner}: there is already a type "${taken.name}".`);
  }
  checkOptions(owner, layer, ["attributes", "inputs", "create", "forward"]);
  checkFunction(owner, "create", layer.create);
  if (layer.forward !== undefined) checkFunction(owner, "forward", layer.forward);
  const registered = complete(type, layer as AnyLayerType, false);
  const { attributes, inputs } = registered;
  if (!(Number.isInteger(inputs?.[0]) && inputs[0] >= 0 && inputs[1] >= inputs[0])) {
    throw badArgument(owner, "inputs to be a count or [fewest, most]", layer.inputs);
  }
  if (!isPlainObject(attributes)) throw badArgument(owner, "an object of attributes", attributes);
  for (const [name, attribute] of Object.entries(attributes)) {
    checkAttribute(`${owner}: the attribute "${name}"`, attribute);
  }
  layerTypes().set(type.toLowerCase(), registered);
}
