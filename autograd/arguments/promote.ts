// PyTorch's rules for the dtype and the shape that mixed operands give.

import { arrayClasses, fillValues, isFloat, type DType } from "../../kernels/base/dtype";
import { DTypeError, ShapeError } from "../../kernels/base/errors";
import { formatShape, sameShape, type Shape, type Spec } from "../../kernels/base/shape";
import { badArgument } from "./checks";
import { fromValues, Tensor } from "../tensor";

export type Scalar = number | bigint | boolean;

/** A tensor, or a scalar that adapts to the dtype of the tensors beside it. */
export type Operand = Tensor | Scalar;

const byWidth: readonly DType[] = ["bool", "uint8", "int8", "int32", "int64", "float32", "float64"];

/** The narrowest dtype that holds both. For `int8` with `uint8` that is `int32`. */
export function promoteTypes(a: DType, b: DType): DType {
  if (a !== b && a.endsWith("int8") && b.endsWith("int8")) return "int32";
  return byWidth.indexOf(a) >= byWidth.indexOf(b) ? a : b;
}

function category(dtype: DType): number {
  return dtype === "bool" ? 0 : isFloat(dtype) ? 2 : 1;
}

/** JavaScript has one kind of number, so a whole one counts as an integer. */
function scalarType(owner: string, value: Scalar): DType {
  if (typeof value === "number") return Number.isSafeInteger(value) ? "int64" : "float32";
  if (typeof value === "bigint") return "int64";
  if (typeof value === "boolean") return "bool";
  throw badArgument(owner, "a tensor or a number", value);
}

/**
 * Tensors with at least one dimension decide the dtype. A 0-d tensor, and after that a scalar, changes
 * it only if its category is higher, in the order bool, integer, float.
 */
export function resultType(owner: string, operands: readonly Operand[]): DType {
  const tiers: (DType | undefined)[] = [undefined, undefined, undefined];
  for (const operand of operands) {
    const isTensor = operand instanceof Tensor;
    const tier = !isTensor ? 2 : operand.shape.length === 0 ? 1 : 0;
    const dtype = isTensor ? operand.dtype : scalarType(owner, operand);
    tiers[tier] = promoteTypes(tiers[tier] ?? dtype, dtype);
  }
  let result: DType | undefined;
  for (const dtype of tiers) {
    if (dtype && (!result || category(dtype) > category(result))) result = dtype;
  }
  return result ?? "float32";
}

/** The dtype of a function such as `exp`, which turns integers into floats. */
export function floatType(dtype: DType): DType {
  return isFloat(dtype) ? dtype : "float32";
}

const integerBounds: Partial<Record<DType, readonly [number, number]>> = {
  int8: [-128, 128],
  uint8: [0, 256],
  int32: [-(2 ** 31), 2 ** 31],
  int64: [-(2 ** 63), 2 ** 63],
};

/** Whether `dtype` can hold `value`, once any fraction is cut off. */
export function fitsIn(dtype: DType, value: Scalar): boolean {
  const bounds = integerBounds[dtype];
  if (!bounds || typeof value === "boolean") return true;
  const whole = typeof value === "number" ? Math.trunc(value) : value;
  return whole >= bounds[0] && whole < bounds[1];
}

/** Returns `operand` unless it is a scalar that would wrap around in `dtype`. */
export function checkFits<Value extends Operand>(
  owner: string,
  operand: Value,
  dtype: DType,
): Value {
  if (operand instanceof Tensor || fitsIn(dtype, operand)) return operand;
  throw new DTypeError(`${owner}: ${operand} does not fit in ${dtype}. Use a wider dtype.`);
}

export function asTensor(operand: Operand, dtype: DType): Tensor {
  if (operand instanceof Tensor) return operand.to(dtype);
  const values = new arrayClasses[dtype](1);
  fillValues(values, dtype, typeof operand === "boolean" ? Number(operand) : operand);
  return fromValues(values, [], dtype);
}

/** The operands as tensors of their common dtype. */
export function promote(
  owner: string,
  operands: readonly Operand[],
  adjust?: (dtype: DType) => DType,
): Tensor[] {
  const common = resultType(owner, operands);
  const dtype = adjust ? adjust(common) : common;
  return operands.map((operand) => asTensor(checkFits(owner, operand, dtype), dtype));
}

/** Like {@link promote}, but widens an integer tensor so that a large scalar compares exactly. */
export function promoteToCompare(owner: string, a: Tensor, b: Operand): Tensor[] {
  const isWhole = typeof b === "bigint" || Number.isInteger(b);
  const widens = isWhole && !isFloat(a.dtype) && fitsIn("int64", b as Scalar);
  return promote(owner, [a, b], (dtype) =>
    widens && (isFloat(dtype) || !fitsIn(dtype, b as Scalar)) ? "int64" : dtype,
  );
}

export function broadcastShapes(owner: string, inputs: readonly Pick<Spec, "shape">[]): Shape {
  let result = inputs[0].shape;
  for (const { shape } of inputs) {
    if (shape.length === 0 || sameShape(shape, result)) continue;
    const [long, short] = shape.length > result.length ? [shape, result] : [result, shape];
    result = long.map((size, dim) => {
      const other = short[dim - long.length + short.length] ?? 1;
      if (size === other || other === 1) return size;
      if (size === 1) return other;
      const shapes = inputs.map((input) => formatShape(input.shape)).join(" and ");
      throw new ShapeError(
        `${owner} cannot broadcast shapes ${shapes}: dimension ${dim - long.length} has sizes ` +
          `${size} and ${other}, which must be equal or 1.`,
      );
    });
  }
  return result;
}

/** Whether broadcasting can turn `shape` into `target`. */
export function broadcastsTo(shape: Shape, target: Shape): boolean {
  const missing = target.length - shape.length;
  return missing >= 0 && shape.every((size, dim) => size === 1 || size === target[dim + missing]);
}
