// What ONNX Runtime's quantizer writes where the standard has no integer operator.

import { arange, badShape, cat, checkInteger, where, type Tensor } from "../../../../../autograd";
import * as F from "../../../../../layers/functional";
import type { NodeCall, Operator, OperatorTable } from "../../operator";
import { poolOperators } from "../pool";
import {
  centered,
  integerProduct,
  quantize,
  quantizeDynamically,
  quantizedOperators,
  requantize,
} from "../quantized";
import { roundingLstm } from "../recurrent";
import { softmaxOperators } from "../softmax";
import { plus, without } from "./fused";

/** The input `index` as floats. Its scale and its zero point follow it. */
function real(node: NodeCall, index: number): Tensor {
  const [scale, zero] = [node.input(index + 1), node.optional(index + 2)];
  return centered(node.input(index), zero?.reshape([]), "float32").mul(scale.reshape([]));
}

/** Computes in floats, and quantizes by the scale in input `grid` and the zero point after it. */
function onFloats(grid: number, compute: (node: NodeCall) => Tensor): Operator {
  return {
    since: 1,
    unsupported: without(["channels_last"]),
    run(node) {
      const zero = node.optional(grid + 1)?.reshape([]);
      const steps = compute(node).div(node.input(grid).reshape([]));
      return quantize(steps, zero, (zero ?? node.input(0)).dtype);
    },
  };
}

/** The quantized form of a standard operator of one input. */
function standard(operator: Operator): Operator {
  return onFloats(3, (node) => {
    const call = node.withInputs([real(node, 0)], node.int("opset", 13));
    return operator.run(call) as Tensor;
  });
}

function concat(node: NodeCall): Tensor {
  const length = Math.floor((node.inputCount - 2) / 3);
  const parts = Array.from({ length }, (_, i) => real(node, 2 + 3 * i));
  return cat(parts, node.int("axis"));
}

function gemm(node: NodeCall): Tensor {
  const [a, b] = ["transA", "transB"].map((name, i) =>
    node.flag(name) ? node.input(3 * i).t() : node.input(3 * i),
  );
  const sums = plus(integerProduct(a, b, node.optional(2), node.optional(5)), node.optional(6));
  const scale = node.input(1).mul(node.float("alpha", 1)).mul(node.input(4));
  return node.has(7) ? requantize(node, sums, scale, 7) : sums.to("float32").mul(scale);
}

function integersToFloats(node: NodeCall): Tensor {
  const sums = integerProduct(node.input(0), node.input(1), node.optional(4), node.optional(5));
  return plus(sums.to("float32").mul(node.input(2).mul(node.input(3))), node.optional(6));
}

function dynamicMatMul(node: NodeCall): Tensor {
  const [a, scale, zero] = quantizeDynamically(node.input(0));
  const sums = integerProduct(a, node.input(1), zero, node.optional(3));
  return plus(sums.to("float32").mul(scale.mul(node.input(2))), node.optional(4));
}

function roundDynamically(x: Tensor): Tensor {
  const [levels, scale, zero] = quantizeDynamically(x);
  return centered(levels, zero, "float32").mul(scale);
}

const lstm = roundingLstm(roundDynamically);

/** Its weights are transposed, with a scale and a zero point for each direction or each column. */
function dynamicLstm(node: NodeCall): ReturnType<Operator["run"]> {
  const weights = [1, 2].map((index) => {
    const stored = node.input(index);
    const [scale, zero] = [6, 7].map((offset) =>
      node.input(2 * index + offset).reshape([stored.size(0), 1, -1]),
    );
    return centered(stored, zero, "float32").mul(scale).transpose(1, 2);
  });
  const inputs = [roundDynamically(node.input(0)), ...weights, ...node.values.slice(3, 8)];
  return lstm.run(node.withInputs(inputs, 14));
}

/** Rows of bytes as rows of their fields of `bits` bits, lowest first. */
function unpack(bytes: Tensor, rows: number, bits: number): Tensor {
  const units = arange(8 / bits, { dtype: "float32" }).mul(bits);
  const spread = bytes.to("float32").reshape([rows, -1, 1]);
  const moved = spread.div(units.exp2()).floor();
  return moved.fmod(2 ** bits).flatten(1);
}

function blockMatMul(node: NodeCall): Tensor {
  const [inner, rows, block] = ["K", "N", "block_size"].map((name) =>
    checkInteger("it", name, node.int(name), 1),
  );
  const bits = node.int("bits", 4);
  const shape = [rows, Math.ceil(inner / block), 1];
  const [stored, given] = [node.input(1), node.optional(3)];
  if (stored.numel() * 8 !== rows * shape[1] * block * bits) {
    throw badShape("it", `${rows} rows of ${shape[1]} blocks of weights`, stored);
  }
  const zeros = given?.dtype === "uint8" ? unpack(given, rows, bits).slice(1, 0, shape[1]) : given;
  const weight = unpack(stored, rows, bits)
    .reshape(shape.with(2, block))
    .sub(zeros?.reshape(shape) ?? 2 ** (bits - 1))
    .mul(node.input(2).reshape(shape));
  return F.linear(node.input(0), weight.flatten(1).slice(1, 0, inner), node.optional(5) ?? null);
}

export const integerOperators: OperatorTable = {
  DequantizeLinear: { ...quantizedOperators.DequantizeLinear, since: 1 },
  DynamicQuantizeLSTM: { ...lstm, run: dynamicLstm },
  DynamicQuantizeMatMul: { since: 1, run: dynamicMatMul },
  MatMulIntegerToFloat: { since: 1, run: integersToFloats },
  MatMulNBits: {
    since: 1,
    note: "Widens its weights to `float32` on every eager call.",
    unsupported: (node) =>
      [2, 4, 8].includes(node.int("bits", 4))
        ? without([], { g_idx: 4 })?.(node)
        : `${node.int("bits")} bits`,
    run: blockMatMul,
  },
  QGemm: { since: 1, run: gemm },
  QLinearAdd: onFloats(6, (node) => real(node, 0).add(real(node, 3))),
  QLinearAveragePool: standard(poolOperators.AveragePool),
  QLinearConcat: onFloats(0, concat),
  QLinearGlobalAveragePool: standard(poolOperators.GlobalAveragePool),
  QLinearLeakyRelu: onFloats(3, (node) => F.leakyRelu(real(node, 0), node.float("alpha", 0.01))),
  QLinearMul: onFloats(6, (node) => real(node, 0).mul(real(node, 3))),
  QLinearSigmoid: onFloats(3, (node) => real(node, 0).sigmoid()),
  QLinearSoftmax: standard(softmaxOperators.Softmax),
  QLinearWhere: onFloats(7, (node) => where(node.input(0), real(node, 1), real(node, 4))),
  QuantizeLinear: { ...quantizedOperators.QuantizeLinear, since: 1 },
};
