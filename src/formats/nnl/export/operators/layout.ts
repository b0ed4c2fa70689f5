// Operators that only move elements. They run on the positions of the elements in their place.

import { apply, cat, type Tensor } from "../../../../../autograd";
import { sameExcept } from "../../../../../autograd/ops/layout";
import { sameShape, sizeOf } from "../../../../../kernels/base/shape";
import type { DimAttrs, KernelAttrs } from "../../../../../kernels/signatures";
import { opOf } from "../../../../../passes/graph/ir";
import { flattened, layerOf, Refusal } from "../network";
import { checkSignal, indexTensor, Signal, type NnlValue } from "../signal";
import type { Call, Translation, Translations } from "../translation";
import { PADDING } from "../views";

function move([x, ...indices]: readonly NnlValue[], { node, attrs }: Call<object>): Signal {
  if (indices.some((index) => index instanceof Signal)) {
    throw new Refusal("NNL cannot look values up by an index that depends on the input");
  }
  return checkSignal(x).moved((map) => apply(opOf(node), [map, ...(indices as Tensor[])], attrs));
}

function pad([operand]: readonly NnlValue[], call: Call<KernelAttrs["pad"]>): Signal {
  const given = checkSignal(operand);
  const fill = Number(call.attrs.value);
  const x = given.isPadded && given.fill !== fill ? given.settled() : given;
  const { layer, map } = move([x], { ...call, attrs: { ...call.attrs, value: PADDING } });
  return new Signal(layer, map, fill);
}

/** The axis of its layer along which the dimension `dim` of `x` runs, if one does. */
function axisAlong({ layer, shape, positions }: Signal, dim: number): number | undefined {
  if (shape[dim] === 1) return undefined;
  const step = Math.abs(positions[sizeOf(shape, dim + 1)] - positions[0]);
  const axis = layer.shape.findLastIndex((_, i) => step < sizeOf(layer.shape, i));
  return layer.shape[axis] === shape[dim] ? axis : undefined;
}

/** A dimension of size 1 runs along no axis. Any gives right values, but only one keeps an image. */
function likelyAxis({ layer, shape }: Signal, dim: number): number {
  if (dim > 1 && sameShape(layer.shape, [...shape.slice(2), shape[1]])) return dim - 2;
  if (dim > 0 && sameShape(layer.shape, shape.slice(1)) && shape[1] !== shape.at(-1))
    return dim - 1;
  return layer.shape.length - 1;
}

function joinedAlong(parts: readonly Signal[], dim: number, axis: number): Signal {
  const settings = { axis: axis === parts[0].layer.shape.length - 1 ? -1 : axis };
  const inputs = parts.map(({ layer }) => layer);
  const layer = layerOf({ type: "Concat", settings }, inputs);
  const total = sizeOf(layer.shape, axis);
  let end = 0;
  const maps = parts.map(({ layer: { shape }, positions, map }) => {
    const length = sizeOf(shape, axis);
    const start = (end += length) - length;
    const moved = positions.map((at) => Math.floor(at / length) * total + start + (at % length));
    return indexTensor(moved, map.shape);
  });
  return new Signal(layer, cat(maps, dim));
}

export function concatenated(given: readonly Signal[], dim: number): Signal {
  const [{ layer, fill }] = given;
  const isShared = given.every((part) => part.layer === layer && part.fill === fill);
  if (given.length === 1 || (isShared && !given.every(({ isWhole }) => isWhole))) {
    const maps = given.map(({ map }) => map);
    return new Signal(layer, cat(maps, dim), fill);
  }
  const parts = given.map((part) => part.settled());
  const shapes = parts.map((part) => part.layer.shape);
  const shown = parts.map((part) => axisAlong(part, dim)).find((each) => each !== undefined);
  const axis = shown ?? likelyAxis(parts[0], dim);
  if (shapes.every((shape) => sameExcept(shape, shapes[0], axis))) {
    return joinedAlong(parts, dim, axis);
  }
  const vectors = parts.map((part) => part.through(flattened));
  return joinedAlong(vectors, dim, 0);
}

function join(operands: readonly NnlValue[], { attrs }: Call<DimAttrs>): Signal {
  const parts = operands.filter(({ shape }) => sizeOf(shape) > 0);
  if (parts.every((part) => part instanceof Signal)) return concatenated(parts, attrs.dim);
  throw new Refusal("NNL cannot join a constant to what it computes");
}

const same: Translation = ([x]) => checkSignal(x);

export const layout: Translations = {
  reshape: move,
  permute: move,
  expand: move,
  slice: move,
  indexSelect: move,
  gather: move,
  pad,
  cat: join,
  cast: same,
  clone: same,
  detach: same,
  customGradient: same,
  barrier: same,
};
