// Elementwise operations, reductions and matrix products.

import { einsum, rand, type Tensor } from "../../../../autograd";
import * as F from "../../../../layers/functional";
import type { NodeCall } from "../../onnx/operator";
import { divide } from "../../onnx/ops/elementwise";
import { plainNumber } from "../../onnx/ops/reading";
import { readDType, standard, type Operation, type Operations } from "./shared";

const unary =
  (map: (x: Tensor) => Tensor): Operation =>
  (node) =>
    map(node.input(0));
const binary =
  (combine: (a: Tensor, b: Tensor) => Tensor): Operation =>
  (node) =>
    combine(node.input(0), node.input(1));

/** The operations that are a method of the same name, but for its first letter. */
const UNARY_METHODS = [
  ...[
    "abs",
    "acos",
    "acosh",
    "asin",
    "asinh",
    "atan",
    "atanh",
    "ceil",
    "cos",
    "cosh",
    "erf",
    "erfc",
  ],
  ...["exp", "expm1", "floor", "log", "log1p", "logicalNot", "neg", "reciprocal", "relu", "round"],
  ...["rsqrt", "sigmoid", "sign", "sin", "sinh", "sqrt", "square", "tan", "tanh"],
] as const;
const BINARY_METHODS = [
  "atan2",
  "logicalAnd",
  "logicalOr",
  "maximum",
  "minimum",
  "mul",
  "sub",
] as const;

const capitalised = (name: string): string => name[0].toUpperCase() + name.slice(1);

/** `slope` broadcasts against the last dimensions of `x`. */
export const prelu = (x: Tensor, slope: Tensor): Tensor => standard("PRelu", [x, slope]);

function reduction(name: "sum" | "mean" | "prod" | "amax" | "amin" | "all" | "any"): Operation {
  return (node) => {
    const [x, dims] = [node.input(0), [...new Set(node.numbers(1))]];
    return dims.length === 0 ? x : x[name](dims, { keepDim: node.flag("keep_dims") }).to(x.dtype);
  };
}

function extremeIndex(name: "argmax" | "argmin"): Operation {
  return (node) => {
    const index = node.input(0)[name](node.number(1));
    return index.to(readDType(node, "output_type", "int64"));
  };
}

export function product(node: NodeCall, flags: readonly [string, string]): Tensor {
  const [a, b] = flags.map((flag, i) =>
    node.flag(flag) ? node.input(i).transpose(-1, -2) : node.input(i),
  );
  return a.matmul(b);
}

function select(node: NodeCall): Tensor {
  const [condition, a, b] = node.inputs;
  // In the first version, a vector of conditions chooses whole rows.
  const rows =
    condition.ndim === 1
      ? condition.reshape(a.shape.map((size, dim) => (dim === 0 ? size : 1)))
      : condition;
  return a.where(rows, b);
}

export const mathOperations: Operations = {
  ...Object.fromEntries(UNARY_METHODS.map((name) => [capitalised(name), unary((x) => x[name]())])),
  ...Object.fromEntries(
    BINARY_METHODS.map((name) => [capitalised(name), binary((a, b) => a[name](b))]),
  ),
  IsNan: unary((x) => x.isnan()),
  IsInf: unary((x) => x.isinf()),
  IsFinite: unary((x) => x.isfinite()),
  Relu6: unary(F.relu6),
  Elu: unary((x) => F.elu(x)),
  Selu: unary(F.selu),
  Softplus: unary((x) => F.softplus(x)),
  Softsign: unary(F.softsign),
  Softmax: unary((x) => x.softmax(-1)),
  LogSoftmax: unary((x) => x.logSoftmax(-1)),
  LeakyRelu: (node) => F.leakyRelu(node.input(0), { negativeSlope: node.float("alpha", 0.2) }),
  Prelu: binary(prelu),
  Cast: (node) => node.input(0).to(readDType(node, "DstT")),

  "Add AddV2": binary((a, b) => a.add(b)),
  AddN: (node) => node.inputs.reduce((a, b) => a.add(b)),
  "Div RealDiv TruncateDiv": binary(divide),
  DivNoNan: binary((a, b) => a.div(b.maskedFill(b.eq(0), 1)).maskedFill(b.eq(0), 0)),
  FloorDiv: binary((a, b) => a.div(b, { roundingMode: "floor" })),
  FloorMod: binary((a, b) => a.remainder(b)),
  "Mod TruncateMod": binary((a, b) => a.fmod(b)),
  Pow: binary((a, b) => a.pow((b.ndim === 0 ? plainNumber(b) : undefined) ?? b)),
  SquaredDifference: binary((a, b) => a.sub(b).square()),
  Equal: binary((a, b) => a.eq(b)),
  NotEqual: binary((a, b) => a.ne(b)),
  Less: binary((a, b) => a.lt(b)),
  LessEqual: binary((a, b) => a.le(b)),
  Greater: binary((a, b) => a.gt(b)),
  GreaterEqual: binary((a, b) => a.ge(b)),
  ClipByValue: (node) => node.input(0).minimum(node.input(2)).maximum(node.input(1)),
  Select: select,
  SelectV2: (node) => node.input(1).where(node.input(0), node.input(2)),

  Sum: reduction("sum"),
  Mean: reduction("mean"),
  Prod: reduction("prod"),
  Max: reduction("amax"),
  Min: reduction("amin"),
  All: reduction("all"),
  Any: reduction("any"),
  ArgMax: extremeIndex("argmax"),
  ArgMin: extremeIndex("argmin"),
  Cumsum: (node) =>
    standard("CumSum", node.inputs, {
      exclusive: node.int("exclusive", 0),
      reverse: node.int("reverse", 0),
    }),
  TopKV2(node) {
    const [values, indices] = node.input(0).topk(node.number(1));
    return [values, indices.to(readDType(node, "index_type", "int32"))];
  },

  MatMul: (node) => product(node, ["transpose_a", "transpose_b"]),
  "BatchMatMul BatchMatMulV2 BatchMatMulV3": (node) => product(node, ["adj_x", "adj_y"]),
  Einsum: (node) => einsum(node.string("equation"), ...node.inputs),
  RandomUniform: {
    random: true,
    run: (node) => rand(node.numbers(0), { dtype: readDType(node, "dtype") }),
  },
};
