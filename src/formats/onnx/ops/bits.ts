// Operators on the bits of integers, written as arithmetic so that they can be traced.

import { asTensor, broadcastShapes, tensor, type Tensor } from "../../../../autograd";
import { bytesOf, isInteger } from "../../../../kernels/base/dtype";
import { DTypeError } from "../../../../kernels/base/errors";
import type { NodeCall, Operator, OperatorTable } from "../operator";
import { bitsOf, dtypeOf } from "../proto/data-types";
import { fromRaw } from "../proto/tensors";
import { dataTypeOfTensor, withDataType } from "../values";
import { rangeOf, toDataType } from "./conversion";
import { arithmetic, unary, unlessTyped } from "./elementwise";
import { BETWEEN_PLANS, valuesOf } from "./reading";

function widthOf(x: Tensor): number {
  if (isInteger(x.dtype)) return bitsOf(dataTypeOfTensor(x));
  throw new DTypeError(`expected integers, got ${x.dtype}.`);
}

const floorDivide = (x: Tensor, by: Tensor | number): Tensor =>
  x.div(by, { roundingMode: "floor" });

/** Looks up the result for each pair of hexadecimal digits. */
function bitwise(combine: (a: number, b: number) => number): Operator {
  const results = BigInt64Array.from({ length: 256 }, (_, i) => BigInt(combine(i >> 4, i & 15)));
  return arithmetic(18, (a, b) => {
    const [table, shape] = [tensor(results), broadcastShapes("it", [a, b])];
    let rests = [a, b].map((x) => x.to("int64"));
    let y = asTensor(0, "int64");
    for (let bit = 0; bit < widthOf(a); bit += 4) {
      const [left, right] = rests.map((x) => x.remainder(16));
      const digits = table.indexSelect(0, left.mul(16).add(right).flatten()).reshape(shape);
      y = y.add(digits.mul(1n << BigInt(bit)));
      rests = rests.map((x) => floorDivide(x, 16));
    }
    return y;
  });
}

function invert(x: Tensor): Tensor {
  const [min, max] = rangeOf(dataTypeOfTensor(x));
  return asTensor(BigInt.asIntN(64, min + max), "int64").sub(x.to("int64"));
}

function shift(given: Tensor, amount: Tensor, node: NodeCall): Tensor {
  const width = widthOf(given);
  const [x, by] = [given, amount].map((operand) => operand.to("int64"));
  const outside = by.lt(0).logicalOr(by.ge(width));
  const powerOfTwo = (exponent: Tensor): Tensor => asTensor(2, "int64").pow(exponent);
  if (node.choice("direction", ["LEFT", "RIGHT"]) === "LEFT") {
    return x.mul(powerOfTwo(by.maskedFill(outside, 0))).maskedFill(outside, 0);
  }
  // 2^63 is no int64, but a shift by 63 leaves only the sign, as one that is out of range does.
  const onlySign = outside.logicalOr(by.eq(63));
  const sign = x.lt(0).to("int64").neg();
  return sign.where(onlySign, floorDivide(x, powerOfTwo(by.maskedFill(onlySign, 0))));
}

function bitCast(node: NodeCall): Tensor {
  const [x, type] = [node.input(0), node.dataType("to")];
  const from = dataTypeOfTensor(x);
  const sameWidth = bitsOf(from) === bitsOf(type);
  if (sameWidth && isInteger(x.dtype) && isInteger(dtypeOf(type))) return toDataType(x, type);
  if (!sameWidth || bitsOf(from) !== bitsOf(x.dtype)) {
    throw new DTypeError(`cannot read the bits of ${from} as ${type}.`);
  }
  const bytes = bytesOf(valuesOf(x));
  const header = { type, shape: x.shape, length: bytes.length };
  const y = fromRaw("its input", header, (raw) => raw.set(bytes));
  return withDataType(y, type);
}

export const bitOperators: OperatorTable = {
  BitCast: { since: 26, note: BETWEEN_PLANS, unsupported: unlessTyped("to"), run: bitCast },
  BitShift: arithmetic(11, shift),
  BitwiseAnd: bitwise((a, b) => a & b),
  BitwiseNot: unary(18, invert),
  BitwiseOr: bitwise((a, b) => a | b),
  BitwiseXor: bitwise((a, b) => a ^ b),
};
