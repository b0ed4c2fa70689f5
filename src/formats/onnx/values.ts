// What flows between the nodes of an ONNX graph.

import { activeTracer, fromValues, isReadable, Tensor } from "../../../autograd";
import type { TypedArray } from "../../../kernels/base/dtype";
import { ValuesNeeded } from "../../../passes/plan/pieces";
import type { DataType } from "./proto/data-types";

/** An ONNX sequence. It is a class so that it differs from an array of several outputs. */
export class Sequence {
  constructor(readonly items: readonly Tensor[]) {}
}

/** An optional is the value that it holds, or `null` if it is empty. */
export type Value = Tensor | Sequence | null;

const widenedFrom = new WeakMap<Tensor, DataType>();

/** Notes that `tensor` stands for a type that has no dtype, such as float16 or int4. */
export function withDataType<Kind extends Tensor>(tensor: Kind, type: DataType): Kind {
  if (type !== tensor.dtype) widenedFrom.set(tensor, type);
  return tensor;
}

/** The ONNX type of an initializer, of an input, or of a result marked by {@link withDataType}. */
export function dataTypeOfTensor(tensor: Tensor): DataType {
  return widenedFrom.get(tensor) ?? tensor.dtype;
}

/** Whether the values can be read now: always when eager, and in a trace if they never change. */
export function isKnown(value: Value | undefined): boolean {
  if (value instanceof Sequence) return value.items.every(isKnown);
  return !(value instanceof Tensor) || (activeTracer()?.isConstant?.(value) ?? true);
}

/**
 * The elements of `x`, where they decide what a node does. A trace that lacks them ends with the
 * error `why`, after which `compile` runs the model in pieces.
 */
export function readValues(x: Tensor, why: () => string): TypedArray {
  if (isReadable(x, "A node of an imported model")) return x.storage.values;
  throw new ValuesNeeded(why());
}

/** `tensor` in a form that a tracer takes for a constant, and not for state that may change. */
export function asConstant(tensor: Tensor): Tensor {
  if (!activeTracer()) return tensor;
  const { storage, shape, dtype } = tensor;
  const constant = fromValues(storage.values, shape, dtype);
  constant.storage.isFinal = true;
  return withDataType(constant, dataTypeOfTensor(tensor));
}
