// Every layer type: its parameters, the shape of its output, and the shapes of its weights.

import type { Given } from "../../../../autograd/arguments/inference";
import { sameExcept } from "../../../../autograd/ops/layout";
import { formatShape, sameShape, sizeOf, type Shape } from "../../../../kernels/base/shape";
import type { NoAttrs } from "../../../../kernels/signatures";
import type { Code } from "../diagnostics";
import { amount, anyNumber, count, integer, listOf, notNegative, number } from "./fields";
import { oneOf, or, positive, type Field, type Fields } from "./fields";

const MAX_RANK = 8;

/** Thrown by a shape rule whose inputs do not fit. */
export class Misfit extends Error {
  constructor(
    expected: string,
    found: string,
    readonly hint: string,
    readonly code: Code = "E002",
  ) {
    super(`expects ${expected}, found ${found}`);
  }
}

/** Shapes have no batch axis, and their channels come last. */
export interface LayerType<Settings> {
  readonly fields: Fields<Settings>;
  /** If it takes two or more inputs and not one, the code for inputs that do not fit. */
  readonly joins?: Code;
  shape(inputs: readonly Shape[], settings: Settings): Shape;
  /** By their names and in their layouts in a file. */
  weights?(input: Shape, settings: Settings): Record<string, Shape>;
}

function define<Settings extends object>(
  fields: Fields<Settings>,
  rules: Partial<Omit<LayerType<Given<Settings>>, "fields">> = {},
): LayerType<Settings> {
  return { fields, shape: ([input]) => input, ...rules };
}

const last = (shape: Shape): number => shape[shape.length - 1];
const formatShapes = (shapes: readonly Shape[]): string =>
  shapes.slice(0, 8).map(formatShape).join(" and ");

function withRank(shape: Shape, rank: number): Shape {
  if (shape.length === rank) return shape;
  const expected = ["[features]", "[length, channels]", "[height, width, channels]"][rank - 1];
  const hint =
    rank === 1 ? "Put a Flatten before it." : "Shapes have no batch axis, and channels come last.";
  throw new Misfit(`an input ${expected}`, formatShape(shape), hint);
}

/** The axis counted from the front. */
export function axisOf(shape: Shape, axis: number, code?: Code): number {
  const { length } = shape;
  if (axis >= -length && axis < length) return (axis + length) % length;
  const expected = `an axis from ${-length} to ${length - 1} for ${formatShape(shape)}`;
  throw new Misfit(expected, String(axis), "Axes count from 0, without the batch.", code);
}

/** The padding of `"same"`, as all that goes before and then all that goes after. */
export function samePadding(kernel: Shape): number[] {
  return [Math.floor, Math.ceil].flatMap((round) => kernel.map((taps) => round((taps - 1) / 2)));
}

/** The positions of a window along each spatial axis. */
function slide(input: Shape, kernel: Shape, stride: number, padding: Shape = []): number[] {
  const size = withRank(input, kernel.length + 1).slice(0, -1);
  return kernel.map((taps, dim) => {
    const room = size[dim] + (padding[dim] ?? 0) + (padding[dim + kernel.length] ?? 0) - taps;
    if (room >= 0) return Math.floor(room / stride) + 1;
    const expected = `an input that covers its ${kernel.join("x")} kernel`;
    throw new Misfit(expected, formatShape(input), "Use a smaller kernel, or padding.");
  });
}

function kernelOf(dims: number): Field<Shape> {
  const list = listOf(`a positive integer, or a list of ${dims}`, count, dims, dims);
  const read: Field<Shape>["read"] = (given) =>
    list.read(typeof given === "number" ? Array<number>(dims).fill(given) : given);
  return { ...list, read };
}

export interface ConvSettings {
  readonly filters: number;
  readonly kernel: Shape;
  readonly stride: number;
  readonly padding: "valid" | "same";
  readonly groups?: number;
}

function convolution(dims: number): LayerType<ConvSettings> {
  const padding = or(oneOf("valid", "same"), "valid");
  const fields = { filters: count, kernel: kernelOf(dims), stride: or(count, 1), padding };
  return define<ConvSettings>(dims === 2 ? { ...fields, groups: or(count, 1) } : fields, {
    shape([input], { filters, kernel, stride, padding, groups = 1 }) {
      const size = slide(input, kernel, stride, padding === "same" ? samePadding(kernel) : []);
      if (last(input) % groups === 0 && filters % groups === 0) return [...size, filters];
      const found = `${last(input)} channels and ${filters} filters`;
      throw new Misfit(`multiples of its ${groups} groups`, found, "groups must divide both.");
    },
    weights: (input, { filters, kernel, groups = 1 }) => ({
      weight: [filters, last(input) / groups, ...kernel],
      bias: [filters],
    }),
  });
}

export interface PoolSettings {
  readonly kernel: Shape;
  /** With `null`, the height of the kernel. */
  readonly stride: number | null;
  /** `[top, left, bottom, right]` */
  readonly padding?: Shape;
}

function pooling(dims: number): LayerType<PoolSettings> {
  const padding = or(listOf("[top, left, bottom, right]", amount, 4, 4), [0, 0, 0, 0]);
  const fields = { kernel: kernelOf(dims), stride: or(count, null) };
  return define<PoolSettings>(dims === 2 ? { ...fields, padding } : fields, {
    shape([input], { kernel, stride, padding = [] }) {
      if (padding.every((side, i) => side < kernel[i % 2])) {
        return [...slide(input, kernel, stride ?? kernel[0], padding), last(input)];
      }
      const expected = `less padding than its ${kernel.join("x")} kernel`;
      throw new Misfit(expected, formatShape(padding), "Each window must cover some input.");
    },
  });
}

function perChannel(...names: string[]): (input: Shape) => Record<string, Shape> {
  return (input) => Object.fromEntries(names.map((name) => [name, [last(input)]]));
}

function ofOneShape(inputs: readonly Shape[]): Shape {
  if (inputs.every((shape) => sameShape(shape, inputs[0]))) return inputs[0];
  throw new Misfit("inputs of one shape", formatShapes(inputs), "NNL does not broadcast.", "E004");
}

function concatenated(inputs: readonly Shape[], settings: { axis: number }): Shape {
  const axis = axisOf(inputs[0], settings.axis, "E005");
  const total = inputs.reduce((sum, shape) => sum + shape[axis], 0);
  if (inputs.every((shape) => sameExcept(shape, inputs[0], axis)))
    return inputs[0].with(axis, total);
  const expected = `shapes that differ only on axis ${axis}`;
  throw new Misfit(expected, formatShapes(inputs), "The default axis is the last.", "E005");
}

const epsilon = or(notNegative, 1e-5);
const axis = or(integer, -1);
const probability = number("a number from 0 to 1", (value) => value >= 0 && value <= 1);
const activation = or(oneOf("none", "relu", "sigmoid", "softmax"), "none");
const plain = define<NoAttrs>({});

export const layerTypes = {
  Input: define(
    { shape: listOf(`a list of 1 to ${MAX_RANK} positive integers`, count, 1, MAX_RANK) },
    { shape: (_, { shape }) => shape },
  ),
  Dense: define(
    { units: count, activation },
    {
      shape: ([input], { units }) => withRank(input, 1).with(0, units),
      weights: ([features], { units }) => ({ weight: [features, units], bias: [units] }),
    },
  ),
  Conv1D: convolution(1),
  Conv2D: convolution(2),
  MaxPool1D: pooling(1),
  MaxPool2D: pooling(2),
  AvgPool2D: pooling(2),
  GlobalAvgPool2D: define<NoAttrs>({}, { shape: ([input]) => withRank(input, 3).slice(2) }),
  Flatten: define<NoAttrs>({}, { shape: ([input]) => [sizeOf(input)] }),
  Upsample: define(
    { scale: count },
    {
      shape: ([input], { scale }) =>
        withRank(input, 3).map((size, dim) => (dim < 2 ? size * scale : size)),
    },
  ),
  BatchNorm: define(
    { epsilon },
    { weights: perChannel("gamma", "beta", "running_mean", "running_var") },
  ),
  LayerNorm: define({ epsilon }, { weights: perChannel("scale", "bias") }),
  LRN: define({
    size: count,
    alpha: or(anyNumber, 1e-4),
    beta: or(anyNumber, 0.75),
    bias: or(anyNumber, 1),
  }),
  FakeQuant: define(
    { scale: positive, zero_point: integer, qmin: integer, qmax: integer },
    {
      shape([input], { qmin, qmax }) {
        if (qmin <= qmax) return input;
        throw new Misfit("qmin to be at most qmax", `${qmin} and ${qmax}`, "Swap them.", "E007");
      },
    },
  ),
  Dropout: define({ rate: or(probability, 0.5) }),
  Add: define<NoAttrs>({}, { joins: "E004", shape: ofOneShape }),
  Mul: define<NoAttrs>({}, { joins: "E004", shape: ofOneShape }),
  Concat: define({ axis }, { joins: "E005", shape: concatenated }),
  Softmax: define(
    { axis },
    {
      shape([input], settings) {
        axisOf(input, settings.axis);
        return input;
      },
    },
  ),
  LeakyReLU: define({ alpha: or(anyNumber, 0.01) }),
  ReLU: plain,
  ReLU6: plain,
  SiLU: plain,
  Hardswish: plain,
  Sigmoid: plain,
};

export type TypeName = keyof typeof layerTypes;

export type SettingsOf<Type extends TypeName> =
  (typeof layerTypes)[Type] extends LayerType<infer Settings> ? Settings : never;

/** A layer type with a value for each of its parameters. */
export type Operation = {
  [Type in TypeName]: { readonly type: Type; readonly settings: SettingsOf<Type> };
}[TypeName];

export function isTypeName(name: string): name is TypeName {
  return Object.hasOwn(layerTypes, name);
}

/** The rules of a type, for code that treats all types alike. */
export function rulesOf(type: TypeName): LayerType<object> {
  return layerTypes[type];
}
