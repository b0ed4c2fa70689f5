// Operations that make shapes and constants, or move and pick elements.

import {
  arange,
  badArgument,
  badShape,
  cat,
  checkDim,
  onesLike,
  stack,
  tensor,
  zerosLike,
  type Tensor,
} from "../../../../autograd";
import { sizeOf } from "../../../../kernels/base/shape";
import type { NodeCall } from "../../onnx/operator";
import { valuesOf } from "../../onnx/ops/reading";
import { padAxes } from "../../onnx/ops/slicing";
import { readDType, readPairs, standard, type Operations } from "./shared";

function slice(node: NodeCall): Tensor {
  const sizes = node.numbers(2);
  return node
    .numbers(1)
    .reduce(
      (y, start, dim) => y.narrow(dim, start, sizes[dim] === -1 ? y.size(dim) - start : sizes[dim]),
      node.input(0),
    );
}

/** Python's slicing. Bit `i` of each mask says what kind of entry the `i`th is. */
function stridedSlice(node: NodeCall): Tensor {
  const [begins, ends, steps] = [1, 2, 3].map((index) => node.numbers(index));
  const has = (mask: string, i: number): boolean => ((node.int(`${mask}_mask`, 0) >> i) & 1) === 1;
  let [y, dim] = [node.input(0), 0];
  begins.forEach((begin, i) => {
    if (has("ellipsis", i)) {
      dim = y.ndim - begins.filter((_, later) => later > i && !has("new_axis", later)).length;
    } else if (has("new_axis", i)) {
      y = y.unsqueeze(dim++);
    } else if (has("shrink_axis", i)) {
      y = y.select(dim, begin);
    } else {
      // Going backwards is going forwards in the flipped tensor, where position `p` is `-1 - p`.
      const at = (position: number): number => (steps[i] < 0 ? -1 - position : position);
      const [start, end] = [
        has("begin", i) ? 0 : at(begin),
        has("end", i) ? undefined : at(ends[i]),
      ];
      y = (steps[i] < 0 ? y.flip(dim) : y).slice(dim++, start, end, Math.abs(steps[i]));
    }
  });
  return y;
}

function splitBySizes(node: NodeCall): Tensor[] {
  const [x, sizes, dim] = [node.input(0), node.numbers(1), node.number(2)];
  const rest = sizes.reduce((left, size) => left - Math.max(size, 0), x.size(dim));
  return x.split(
    sizes.map((size) => (size === -1 ? rest : size)),
    dim,
  );
}

function splitEvenly(node: NodeCall): Tensor[] {
  const [dim, x, count] = [node.number(0), node.input(1), node.int("num_split")];
  if (x.size(dim) % count !== 0) throw badShape("it", `${count} equal parts along axis ${dim}`, x);
  return x.split(new Array<number>(count).fill(x.size(dim) / count), dim);
}

function gather(node: NodeCall): Tensor {
  const [x, index] = node.inputs;
  const axis = checkDim("axis", node.number(2, 0), x.ndim);
  const given = node.int("batch_dims", 0);
  const shared = given < 0 ? given + index.ndim : given;
  if (shared === 0) return standard("Gather", [x, index], { axis });
  const picked = standard("GatherND", [x.movedim(axis, shared), index.unsqueeze(-1)], {
    batch_dims: shared,
  });
  const between = Array.from({ length: axis - shared }, (_, i) => i);
  return picked.movedim(
    between.map((i) => index.ndim + i),
    between.map((i) => shared + i),
  );
}

function mirrorPad(node: NodeCall): Tensor {
  const edge = Number(node.choice("mode", ["REFLECT", "SYMMETRIC"]) === "REFLECT");
  return readPairs(node, 1).reduce((y, [before, after], dim) => {
    const mirrored = (start: number, length: number): Tensor[] =>
      length === 0 ? [] : [y.narrow(dim, start, length).flip(dim)];
    if (Math.max(before, after) > y.size(dim) - edge)
      throw badShape("it", "an input larger than its padding", y);
    return before + after === 0
      ? y
      : cat([...mirrored(edge, before), y, ...mirrored(y.size(dim) - edge - after, after)], dim);
  }, node.input(0));
}

/** Keras dilates a convolution by putting it between this and {@link batchToSpace}. */
function spaceToBatch(node: NodeCall): Tensor {
  const [given, blocks, pads] = [node.input(0), node.numbers(1), readPairs(node, 2)];
  const x = padAxes(
    given,
    given.shape.map((_, dim) => pads[dim - 1] ?? [0, 0]),
  );
  const [counts, rest] = [
    blocks.map((block, i) => x.size(i + 1) / block),
    x.shape.slice(blocks.length + 1),
  ];
  const split = x.reshape([
    x.size(0),
    ...counts.flatMap((count, i) => [count, blocks[i]]),
    ...rest,
  ]);
  return split
    .movedim(
      blocks.map((_, i) => 2 * i + 2),
      [...blocks.keys()],
    )
    .reshape([-1, ...counts, ...rest]);
}

function batchToSpace(node: NodeCall): Tensor {
  const [x, blocks, crops] = [node.input(0), node.numbers(1), readPairs(node, 2)];
  const batch = x.size(0) / sizeOf(blocks);
  const y = x
    .reshape([...blocks, batch, ...x.shape.slice(1)])
    .movedim(
      [...blocks.keys()],
      blocks.map((_, i) => 2 * i + 2),
    )
    .reshape([batch, ...x.shape.slice(1).map((size, i) => size * (blocks[i] ?? 1))]);
  return crops.reduce((z, [before, after], i) => z.slice(i + 1, before, z.size(i + 1) - after), y);
}

function bandPart(node: NodeCall): Tensor {
  const [below, above] = [node.number(1), node.number(2)];
  const y = below < 0 ? node.input(0) : node.input(0).triu({ diagonal: -below });
  return above < 0 ? y : y.tril({ diagonal: above });
}

function oneHot(node: NodeCall): Tensor {
  const isOn = node
    .input(0)
    .unsqueeze(-1)
    .eq(arange(node.number(1)));
  return node.input(2).where(isOn, node.input(3)).movedim(-1, node.int("axis", -1));
}

function suppress(node: NodeCall): Tensor {
  const [boxes, scores, limit, overlap, threshold] = node.inputs;
  const inputs = [boxes.unsqueeze(0), scores.reshape([1, 1, -1]), limit, overlap, threshold];
  return standard("NonMaxSuppression", inputs).select(1, 2).to("int32");
}

const integers = (node: NodeCall, values: number | readonly number[]): Tensor =>
  tensor(values, { dtype: readDType(node, "out_type", "int32") });

export const layoutOperations: Operations = {
  "Identity Snapshot PlaceholderWithDefault CheckNumerics EnsureShape": (node) => node.input(0),
  IdentityN: (node) => node.inputs,
  "StopGradient PreventGradient": (node) => node.input(0).detach(),
  Shape: (node) => integers(node, node.input(0).shape),
  Size: (node) => integers(node, node.input(0).numel()),
  Rank: (node) => integers(node, node.input(0).ndim),
  Fill: (node) => node.input(1).expand(node.numbers(0)),
  Range: (node) => standard("Range", node.inputs),
  ZerosLike: (node) => zerosLike(node.input(0)),
  OnesLike: (node) => onesLike(node.input(0)),
  OneHot: oneHot,

  Reshape: (node) => node.input(0).reshape(node.numbers(1)),
  ExpandDims: (node) => node.input(0).unsqueeze(node.number(1)),
  Squeeze(node) {
    const [x, given] = [node.input(0), node.ints("squeeze_dims", [])];
    const dims = given.map((dim) => checkDim("squeeze_dims", dim, x.ndim));
    if (dims.some((dim) => x.size(dim) !== 1))
      throw badArgument("squeeze_dims", "axes of size 1", given);
    return x.reshape(
      x.shape.filter((size, dim) => (dims.length > 0 ? !dims.includes(dim) : size !== 1)),
    );
  },
  Transpose: (node) => node.input(0).permute(node.numbers(1)),
  BroadcastTo: (node) => node.input(0).expand(node.numbers(1)),
  Tile: (node) => standard("Tile", node.inputs),
  ReverseV2: (node) => node.numbers(1).reduce((y, dim) => y.flip(dim), node.input(0)),
  Concat: (node) => cat(node.inputs.slice(1), node.number(0)),
  ConcatV2: (node) => cat(node.inputs.slice(0, -1), node.number(node.inputCount - 1)),
  Pack: (node) => stack(node.inputs, node.int("axis", 0)),
  Unpack: (node) => node.input(0).unbind(node.int("axis", 0)),
  Split: splitEvenly,
  SplitV: splitBySizes,
  Slice: slice,
  StridedSlice: stridedSlice,
  "Pad PadV2": (node) => padAxes(node.input(0), readPairs(node, 1), node.number(2, 0)),
  MirrorPad: mirrorPad,
  SpaceToBatchND: spaceToBatch,
  BatchToSpaceND: batchToSpace,
  MatrixBandPart: bandPart,
  "Gather GatherV2": gather,
  GatherNd: (node) => standard("GatherND", node.inputs),
  Where: (node) => (valuesOf(node.input(0)), node.input(0).nonzero()),
  "NonMaxSuppressionV2 NonMaxSuppressionV3": suppress,
};
