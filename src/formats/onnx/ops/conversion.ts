// Converting to ONNX's element types, among them those that a wider dtype stands for.

import { apply, isRecording, ops, pointwise, provided, type Tensor } from "../../../../autograd";
import { isFloat, isInteger } from "../../../../kernels/base/dtype";
import { bitsOf, dtypeOf, isPacked, type DataType } from "../proto/data-types";
import { dataTypeOfTensor, withDataType } from "../values";
import { surrogateOf } from "./surrogates";

const FLOAT16_MAX = 65504;

/** The smallest and the largest value of an integer type. */
export function rangeOf(type: DataType): [min: bigint, max: bigint] {
  const count = 1n << BigInt(bitsOf(type));
  return type.startsWith("u") ? [0n, count - 1n] : [-count / 2n, count / 2n - 1n];
}

/** Veltkamp's splitting, which rounds away the last `bits` bits of a `float32`. */
function shortened(x: Tensor, bits: number): Tensor {
  const spread = x.mul(2 ** bits + 1);
  return spread.sub(spread.sub(x));
}

const roundings: Partial<Record<DataType, (x: Tensor) => Tensor>> = {
  float16: pointwise((x) => {
    const steps = x.mul(2 ** 24).round();
    const y = steps.div(2 ** 24).where(x.abs().lt(2 ** -14), shortened(x, 13));
    return y.where(y.abs().le(FLOAT16_MAX), x.mul(Infinity));
  }),
  bfloat16: pointwise((x) => {
    const large = shortened(x.div(2 ** 32), 16).mul(2 ** 32);
    return large.where(x.abs().gt(2 ** 64), shortened(x, 16)).where(x.isfinite(), x);
  }),
};

/** `round(x)`, with the gradient of `x` itself. */
export function straightThrough(x: Tensor, round: (x: Tensor) => Tensor): Tensor {
  const fixed = x.detach();
  const rounded = round(fixed);
  return isRecording([x]) ? rounded.add(x.sub(fixed).where(fixed.isfinite(), 0)) : rounded;
}

function wrapped(x: Tensor, type: DataType): Tensor {
  const whole = x.to("int64");
  if (type === "uint64") {
    return provided("uint64", "values from 0 to 2^63 - 1", whole.ge(0), whole.clone());
  }
  const [min, max] = rangeOf(type);
  const y = whole
    .sub(min)
    .remainder(max - min + 1n)
    .add(min);
  // The standard leaves open what a float out of range gives. Its test suite expects this.
  return isFloat(x.dtype) && isPacked(type) ? y.where(y.eq(whole), 0) : y;
}

/** `x` with the values that `type` can hold: floats are rounded, and integers wrap around. */
export function toDataType(given: Tensor, type: DataType): Tensor {
  if (dataTypeOfTensor(given) === type) return given;
  const dtype = dtypeOf(type);
  const x = (isFloat(dtype) && surrogateOf(given)) || given;
  if (type === dtype) {
    // A view, since `x` has to go on standing for its own type.
    return x.dtype === dtype ? apply(ops.reshape, [x], { shape: x.shape }) : x.to(dtype);
  }
  const round = roundings[type];
  const y = round ? straightThrough(x.to(dtype), round) : wrapped(x, type).to(dtype);
  return withDataType(y, type);
}

/** `result` in the type of `source`. What stands for half precision keeps its extra digits. */
export function inTypeOf(source: Tensor, result: Tensor): Tensor {
  if (isFloat(source.dtype)) return result.to(source.dtype);
  return toDataType(result, dataTypeOfTensor(source));
}

/** `result`, which has only elements of `source`, and so stands for the same integer type. */
export function takenFrom(source: Tensor, result: Tensor): Tensor {
  return isInteger(source.dtype) ? withDataType(result, dataTypeOfTensor(source)) : result;
}
