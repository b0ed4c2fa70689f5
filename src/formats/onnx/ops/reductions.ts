// Operators that combine or order the elements along some axes.

import { cat, checkDim, full, type Scalar, type Tensor } from "../../../../autograd";
import { isFloat } from "../../../../kernels/base/dtype";
import { sizeOf } from "../../../../kernels/base/shape";
import type { NodeCall, Operator, OperatorTable } from "../operator";
import { dataTypeOfTensor } from "../values";
import { rangeOf, takenFrom } from "./conversion";
import { divide, unary } from "./elementwise";
import { axesOrAll, readAxis, readList } from "./reading";

interface Over {
  readonly dim: readonly number[];
  readonly keepDim: boolean;
}

function reduction(reduce: (x: Tensor, over: Over) => Tensor): Operator {
  return unary(1, (x, node) => {
    const axes = readList(node, "axes", 1, []);
    if (x.ndim === 0 || (axes.length === 0 && node.flag("noop_with_empty_axes"))) {
      // What comes before and after the combining, such as a square, still happens.
      return reduce(x.unsqueeze(-1), { dim: [x.ndim], keepDim: false });
    }
    return reduce(x, { dim: axesOrAll(axes, x), keepDim: node.flag("keepdims", true) });
  });
}

const countOf = (x: Tensor, { dim }: Over): number => sizeOf(dim.map((axis) => x.shape[axis]));

/** Integers go through `float64`, which holds more of them than the default. */
const asFloat = (x: Tensor): Tensor => (isFloat(x.dtype) ? x : x.to("float64"));

/** The extreme of no elements is the bound of the type on the other side. */
function extreme(method: "amax" | "amin"): Operator {
  return reduction((x, over) => {
    if (countOf(x, over) > 0) return x[method](over);
    const side = method === "amax" ? 0 : 1;
    const { dtype } = x;
    let bounds: Scalar[] = [-Infinity, Infinity];
    if (!isFloat(dtype)) bounds = dtype === "bool" ? [false, true] : rangeOf(dataTypeOfTensor(x));
    return full(x.sum(over).shape, bounds[side], { dtype });
  });
}

function extremeIndex(method: "argmax" | "argmin"): Operator {
  return {
    since: 1,
    run(node) {
      const x = node.input(0);
      const dim = readAxis(node, x.ndim, 0);
      const over = { dim, keepDim: node.flag("keepdims", true) };
      if (!node.flag("select_last_index")) return x[method](over);
      const fromEnd = x.flip(dim)[method](over);
      return fromEnd.neg().add(x.shape[dim] - 1);
    },
  };
}

/** `x` moved `by` places up along `dim`, with `value` where nothing arrives. */
export function shifted(x: Tensor, dim: number, by: number, value: number): Tensor {
  const { dtype } = x;
  const start = full(x.shape.with(dim, Math.min(by, x.shape[dim])), value, { dtype });
  return cat([start, x.slice(dim, 0, -by)], dim);
}

function running(since: number, method: "cumsum" | "cumprod", identity: number): Operator {
  return unary(since, (input, node) => {
    const dim = checkDim("axis", node.number(1), input.ndim);
    const turned = (x: Tensor): Tensor => (node.flag("reverse") ? x.flip(dim) : x);
    const x = turned(input);
    return turned((node.flag("exclusive") ? shifted(x, dim, 1, identity) : x)[method](dim));
  });
}

/** Each step doubles the length of the runs that are summed, so no term is ever scaled to 0. */
function logCumSumExp(x: Tensor, node: NodeCall): Tensor {
  const dim = readAxis(node, x.ndim, 0);
  let y = x;
  for (let reach = 1; reach < x.shape[dim]; reach *= 2) {
    const pairs = [y, shifted(y, dim, reach, -Infinity)].map((part) => part.unsqueeze(0));
    y = cat(pairs).logSumExp(0);
  }
  return y;
}

function topK(node: NodeCall): Tensor[] {
  const x = node.input(0);
  const count = node.version < 10 ? node.int("k") : node.number(1);
  const largest = node.flag("largest", true);
  const { values, indices } = x.topk(count, readAxis(node, x.ndim, -1), { largest });
  return [takenFrom(x, values), indices];
}

export const reductionOperators: OperatorTable = {
  ArgMax: extremeIndex("argmax"),
  ArgMin: extremeIndex("argmin"),
  CumProd: running(26, "cumprod", 1),
  CumSum: running(11, "cumsum", 0),
  LogCumSumExp: unary(29, logCumSumExp),
  ReduceL1: reduction((x, over) => x.abs().sum(over)),
  ReduceL2: reduction((x, over) => asFloat(x).norm(2, over)),
  ReduceLogSum: reduction((x, over) => asFloat(x).sum(over).log()),
  ReduceLogSumExp: reduction((x, over) => asFloat(x).logSumExp(over)),
  ReduceMax: extreme("amax"),
  ReduceMean: reduction((x, over) =>
    isFloat(x.dtype) ? x.mean(over) : divide(x.sum(over), countOf(x, over)),
  ),
  ReduceMin: extreme("amin"),
  ReduceProd: reduction((x, over) => x.prod(over)),
  ReduceSum: reduction((x, over) => x.sum(over)),
  ReduceSumSquare: reduction((x, over) => x.square().sum(over)),
  TopK: { since: 1, run: topK },
};
