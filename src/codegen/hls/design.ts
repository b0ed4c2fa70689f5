// A model in fixed point: arrays with exact types, and the steps between them. A step holds its
// simulation and its C++ side by side, since the two must agree to the bit.

import { fromValues, type Tensor } from "../../../autograd";
import { ArgumentError } from "../../../kernels/base/errors";
import type { Shape } from "../../../kernels/base/shape";
import { wordOf } from "../syntax";
import {
  boundsOf,
  boundsOfValues,
  casterTo,
  formatPrecision,
  holding,
  type Bounds,
  type Precision,
} from "./precision";
import type { Kind, Settings } from "./config";

export interface Signal {
  /** Its name in C++. */
  readonly id: string;
  readonly shape: Shape;
  readonly type: Precision;
  /** Those of a weight or a table. */
  readonly values?: Float64Array;
  /** Whether it is only ever -1 or 1. */
  readonly isSigns?: boolean;
}

/** What is being lowered. */
export interface Layer extends Settings {
  /** What its steps and its tables are added to. */
  readonly design: Design;
  readonly name: string;
  readonly kind: Kind;
}

export interface DesignStep {
  readonly layer: Layer;
  /** In `body` they are `x0`, `x1` and so on, and the output is `y`. */
  readonly inputs: readonly Signal[];
  readonly output: Signal;
  readonly body: readonly string[];
  /** The exact result, before it is converted to the output's type. Inputs are `float64`. */
  readonly simulate: (inputs: Tensor[]) => Tensor;
  /** Rough counts for one sample. */
  readonly multipliers: number;
  readonly cycles: number;
}

/** Sums and products are exact in a `float64` up to this many bits. */
export const EXACT_BITS = 53;
/** The least width of a lone constant, which is that of a multiplier's port. */
const CONSTANT_BITS = 18;

export const doubles = (values: Float64Array, shape: Shape): Tensor =>
  fromValues(values, shape, "float64");
export const valuesIn = (x: Tensor): Float64Array => x.to("float64").storage.values as Float64Array;
export const cppType = (type: Precision): string => formatPrecision(type, "AP_");
export const boundsIn = ({ type, values }: Signal): Bounds =>
  values ? boundsOfValues(values) : boundsOf(type);

/** How many steps of `2^-fraction` make `value`, for arithmetic of more bits than a `float64` has. */
export const stepsOf = (value: number, fraction: number): bigint => BigInt(value * 2 ** fraction);

/** Constants of a layer, with enough bits that their rounding costs less than a step of its result. */
export function shortened({ result }: Layer, values: Float64Array): Float64Array {
  const largest = values.reduce((most, value) => Math.max(most, Math.abs(value)), 0);
  const bits = Math.max(CONSTANT_BITS, result.width + 2);
  const scale = 2 ** (bits - 2 - Math.floor(Math.log2(largest || 1)));
  return values.map((value) => Math.round(value * scale) / scale + 0);
}

/** The type that holds `bounds`, if the simulation can. */
export function exactType({ name }: Layer, bounds: Bounds): Precision {
  const type = holding(bounds);
  if (type.width <= EXACT_BITS) return type;
  throw new ArgumentError(
    `Layer "${name}" needs ${type.width} bits for exact sums and products, and at most ${EXACT_BITS} are simulated. Give it, or what feeds it, a narrower precision.`,
  );
}

export class Design {
  readonly inputs: Signal[] = [];
  readonly outputs: Signal[] = [];
  readonly constants: Signal[] = [];
  readonly steps: DesignStep[] = [];
  /** Each weight as it was given. */
  readonly weights: { layer: Layer; role: "weight" | "bias"; given: Float64Array }[] = [];
  private count = 0;

  signal(name: string, shape: Shape, type: Precision): Signal {
    return { id: `v${this.count++}_${wordOf(name)}`, shape, type };
  }

  /** Numbers that are exact as they are. They are stored in the narrowest type that holds them. */
  table(name: string, values: Float64Array, shape: Shape = [values.length]): Signal {
    const isSame = (other: Signal): boolean =>
      other.values?.length === values.length &&
      values.every((value, i) => value === other.values?.[i]);
    const known = this.constants.find(isSame);
    if (known) return { ...known, shape };
    const made = { ...this.signal(name, shape, holding(boundsOfValues(values))), values };
    this.constants.push(made);
    return made;
  }

  /** The name in C++ of a {@link table} for each of `parts`. */
  tables(name: string, parts: Readonly<Record<string, ArrayLike<number>>>): string[] {
    return Object.entries(parts).map(
      ([part, values]) => this.table(`${name}.${part}`, Float64Array.from(values)).id,
    );
  }

  /** `tensor` in the layer's precision for `role`. It is not stored until it is given to `table`. */
  converted(layer: Layer, role: "weight" | "bias", tensor: Tensor): Float64Array {
    const given = valuesIn(tensor);
    if (!given.every(Number.isFinite))
      throw new ArgumentError(`Layer "${layer.name}" has a ${role} that is not finite.`);
    if (!tensor.dtype.startsWith("float")) return given;
    this.weights.push({ layer, role, given });
    return given.map(casterTo(layer[role]));
  }

  weight(layer: Layer, role: "weight" | "bias", tensor: Tensor): Signal {
    return this.table(`${layer.name}.${role}`, this.converted(layer, role, tensor), tensor.shape);
  }
}

/** Adds a step of `layer` to its design, and gives the output. */
export function addStep(
  layer: Layer,
  step: Pick<DesignStep, "inputs" | "body" | "simulate"> & Partial<DesignStep>,
  shape: Shape,
  type = layer.result,
): Signal {
  const output = layer.design.signal(layer.name, shape, type);
  layer.design.steps.push({ multipliers: 0, cycles: 1, ...step, layer, output });
  return output;
}
