// Tensor methods that read sizes and values into JavaScript.

import type { TypedArray } from "../../kernels/base/dtype";
import { GradsmithError, IndexError } from "../../kernels/base/errors";
import { formatShape, sizeOf, stridesOf } from "../../kernels/base/shape";
import { badShape, checkDim } from "../arguments/checks";
import { arrayOf } from "../dispatch";
import { formatValues } from "./print";
import type { Tensor } from "../tensor";
import { activeTracer } from "../tracing";

/** A number, or arrays of numbers nested to any depth. */
export type NestedNumbers = number | NestedNumbers[];

export function isReadable(tensor: Tensor, reader = "toString()"): boolean {
  const isKnown = (): boolean => activeTracer()?.isConstant?.(tensor) ?? true;
  // Under vmap, a tracer further out may stop, after which the values that samples share are known.
  if (!isKnown()) activeTracer()?.stop?.(`${reader} reads a value.`);
  return isKnown() && tensor.storage.hasValues;
}

function read(owner: string, tensor: Tensor): TypedArray {
  if (!activeTracer() || isReadable(tensor, owner)) return tensor.storage.values;
  throw new GradsmithError(
    `${owner} cannot read a value while compile() or trace() follows a function: the function ` +
      "runs once, without values, and later calls replay its operators. Return the tensor and " +
      "read it outside, or choose between tensors with where().",
  );
}

/** The values of `tensor`, where they decide the shape of a result. */
export function readForShape(owner: string, tensor: Tensor): TypedArray {
  if (!activeTracer() || isReadable(tensor, owner)) return tensor.storage.values;
  throw new GradsmithError(
    `${owner} gives a shape that depends on values, but compile() and trace() need shapes that ` +
      "are known without them. Call it outside, or keep the shape and mask with where().",
  );
}

function toNumber(owner: string, value: number | bigint): number {
  if (typeof value === "number" || Number.isSafeInteger(Number(value))) return Number(value);
  throw new IndexError(`${owner}: ${value} is too large for a number. Read it with data().`);
}

export class Reading {
  /** The number of dimensions. */
  get ndim(): number {
    return (this as object as Tensor).shape.length;
  }

  /** The number of elements. */
  numel(this: Tensor): number {
    return sizeOf(this.shape);
  }

  /** The size of one dimension. A negative `dim` counts from the end. */
  size(this: Tensor, dim: number): number {
    if (this.ndim === 0) throw badShape("size", "at least one dimension", this);
    return this.shape[checkDim("size", dim, this.ndim)];
  }

  /** The value of a tensor with one element. `bool` gives 0 or 1. */
  item(this: Tensor): number {
    if (this.numel() !== 1) throw badShape("item", "one element", this);
    return toNumber("item", read("item()", this)[0]);
  }

  /** The tensor's own memory, flat and row-major: not a copy, so it follows changes in place. */
  data(this: Tensor): TypedArray {
    read("data()", this);
    activeTracer()?.expose?.(this);
    return this.storage.expose();
  }

  /** The values as nested arrays of numbers. `bool` gives 0 and 1. */
  toArray(this: Tensor): NestedNumbers {
    const values = read("toArray()", this);
    const strides = stridesOf(this.shape);
    const nest = (dim: number, offset: number): NestedNumbers =>
      dim === strides.length
        ? toNumber("toArray", values[offset])
        : Array.from({ length: this.shape[dim] }, (_, i) =>
            nest(dim + 1, offset + i * strides[dim]),
          );
    return nest(0, 0);
  }

  /** What `JSON.stringify` writes: the nested values. */
  toJSON(this: Tensor): NestedNumbers {
    return this.toArray();
  }

  /** The values, shortened if there are many, and the shape, dtype and gradient flag. */
  toString(this: Tensor): string {
    const parts = [isReadable(this) ? formatValues(arrayOf(this), "tensor(".length) : "<traced>"];
    if (this.ndim > 0) parts.push(`shape=${formatShape(this.shape)}`);
    if (this.dtype !== "float32") parts.push(`dtype=${this.dtype}`);
    if (this.edge)
      parts.push(this.edge.node ? `gradFn=${this.edge.node.name}` : "requiresGrad=true");
    return `tensor(${parts.join(", ")})`;
  }

  /** @internal */
  [Symbol.for("nodejs.util.inspect.custom")](this: Tensor): string {
    return this.toString();
  }

  /** @internal Without this, `a * b` would quietly be NaN, and `a < b` would compare text. */
  [Symbol.toPrimitive](this: Tensor, hint: string): string {
    if (hint !== "number") return this.toString();
    throw new GradsmithError(
      "A tensor is not a number. Use item(), or methods such as mul and lt.",
    );
  }
}
