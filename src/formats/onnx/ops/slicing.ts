// Operators that cut, join and pad.

import {
  apply,
  arange,
  badArgument,
  badShape,
  cat,
  checkDims,
  checkInteger,
  ones,
  ops,
  type Tensor,
} from "../../../../autograd";
import { sameShape } from "../../../../kernels/base/shape";
import * as F from "../../../../layers/functional";
import type { NodeCall, OperatorTable } from "../operator";
import { takenFrom } from "./conversion";
import { axesOrAll, checkCount, moving, plainNumber, readAxis, readList } from "./reading";
import { passingSurrogates } from "./surrogates";

function slice(x: Tensor, node: NodeCall): Tensor {
  const firsts = readList(node, "starts", 1);
  const list = (name: string, index: number, fallback?: number[]): readonly number[] =>
    checkCount(name, readList(node, name, index, fallback), firsts.length);
  const ends = list("ends", 2);
  const axes = checkDims("axes", list("axes", 3, [...firsts.keys()]), x.ndim);
  const strides = list("steps", 4, new Array<number>(firsts.length).fill(1));
  if (strides.includes(0)) throw badArgument("steps", "no 0", strides);
  const [starts, steps, shape] = [x.shape.map(() => 0), x.shape.map(() => 1), [...x.shape]];
  axes.forEach((axis, i) => {
    const [size, step] = [x.shape[axis], strides[i]];
    const position = (given: number, min: number): number =>
      Math.min(Math.max(given < 0 ? given + size : given, min), step > 0 ? size : size - 1);
    const start = position(firsts[i], 0);
    shape[axis] = Math.max(Math.ceil((position(ends[i], step > 0 ? 0 : -1) - start) / step), 0);
    if (shape[axis] > 0) starts[axis] = start;
    if (shape[axis] > 1) steps[axis] = step;
  });
  if (sameShape(shape, x.shape) && steps.every((step) => step === 1)) return x;
  return apply(ops.slice, [x], { starts, steps, shape });
}

function split(node: NodeCall): Tensor[] {
  const x = node.input(0);
  const axis = readAxis(node, x.ndim, 0);
  const [length, count] = [x.shape[axis], node.outputCount];
  const size = Math.ceil(length / count);
  let sizes = readList(node, "split", 1, []);
  if (sizes.length === 0) {
    if (node.version < 18 && size * count !== length) {
      throw badShape("split", `a multiple of ${count} entries along axis ${axis}`, x);
    }
    sizes = Array.from({ length: count }, (_, i) => Math.min(size, Math.max(length - i * size, 0)));
  }
  return x.split(checkCount("split", sizes, count), axis).map((part) => takenFrom(x, part));
}

/** For a position before or after an axis of `size`, the one inside whose element it repeats. */
const edges = {
  edge: (at: Tensor, size: number) => at.clamp(0, size - 1),
  wrap: (at: Tensor, size: number) => at.remainder(size),
  reflect(at: Tensor, size: number) {
    const period = Math.max(2 * size - 2, 1);
    const phase = at.remainder(period);
    return phase.minimum(phase.mul(-1).add(period));
  },
};

/** Pads each axis by `[before, after]` with `value`. A negative amount crops. */
export function padAxes(x: Tensor, sides: readonly (readonly number[])[], value = 0): Tensor {
  // Cropping comes last, since it may reach into what the other side adds.
  return [Math.max, Math.min].reduce((y, limit) => {
    const amounts = sides.toReversed().flatMap((pair) => pair.map((amount) => limit(amount, 0)));
    return amounts.some(Boolean) ? F.pad(y, amounts, { value }) : y;
  }, x);
}

function pad(x: Tensor, node: NodeCall): Tensor {
  const axes = axesOrAll(node.numbers(3, []), x);
  const amounts = readList(node, node.version < 2 ? "paddings" : "pads", 1);
  checkCount("pads", amounts, 2 * axes.length);
  const sides = x.shape.map(() => [0, 0]);
  axes.forEach((axis, i) => (sides[axis] = [amounts[i], amounts[i + axes.length]]));
  const mode = node.choice("mode", ["constant", "reflect", "edge", "wrap"]);
  if (mode === "constant") {
    const filler = node.optional(2);
    if (!filler?.numel()) return padAxes(x, sides, node.float("value", 0));
    const value = plainNumber(filler);
    if (value !== undefined) return padAxes(x, sides, value);
    const inside = padAxes(ones(x.shape, { dtype: "bool" }), sides);
    return padAxes(x, sides).where(inside, filler.reshape([]));
  }
  const crops = sides.map((pair) => pair.map((amount) => Math.min(amount, 0)));
  return sides.reduce(
    (y, pair, axis) => {
      const [before, after] = pair.map((amount) => Math.max(amount, 0));
      const size = y.shape[axis];
      if (before + after === 0) return y;
      if (size === 0) throw badShape(`mode ${mode}`, `elements along axis ${axis}`, y);
      return y.indexSelect(axis, edges[mode](arange(-before, size + after), size));
    },
    padAxes(x, crops),
  );
}

function centerCropPad(x: Tensor, node: NodeCall): Tensor {
  const axes = axesOrAll(node.ints("axes", []), x);
  const sides = x.shape.map(() => [0, 0]);
  checkCount("shape", node.numbers(1), axes.length).forEach((size, i) => {
    const extra = checkInteger("shape", "each size", size, 0) - x.shape[axes[i]];
    const before = Math.trunc(extra / 2);
    sides[axes[i]] = [before, extra - before];
  });
  return padAxes(x, sides);
}

function triangle(x: Tensor, node: NodeCall): Tensor {
  if (x.ndim < 2) throw badShape("a triangle", "at least two axes", x);
  const [rows, columns] = x.shape.slice(-2).map((size) => arange(size));
  const diagonals = columns.sub(rows.unsqueeze(1));
  const last = node.optional(1)?.reshape([]) ?? 0;
  return x.maskedFill(node.flag("upper", true) ? diagonals.lt(last) : diagonals.gt(last), 0);
}

function concat(first: Tensor, node: NodeCall): Tensor {
  const axis = readAxis(node, first.ndim, node.version < 4 ? 1 : undefined);
  return node.inputCount === 1 ? first : cat(node.inputs, axis);
}

export const slicingOperators: OperatorTable = {
  CenterCropPad: moving(18, centerCropPad),
  Concat: moving(1, concat),
  Pad: moving(1, pad),
  Slice: moving(1, slice),
  Split: passingSurrogates({ since: 1, run: split }),
  Trilu: moving(14, triangle),
};
