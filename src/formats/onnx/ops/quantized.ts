// Quantizing, and products of quantized tensors.

import {
  acrossSamples,
  arange,
  badShape,
  checkInteger,
  isRecording,
  marked,
  pointwise,
  asTensor,
  type Tensor,
} from "../../../../autograd";
import { isInteger, type DType } from "../../../../kernels/base/dtype";
import { DTypeError } from "../../../../kernels/base/errors";
import { sameShape } from "../../../../kernels/base/shape";
import type { NodeCall, Operator, OperatorTable } from "../operator";
import { dtypeOf, type DataType } from "../proto/data-types";
import { dataTypeOfTensor, withDataType } from "../values";
import { convolution } from "./conv";
import { rangeOf } from "./conversion";
import { unlessTyped } from "./elementwise";
import { alongAxis } from "./indexing";
import { readAxis } from "./reading";
import { surrogateOf, withSurrogate } from "./surrogates";

const levelsOf = pointwise((steps, zero, min, max) => {
  const level = steps.round().add(zero);
  return level.where(level.gt(min), min).minimum(max);
});

/** Rounds `steps`, moves it by `zero` and saturates. The gradient passes where it does not. */
export function quantize(steps: Tensor, zero: Tensor | undefined, type: DataType): Tensor {
  if (!isInteger(dtypeOf(type))) throw new DTypeError(`expected an integer type, got ${type}.`);
  const [offset, min, max] = [zero ?? 0, ...rangeOf(type)].map((x) => asTensor(x, steps.dtype));
  const fixed = steps.detach();
  const operands = [fixed, offset, min, max];
  const levels = marked("levels", operands, {}, () => levelsOf(...operands));
  const y = withDataType(levels.to(dtypeOf(type)), type);
  if (!isRecording([steps])) return y;
  return withSurrogate(y, steps.where(fixed.round().add(offset).eq(levels), 0));
}

/** `x - zero` as floats. */
export function centered(x: Tensor, zero: Tensor | undefined, dtype: DType): Tensor {
  const levels = (surrogateOf(x) ?? x).to(dtype);
  return zero ? levels.sub(zero.to(dtype)) : levels;
}

/** A scale or a zero point of the whole of `x`, or one for each entry along `axis`. */
function perAxis(values: Tensor, x: Tensor, axis: number): Tensor {
  if (values.numel() === 1) return values.reshape([]);
  if (sameShape(values.shape, [x.shape[axis]])) return alongAxis(values, axis, x.ndim);
  throw badShape(
    "it",
    `a scale and a zero point of one value, or one along axis ${axis}`,
    x,
    values,
  );
}

/** The scale and the zero point of the first input, shaped to broadcast against it. */
function readGrid(node: NodeCall): [scale: Tensor, zero: Tensor | undefined] {
  const x = node.input(0);
  const spread = (values: Tensor): Tensor => {
    if (values.numel() === 1) return values.reshape([]);
    const axis = readAxis(node, x.ndim, 1);
    const block = checkInteger("it", "block_size", node.int("block_size", 0), 0);
    if (block === 0) return perAxis(values, x, axis);
    if (!sameShape(values.shape, x.shape.with(axis, Math.ceil(x.shape[axis] / block)))) {
      throw badShape("it", `a scale for each block of ${block} along axis ${axis}`, x, values);
    }
    return values.indexSelect(axis, arange(x.shape[axis]).div(block, { roundingMode: "trunc" }));
  };
  return [spread(node.input(1)), node.has(2) ? spread(node.input(2)) : undefined];
}

function quantizeLinear(node: NodeCall): Tensor {
  const [scale, zero] = readGrid(node);
  const declared = node.int("output_dtype", 0) ? node.dataType("output_dtype") : "uint8";
  const type = zero ? dataTypeOfTensor(node.input(2)) : declared;
  return quantize(node.input(0).div(scale), zero, type);
}

function dequantizeLinear(node: NodeCall): Tensor {
  const [scale, zero] = readGrid(node);
  return centered(node.input(0), zero, scale.dtype).mul(scale);
}

/** `x` as `uint8` on the finest grid that holds its range and 0, then its scale and zero point. */
export function quantizeDynamically(x: Tensor): Tensor[] {
  const fixed = x.detach();
  const min = fixed.amin().minimum(0);
  const span = fixed.amax().maximum(0).sub(min);
  const scale = span.div(255).maskedFill(span.eq(0), 1);
  const zero = quantize(min.neg().div(scale), undefined, "uint8");
  return [quantize(x.div(scale), zero, "uint8"), scale, zero];
}

/** For the left factor of a product, a vector has a value for each row. */
function perRow(values: Tensor): Tensor {
  if (values.numel() === 1) return values.reshape([]);
  return values.ndim === 1 ? values.unsqueeze(1) : values;
}

const perColumn = (values: Tensor): Tensor => (values.numel() === 1 ? values.reshape([]) : values);

// Sums of products are taken in float64, which holds them exactly.

export function integerProduct(a: Tensor, b: Tensor, aZero?: Tensor, bZero?: Tensor): Tensor {
  const left = centered(a, aZero && perRow(aZero), "float64");
  return left.matmul(centered(b, bZero && perColumn(bZero), "float64"));
}

export interface IntegerConvAttrs {
  run(...operands: Tensor[]): Tensor;
}

function integerConv(node: NodeCall, indices: readonly number[], bias?: Tensor): Tensor {
  const [x, weight] = [0, 1].map((i) => {
    const [values, zero] = [node.input(indices[i]), node.optional(indices[i + 2])];
    return centered(values, zero && perAxis(zero, values, 1 - i), "float64");
  });
  const shared = bias ? [weight, bias.to("float64")] : [weight];
  const attrs: IntegerConvAttrs = { run: (...[a, b, c]) => convolution(node, a, b, c) };
  // Among the single samples of a batch, an exporter would not see the mark.
  return acrossSamples(x, (all) =>
    marked("integerConv", [all, ...shared], attrs, () => attrs.run(all, ...shared)),
  );
}

/** Exact `sums`, whose unit is `scale`, on the grid of the inputs `index` and `index + 1`. */
export function requantize(node: NodeCall, sums: Tensor, scale: Tensor, index: number): Tensor {
  const zero = node.input(index + 1);
  const factor = scale.div(node.input(index).reshape([]));
  return quantize(sums.to("float32").mul(factor), zero.reshape([]), dataTypeOfTensor(zero));
}

function quantizedMatMul(node: NodeCall): Tensor {
  const [a, aScale, aZero, b, bScale, bZero] = node.inputs;
  const scale = perRow(aScale).mul(perColumn(bScale));
  return requantize(node, integerProduct(a, b, aZero, bZero), scale, 6);
}

function quantizedConv(node: NodeCall): Tensor {
  const sums = integerConv(node, [0, 3, 2, 5], node.optional(8));
  return requantize(
    node,
    sums,
    node
      .input(1)
      .reshape([])
      .mul(perAxis(node.input(4), sums, 1)),
    6,
  );
}

const STRAIGHT_THROUGH = "Rounding has a straight-through gradient.";

function rounding(since: number, run: Operator["run"]): Operator {
  return { since, note: STRAIGHT_THROUGH, unsupported: unlessTyped("output_dtype"), run };
}

const asInt32 = (sums: Tensor): Tensor => withSurrogate(sums.detach().to("int32"), sums);

export const quantizedOperators: OperatorTable = {
  ConvInteger: { since: 10, run: (node) => asInt32(integerConv(node, [0, 1, 2, 3])) },
  DequantizeLinear: { since: 10, unsupported: unlessTyped("output_dtype"), run: dequantizeLinear },
  DynamicQuantizeLinear: rounding(11, (node) => quantizeDynamically(node.input(0))),
  MatMulInteger: {
    since: 10,
    run: (node) =>
      asInt32(integerProduct(node.input(0), node.input(1), node.optional(2), node.optional(3))),
  },
  QLinearConv: rounding(10, quantizedConv),
  QLinearMatMul: rounding(10, quantizedMatMul),
  QuantizeLinear: rounding(10, quantizeLinear),
};
