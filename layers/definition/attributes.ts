// What a layer type declares: its attributes, with their types and their checks, and its inputs.

import type { Tensor } from "../../autograd";
import type { DType } from "../../kernels/base/dtype";
import type { Module } from "../module";

/** A shape in which `null` is a size that may differ from call to call, such as the batch. */
export type OpenShape = readonly (number | null)[];

/** What is known of an input of a layer before the model runs. */
export interface OpenSpec {
  readonly shape: OpenShape;
  readonly dtype: DType;
}

interface ValueTypes<Null> {
  boolean: boolean;
  string: string;
  integer: number;
  number: number;
  integers: readonly (number | Null)[];
  numbers: readonly (number | Null)[];
  /** One integer for all dimensions, or one for each. */
  size: number | readonly (number | Null)[];
  /** One number for all dimensions, or one for each. */
  factor: number | readonly (number | Null)[];
}

/** An attribute is required, unless it is `optional` or has a `default` or an `infer`. */
export interface Attribute {
  readonly type: keyof ValueTypes<never>;
  /** Bounds of a number, or of each number in an array. */
  readonly min?: number;
  readonly max?: number;
  /** The only strings that it takes. Beside a type other than `"string"`, it takes these too. */
  readonly choices?: readonly string[];
  /** Whether it, or a number in its array, may be `null`. */
  readonly nullable?: boolean;
  readonly optional?: boolean;
  readonly default?: unknown;
  /** Gives the value when the definition does not: `null` or `undefined` if it cannot be known. */
  readonly infer?: (inputs: readonly OpenSpec[]) => unknown;
}

export type Attributes = Readonly<Record<string, Attribute>>;

type NullOf<Declared> = Declared extends { nullable: true } ? null : never;

type ValueOf<Declared extends Attribute> =
  | (Declared extends { choices: readonly (infer Choice)[] }
      ? Choice | Exclude<ValueTypes<NullOf<Declared>>[Declared["type"]], string>
      : ValueTypes<NullOf<Declared>>[Declared["type"]])
  | NullOf<Declared>
  | (Declared extends { default: unknown }
      ? never
      : Declared extends { optional: true }
        ? undefined
        : never);

export type ValuesOf<Declared extends Attributes> = {
  readonly [Name in keyof Declared]: ValueOf<Declared[Name]>;
};

export type Values = Readonly<Record<string, unknown>>;

/** How a definition makes and calls one type of layer. */
export interface LayerType<Declared extends Attributes = Attributes, Made extends Module = Module> {
  readonly attributes?: Declared;
  /** How many inputs it takes: a number, or the fewest and the most. Default 1. */
  readonly inputs?: number | readonly [fewest: number, most: number];
  /** Makes a new layer. It is also called for a trial, in which tensors have only shapes. */
  create(attributes: ValuesOf<Declared>): Made;
  /** Calls a layer that does not simply take its inputs and return one tensor. */
  forward?(layer: Made, inputs: Tensor[], attributes: ValuesOf<Declared>): Tensor;
}

/** A {@link LayerType} whose attributes are known only at run time. */
export interface AnyLayerType extends Pick<LayerType, "attributes" | "inputs"> {
  create(attributes: Values): Module;
  /** Throws if even a trial on these inputs would take too much memory. */
  checkTrial?(attributes: Values, inputs: readonly Tensor[]): void;
  forward?(layer: Module, inputs: Tensor[], attributes: Values): Tensor;
}

export const typeNames: Readonly<Record<Attribute["type"], string>> = {
  boolean: "true or false",
  string: "a string",
  integer: "an integer",
  number: "a number",
  integers: "an array of integers",
  numbers: "an array of numbers",
  size: "an integer or an array of integers",
  factor: "a number or an array of numbers",
};

export function accepts(attribute: Attribute, value: unknown): boolean {
  const { type, min = -Infinity, max = Infinity, choices, nullable = false } = attribute;
  const isWhole = type.startsWith("integer") || type === "size";
  const isNumber = isWhole ? Number.isSafeInteger : Number.isFinite;
  const inRange = (item: unknown): boolean =>
    item === null ? nullable : isNumber(item) && Number(item) >= min && Number(item) <= max;
  if (value === null) return nullable;
  if (typeof value === "string") return choices?.includes(value) ?? type === "string";
  if (type === "boolean" || type === "string") return typeof value === type;
  const isList = type === "integers" || type === "numbers";
  if (Array.isArray(value))
    return type !== "integer" && type !== "number" && [...value].every(inRange);
  return !isList && inRange(value);
}

/** What an attribute takes, in words. */
export function expectation({ type, min, max, choices, nullable }: Attribute): string {
  const lower = min === undefined ? "" : ` of at least ${min}`;
  const upper = min === undefined ? ` of at most ${max}` : ` from ${min} to ${max}`;
  return [
    ...(type === "string" && choices
      ? []
      : [typeNames[type] + (max === undefined ? lower : upper)]),
    ...(choices ?? []).map((choice) => JSON.stringify(choice)),
    ...(nullable ? ["null"] : []),
  ].join(" or ");
}
