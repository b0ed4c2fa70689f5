// Holds the inputs of a call to the types that the model declares.

import { badArgument, Tensor } from "../../../autograd";
import { isFloat, isInteger, type DType } from "../../../kernels/base/dtype";
import { DTypeError, ShapeError } from "../../../kernels/base/errors";
import { formatShape } from "../../../kernels/base/shape";
import { quote } from "../../io/diagnose";
import type { Axis, ValueType } from "./graph";
import { dtypeOf } from "./proto/data-types";
import { Sequence, withDataType, type Value } from "./values";

export function formatAxes(axes: readonly Axis[]): string {
  return `[${axes.map((axis) => axis ?? "?").join(", ")}]`;
}

/** Any integer dtype serves for another that is as wide, as it does for labels and indices. */
function withDeclaredType(
  owner: string,
  tensor: Tensor,
  type: ValueType & { kind: "tensor" },
): Tensor {
  const dtype = dtypeOf(type.type);
  if (tensor.dtype !== dtype && !(dtype === "int64" && isInteger(tensor.dtype))) {
    const hint = isFloat(dtype) === isFloat(tensor.dtype) ? ` Convert it with to("${dtype}").` : "";
    throw new DTypeError(`${owner} expects ${dtype}, got ${tensor.dtype}.${hint}`);
  }
  if (type.type === tensor.dtype) return tensor;
  // A tensor of our own, since the mark must not stay on the caller's.
  return withDataType(tensor.dtype === dtype ? tensor.clone() : tensor.to(dtype), type.type);
}

/**
 * What a caller gave for an input, as a value of the graph. `floats` is the dtype of the weights,
 * which serves for any float, since `to()` may have converted them.
 */
export function toValue(
  name: string,
  type: ValueType | undefined,
  given: unknown,
  floats?: DType,
): Value {
  const owner = `input ${quote(name)}`;
  if (type?.kind === "optional") return given == null ? null : toValue(name, type.item, given);
  if (type?.kind === "sequence") {
    if (!Array.isArray(given)) throw badArgument(owner, "an array of tensors", given);
    const item = type.item?.kind === "tensor" ? { ...type.item, shape: undefined } : undefined;
    return new Sequence(given.map((tensor) => toValue(name, item, tensor) as Tensor));
  }
  if (!(given instanceof Tensor)) throw badArgument(owner, "a tensor", given);
  if (type?.kind !== "tensor") return given;
  const { shape } = type;
  const fits = (axis: Axis, dim: number): boolean =>
    typeof axis !== "number" || axis === given.shape[dim];
  if (shape && (shape.length !== given.ndim || !shape.every(fits))) {
    throw new ShapeError(
      `${owner} expects the shape ${formatAxes(shape)}, got ${formatShape(given.shape)}.`,
    );
  }
  const isConverted = given.dtype === floats && isFloat(dtypeOf(type.type));
  if (isConverted && floats !== dtypeOf(type.type)) return given;
  return withDeclaredType(owner, given, type);
}
