// Operators that read or change the shape of a tensor, or the order of its elements.

import {
  badArgument,
  badShape,
  broadcastShapes,
  checkDims,
  checkInteger,
  checkShape,
  tensor,
  type Tensor,
} from "../../../../autograd";
import { sizeOf } from "../../../../kernels/base/shape";
import type { NodeCall, OperatorTable } from "../operator";
import { axesOrAll, checkCount, moving, readList } from "./reading";

function shapeOf(node: NodeCall): Tensor {
  const { shape } = node.input(0);
  const sizes = shape.slice(node.int("start", 0), node.int("end", shape.length));
  return tensor(sizes, { dtype: "int64" });
}

function reshape(x: Tensor, node: NodeCall): Tensor {
  const copiesZeros = !node.flag("allowzero");
  const shape = readList(node, "shape", 1).map((size, dim) => {
    if (size !== 0 || !copiesZeros) return size;
    if (dim < x.ndim) return x.shape[dim];
    throw badShape("a size of 0", `an axis ${dim} to copy`, x);
  });
  return x.reshape(shape);
}

function expand(x: Tensor, node: NodeCall): Tensor {
  const shape = checkShape("expand", node.numbers(1));
  return x.expand(broadcastShapes("expand", [x, { shape }]));
}

function flatten(x: Tensor, node: NodeCall): Tensor {
  const given = node.int("axis", 1);
  if (Math.abs(given) > x.ndim) throw badShape(`axis ${given}`, "more axes", x);
  const axis = given < 0 ? given + x.ndim : given;
  return x.reshape([sizeOf(x.shape, 0, axis), sizeOf(x.shape, axis)]);
}

function squeeze(x: Tensor, node: NodeCall): Tensor {
  const given = readList(node, "axes", 1, []);
  if (given.length === 0) return x.squeeze();
  const axes = axesOrAll(given, x);
  if (axes.some((axis) => x.shape[axis] !== 1)) {
    throw badShape("squeeze", `a size of 1 at the axes [${given.join(", ")}]`, x);
  }
  return x.reshape(x.shape.filter((_, dim) => !axes.includes(dim)));
}

function unsqueeze(x: Tensor, node: NodeCall): Tensor {
  const given = readList(node, "axes", 1);
  const axes = checkDims("axes", given, x.ndim + given.length).sort((a, b) => a - b);
  return x.reshape(axes.reduce((shape, axis) => shape.toSpliced(axis, 0, 1), x.shape));
}

/** The block size, and whether a channel's index changes faster with the block than with itself. */
function readBlocks(x: Tensor, node: NodeCall): [size: number, blockLast: boolean] {
  if (x.ndim !== 4) throw badShape("blocksize", "[batch, channels, height, width]", x);
  const size = checkInteger("it", "blocksize", node.int("blocksize"), 1);
  return [size, node.choice("mode", ["DCR", "CRD"]) === "CRD"];
}

function depthToSpace(x: Tensor, node: NodeCall): Tensor {
  const [size, blockLast] = readBlocks(x, node);
  const [batch, depth, height, width] = x.shape;
  const channels = depth / size ** 2;
  if (!Number.isInteger(channels)) {
    throw badShape(`blocksize ${size}`, `a multiple of ${size ** 2} channels`, x);
  }
  return x
    .unflatten(1, blockLast ? [channels, size, size] : [size, size, channels])
    .permute(blockLast ? [0, 1, 4, 2, 5, 3] : [0, 3, 4, 1, 5, 2])
    .reshape([batch, channels, height * size, width * size]);
}

function spaceToDepth(x: Tensor, node: NodeCall): Tensor {
  const [size, blockLast] = readBlocks(x, node);
  const [batch, channels] = x.shape;
  const [rows, columns] = x.shape.slice(2).map((length) => length / size);
  if (![rows, columns].every(Number.isInteger)) {
    throw badShape(`blocksize ${size}`, `a height and a width that are multiples of it`, x);
  }
  return x
    .reshape([batch, channels, rows, size, columns, size])
    .permute(blockLast ? [0, 1, 3, 5, 2, 4] : [0, 3, 5, 1, 2, 4])
    .reshape([batch, channels * size ** 2, rows, columns]);
}

function transpose(x: Tensor, node: NodeCall): Tensor {
  const order = node.ints("perm", [...x.shape.keys()].reverse());
  if (order.length === x.ndim) return x.permute(order);
  throw badArgument("perm", `each of ${x.ndim} axes once`, order);
}

export const shapeOperators: OperatorTable = {
  DepthToSpace: moving(1, depthToSpace),
  Expand: moving(8, expand),
  Flatten: moving(1, flatten),
  Reshape: moving(1, reshape),
  Shape: { since: 1, readsOnlyShape: true, run: shapeOf },
  Size: {
    since: 1,
    readsOnlyShape: true,
    run: (node) => tensor(node.input(0).numel(), { dtype: "int64" }),
  },
  SpaceToDepth: moving(1, spaceToDepth),
  Squeeze: moving(1, squeeze),
  Tile: moving(6, (x, node) => x.repeat(checkCount("repeats", node.numbers(1), x.ndim))),
  Transpose: moving(1, transpose),
  Unsqueeze: moving(1, unsqueeze),
};
