// Elementwise functions of heap arrays: by tfjs where it is right and quicker, else by reference.

import type { NdArray } from "../backend";
import type { DType } from "../base/dtype";
import type { ElementwiseFunction } from "../elementwise";
import { elementwiseKernels } from "../reference/elementwise";
import { broadcastStrides, collapse, sameShape, sizeOf, type Shape } from "../base/shape";
import type { Epilogue } from "../signatures";
import { allocate, call, float32Code, upload, valuesOf, view, type HeapArray } from "./heap";
import { isAllFinite } from "./sum";

/** A number stands for a float32 scalar. */
type Operand = HeapArray | number;

type Table<Value> = Readonly<Partial<Record<ElementwiseFunction, Value>>>;

// Left out: Log1p, Sin and Cos lose digits, Sign has a threshold, and Maximum and Minimum drop NaN.
// prettier-ignore
const unaryNames: Table<string> = {
  exp: "Exp", expm1: "Expm1", log: "Log", sqrt: "Sqrt", erf: "Erf",
  tan: "Tan", asin: "Asin", acos: "Acos", atan: "Atan",
  sinh: "Sinh", cosh: "Cosh", tanh: "Tanh", asinh: "Asinh", acosh: "Acosh", atanh: "Atanh",
  neg: "Neg", abs: "Abs", floor: "Floor", ceil: "Ceil", round: "Round", relu: "Relu",
};

// prettier-ignore
const binaryNames: Table<string> = {
  add: "Add", sub: "Sub", mul: "Multiply", div: "RealDiv", pow: "Pow",
};

/** The most dimensions that XNNPACK broadcasts or transposes. */
export const highestRank = 6;

export const add = (a: Operand, b: Operand): HeapArray => apply("add", [a, b]);
export const sub = (a: Operand, b: Operand): HeapArray => apply("sub", [a, b]);
export const mul = (a: Operand, b: Operand): HeapArray => apply("mul", [a, b]);
export const div = (a: Operand, b: Operand): HeapArray => apply("div", [a, b]);

function sigmoid(x: HeapArray): HeapArray {
  const y = allocate(x.shape);
  call("Sigmoid", x, y);
  return y;
}

const geluTanhScale = 2 * Math.sqrt(2 / Math.PI);

const compositions: Table<(x: HeapArray) => HeapArray> = {
  sigmoid,
  silu: (x) => mul(x, sigmoid(x)),
  gelu: (x) => mul(mul(x, 0.5), add(apply("erf", [mul(x, Math.SQRT1_2)]), 1)),
  geluTanh: (x) =>
    mul(x, sigmoid(mul(x, add(mul(mul(x, x), 0.044715 * geluTanhScale), geluTanhScale)))),
};

export function isAccelerated(name: ElementwiseFunction): boolean {
  return name in unaryNames || name in binaryNames || name in compositions;
}

export function scalar(value: number, dtype: DType = "float32"): HeapArray {
  const x = allocate([], dtype);
  valuesOf(x)[0] = dtype === "bool" ? Number(value !== 0) : value;
  return x;
}

function broadcastShape(a: Shape, b: Shape): Shape {
  if (a.length < b.length) return broadcastShape(b, a);
  return a.map((size, dim) => Math.max(size, b[dim - a.length + b.length] ?? 1));
}

/** Returns false if the broadcast has too many dimensions. */
function callBinary(name: string, a: HeapArray, b: HeapArray, y: HeapArray): boolean {
  const [sizeA, sizeB] = [sizeOf(a.shape), sizeOf(b.shape)];
  if (sizeA === 1 || sizeB === 1 || sameShape(a.shape, b.shape)) {
    call(name, a, [sizeA], 1, b, [sizeB], 1, float32Code, y);
    return true;
  }
  const strides = [a, b].map(({ shape }) => broadcastStrides(shape, y.shape));
  const loops = collapse(y.shape, strides);
  const rank = loops.shape.length;
  if (rank > highestRank) return false;
  const [left, right] = loops.strides.map((list) =>
    list.map((stride, dim) => (stride === 0 ? 1 : loops.shape[dim])),
  );
  call(name, a, left, rank, b, right, rank, float32Code, y);
  return true;
}

export function apply(
  name: ElementwiseFunction,
  args: readonly Operand[],
  dtype: DType = "float32",
): HeapArray {
  const operands = args.map((x) => (typeof x === "number" ? scalar(x) : x));
  const [a, b] = operands;
  const [composition, unary, binary] =
    dtype === "float32" ? [compositions[name], unaryNames[name], binaryNames[name]] : [];
  if (composition) return composition(a);
  const y = allocate(operands.map(({ shape }) => shape).reduce(broadcastShape), dtype);
  // Relu goes by the sign bit, so it would turn half of all NaNs into 0.
  if (unary && (name !== "relu" || isAllFinite(a))) {
    call(unary, a, float32Code, y);
  } else if (!binary || !callBinary(binary, a, b, y)) {
    const inPlace = (x: HeapArray): NdArray => ({ ...x, values: valuesOf(x) });
    elementwiseKernels[name](operands.map(inPlace), [inPlace(y)], {});
  }
  return y;
}

/** `activation(product + bias + residual)`, where the bias is seen as `biasShape`. */
export function applyEpilogue(
  product: HeapArray,
  inputs: readonly NdArray[],
  { bias, residual, activation }: Epilogue,
  biasShape: Shape,
): HeapArray {
  let y = product;
  if (bias) y = add(y, view(upload(inputs[2]), biasShape));
  if (residual) y = add(y, view(upload(inputs[bias ? 3 : 2]), y.shape));
  return activation ? apply(activation, [y]) : y;
}
