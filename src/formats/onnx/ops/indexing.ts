// Operators that read or write at positions held in a tensor.

import {
  arange,
  badShape,
  cat,
  checkDim,
  checkInteger,
  ones,
  ops,
  provided,
  zeros,
  type Tensor,
} from "../../../../autograd";
import { isFloat } from "../../../../kernels/base/dtype";
import { IndexError } from "../../../../kernels/base/errors";
import { sameShape, sizeOf, type Shape } from "../../../../kernels/base/shape";
import type { NodeCall, OperatorTable } from "../operator";
import { isKnown } from "../values";
import { takenFrom } from "./conversion";
import { moving, readAxis } from "./reading";
import { shifted } from "./reductions";

/** Positions among `size` entries, with the negative ones counted from the end. */
function fromFront(index: Tensor, size: number): Tensor {
  ops.checkIndexType("it", "indices", index);
  if (isKnown(index)) {
    let negative = false;
    for (const value of index.storage.values) {
      if (value < -size || value >= size) {
        throw new IndexError(`index ${value} is out of range for an axis of size ${size}.`);
      }
      negative ||= value < 0;
    }
    if (!negative) return index;
  }
  return index.add(size).where(index.lt(0), index);
}

/** The position in an array of `sizes` of each row of coordinates: `[..., k]` gives `[...]`. */
function flatPositions(index: Tensor, sizes: Shape): Tensor {
  return sizes.reduce(
    (flat, size, i) => {
      const at = fromFront(index.select(-1, i), size);
      // A coordinate beyond its own axis must not land in the next row.
      const inside = isKnown(at) ? at : arange(size).indexSelect(0, at.flatten());
      return flat.mul(size).add(inside.reshape(at.shape));
    },
    zeros(index.shape.slice(0, -1), { dtype: "int64" }),
  );
}

function gather(x: Tensor, node: NodeCall): Tensor {
  const [index, axis] = [node.input(1), readAxis(node, x.ndim, 0)];
  const slices = x.indexSelect(axis, fromFront(index, x.size(axis)).flatten());
  return slices.reshape(x.shape.toSpliced(axis, 1, ...index.shape));
}

function gatherElements(x: Tensor, node: NodeCall): Tensor {
  const axis = readAxis(node, x.ndim, 0);
  return x.gather(axis, fromFront(node.input(1), x.size(axis)));
}

function gatherND(x: Tensor, node: NodeCall): Tensor {
  const index = node.input(1);
  const shared = checkInteger("it", "batch_dims", node.int("batch_dims", 0), 0);
  const [batch, end] = [x.shape.slice(0, shared), shared + index.size(-1)];
  if (shared >= index.ndim || end > x.ndim || !sameShape(batch, index.shape.slice(0, shared))) {
    throw badShape("it", `coordinates in the data, after ${shared} shared axes`, x, index);
  }
  const positions = flatPositions(index, x.shape.slice(shared, end));
  const starts = arange(sizeOf(batch))
    .mul(sizeOf(x.shape, shared, end))
    .reshape(positions.shape.map((size, dim) => (dim < shared ? size : 1)));
  return x
    .reshape([sizeOf(x.shape, 0, end), sizeOf(x.shape, end)])
    .indexSelect(0, positions.add(starts).flatten())
    .reshape([...positions.shape, ...x.shape.slice(end)]);
}

const combiners = {
  mul: (a: Tensor, b: Tensor) => a.mul(b),
  max: (a: Tensor, b: Tensor) => a.maximum(b),
  min: (a: Tensor, b: Tensor) => a.minimum(b),
};

/**
 * Sorts the updates by their target, and combines each run of them in steps that double their
 * reach. The last of a run then holds its result, and the others are written to a spare entry.
 */
function scatterCombined(
  x: Tensor,
  axis: number,
  index: Tensor,
  updates: Tensor,
  combine: (a: Tensor, b: Tensor) => Tensor,
): Tensor {
  const [targets, order] = index.sort(axis);
  let runs = updates.gather(axis, order);
  for (let reach = 1; reach < index.shape[axis]; reach *= 2) {
    const sameRun = targets.eq(shifted(targets, axis, reach, -1));
    runs = combine(runs, shifted(runs, axis, reach, 0)).where(sameRun, runs);
  }
  const isLast = targets.ne(shifted(targets.flip(axis), axis, 1, -1).flip(axis));
  const size = x.shape[axis];
  return cat([x, zeros(x.shape.with(axis, 1), { dtype: x.dtype })], axis)
    .scatter(axis, targets.where(isLast, size), combine(x.gather(axis, targets), runs))
    .slice(axis, 0, size);
}

function scatter(node: NodeCall, x: Tensor, axis: number, index: Tensor, updates: Tensor): Tensor {
  const reduction = node.choice("reduction", ["none", "add", "mul", "max", "min", "mean"]);
  if (reduction === "none") return x.scatter(axis, index, updates);
  if (reduction === "add") return x.scatterAdd(axis, index, updates);
  if (reduction !== "mean") return scatterCombined(x, axis, index, updates, combiners[reduction]);
  const dtype = isFloat(x.dtype) ? x.dtype : "int64";
  const sums = x.to(dtype).scatterAdd(axis, index, updates.to(dtype));
  const counts = ones(x.shape, { dtype }).scatterAdd(axis, index, 1);
  return sums.div(counts, isFloat(dtype) ? {} : { roundingMode: "floor" }).to(x.dtype);
}

function scatterElements(x: Tensor, node: NodeCall): Tensor {
  const [index, updates] = [node.input(1), node.input(2)];
  if (!sameShape(index.shape, updates.shape)) {
    throw badShape("it", "indices and updates of one shape", index, updates);
  }
  const axis = readAxis(node, x.ndim, 0);
  return scatter(node, x, axis, fromFront(index, x.size(axis)), updates);
}

function scatterND(x: Tensor, node: NodeCall): Tensor {
  const [index, updates] = [node.input(1), node.input(2)];
  const end = index.size(-1);
  const expected = [...index.shape.slice(0, -1), ...x.shape.slice(end)];
  if (end > x.ndim || !sameShape(updates.shape, expected)) {
    throw badShape("it", "a slice of updates for each row of indices", x, index, updates);
  }
  const positions = flatPositions(index, x.shape.slice(0, end));
  const shape = [positions.numel(), sizeOf(x.shape, end)];
  const rows = x.reshape([sizeOf(x.shape, 0, end), shape[1]]);
  const targets = positions.reshape([shape[0], 1]).expand(shape);
  return scatter(node, rows, 0, targets, updates.reshape(shape)).reshape(x.shape);
}

/** `vector` with `rank` axes, all of size 1 but for `axis`. */
export function alongAxis(vector: Tensor, axis: number, rank: number): Tensor {
  return vector.reshape(new Array<number>(rank).fill(1).with(axis, vector.numel()));
}

function tensorScatter(cache: Tensor, node: NodeCall): Tensor {
  const [update, axis] = [node.input(1), readAxis(node, cache.ndim, -2)];
  const starts = node.has(2) ? alongAxis(node.input(2), 0, cache.ndim) : 0;
  const at = alongAxis(arange(update.size(axis)), axis, cache.ndim).add(starts);
  const circular = node.choice("mode", ["linear", "circular"]) === "circular";
  const positions = circular ? at.remainder(cache.shape[axis]) : at;
  return cache.scatter(axis, positions.expand(update.shape), update);
}

function reverseSequence(x: Tensor, node: NodeCall): Tensor {
  const time = checkDim("time_axis", node.int("time_axis", 0), x.ndim);
  const batch = checkDim("batch_axis", node.int("batch_axis", 1), x.ndim);
  const lengths = alongAxis(node.input(1), batch, x.ndim);
  const steps = alongAxis(arange(x.size(time)), time, x.ndim);
  const sources = lengths.sub(steps).sub(1).where(steps.lt(lengths), steps);
  const valid = lengths.ge(0).logicalAnd(lengths.le(x.shape[time]));
  const expected = `lengths from 0 to ${x.shape[time]}`;
  return x.gather(time, provided("sequence_lens", expected, valid, sources).expand(x.shape));
}

function oneHot(node: NodeCall): Tensor {
  const [index, values] = [node.input(0).to("int64"), node.input(2)];
  const depth = checkInteger("it", "depth", Math.trunc(node.number(1)), 0);
  if (values.numel() !== 2) throw badShape("it", "the values [off, on]", values);
  const axis = readAxis(node, index.ndim + 1, -1);
  const positions = index.add(depth).where(index.lt(0), index).unsqueeze(axis);
  const [off, on] = values.flatten().unbind();
  const isOn = positions.eq(alongAxis(arange(depth), axis, index.ndim + 1));
  return takenFrom(values, on.where(isOn, off));
}

export const indexingOperators: OperatorTable = {
  Gather: moving(1, gather),
  GatherElements: moving(11, gatherElements),
  GatherND: moving(11, gatherND),
  OneHot: { since: 9, run: oneHot },
  ReverseSequence: moving(10, reverseSequence),
  Scatter: moving(9, scatterElements),
  ScatterElements: moving(11, scatterElements),
  ScatterND: moving(11, scatterND),
  TensorScatter: moving(24, tensorScatter),
};
