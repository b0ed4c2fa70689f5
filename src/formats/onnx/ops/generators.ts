// Operators that make a tensor from settings alone, regularly or at random.

import {
  arange,
  badArgument,
  badShape,
  checkShape,
  full,
  rand,
  randn,
  zeros,
  type Tensor,
} from "../../../../autograd";
import { isFloat } from "../../../../kernels/base/dtype";
import { sizeOf, type Shape } from "../../../../kernels/base/shape";
import type { NodeCall, Operator, OperatorTable } from "../operator";
import { dtypeOf, type DataType } from "../proto/data-types";
import { dataTypeOfTensor } from "../values";
import { takenFrom, toDataType } from "./conversion";
import { unlessTyped } from "./elementwise";
import { moving, valuesOf } from "./reading";

/** A larger tensor of one number stays a node of a trace, which every plan would otherwise store. */
const MAX_STORED_FILL = 4096;

function constantOfShape(node: NodeCall): Tensor {
  const shape = checkShape("it", node.numbers(0));
  if (!node.has("value")) return zeros(shape);
  const value = node.tensor("value");
  if (value.numel() !== 1) throw badShape("it", "a value of one element", value);
  return takenFrom(value, full(shape, valuesOf(value)[0], { dtype: value.dtype }));
}

function range(first: Tensor, node: NodeCall): Tensor {
  const [start, limit, delta] = [0, 1, 2].map((index) => node.number(index));
  const { dtype } = first;
  if (delta === 0 || ![start, limit, delta].every(Number.isFinite)) {
    throw badArgument("a range", "finite bounds and a step other than 0", [start, limit, delta]);
  }
  // The tensors themselves give the span and the elements, so that int64 stays exact.
  const wide = isFloat(dtype) ? dtype : "int64";
  const [from, to, step] = node.inputs.map((x) => x.reshape([]).to(wide));
  const count = Math.max(Math.ceil(Number(valuesOf(to.sub(from))[0]) / delta), 0);
  return arange(count, { dtype: wide }).mul(step).add(from).to(dtype);
}

/** The attribute `dtype`, or else the type of the first input. */
function typeLike(node: NodeCall): DataType {
  return node.dataType("dtype", node.has(0) ? dataTypeOfTensor(node.input(0)) : "float32");
}

function eyeLike(node: NodeCall): Tensor {
  const x = node.input(0);
  if (x.ndim !== 2) throw badShape("it", "a matrix", x);
  const [rows, columns] = x.shape.map((size) => arange(size));
  return toDataType(columns.sub(rows.unsqueeze(1)).eq(node.int("k", 0)), typeLike(node));
}

function random(since: number, run: Operator["run"]): Operator {
  return {
    since,
    random: true,
    note: "Follows `manualSeed`, and ignores `seed`.",
    unsupported: unlessTyped("dtype"),
    run,
  };
}

const shapeLike = (node: NodeCall): Shape =>
  node.has(0) ? node.input(0).shape : node.ints("shape");

const normal = random(1, (node) =>
  randn(shapeLike(node), { dtype: dtypeOf(typeLike(node)) })
    .mul(node.float("scale", 1))
    .add(node.float("mean", 0)),
);

const uniform = random(1, (node) =>
  rand(shapeLike(node), { dtype: dtypeOf(typeLike(node)) })
    .mul(node.float("high", 1) - node.float("low", 0))
    .add(node.float("low", 0)),
);

function multinomial(node: NodeCall): Tensor {
  const chances = node.input(0).softmax(-1);
  const draws = chances.multinomial(node.int("sample_size", 1), { replacement: true });
  return toDataType(draws, node.dataType("dtype", "int32"));
}

export const generatorOperators: OperatorTable = {
  Bernoulli: random(15, (node) => toDataType(node.input(0).bernoulli(), typeLike(node))),
  ConstantOfShape: {
    since: 9,
    isKept: (node) => sizeOf(node.numbers(0)) > MAX_STORED_FILL,
    run: constantOfShape,
  },
  EyeLike: { since: 9, unsupported: unlessTyped("dtype"), run: eyeLike },
  Multinomial: random(7, multinomial),
  RandomNormal: normal,
  RandomNormalLike: normal,
  RandomUniform: uniform,
  RandomUniformLike: uniform,
  Range: moving(11, range),
};
