// Cases for the kernels that move elements, by strides or by indices.

import { isFloat, type DType } from "../../../kernels/base/dtype";
import type { CopyKernel } from "../../../kernels/geometry/copy";
import type { Shape } from "../../../kernels/base/shape";
import { slackOfSums, type Case, type Generators } from "../case";
import { allDTypes, type Draw } from "../draw";

function fillValue(draw: Draw, dtype: DType): number | bigint {
  if (isFloat(dtype)) return draw.pick([0, 1, -0, 0.1, NaN, -Infinity]);
  return draw.pick(dtype === "int64" ? [0, -3, 2n ** 62n + 1n] : [0, 1, 100, -3]);
}

/** An array's shape, and a box inside it, with steps of either sign. */
function box(draw: Draw, mayBeEmpty: boolean) {
  const outer = draw.shape();
  const steps = outer.map(() => draw.pick([1, 1, 1, 2, 3, -1, -2]));
  const inner = outer.map((size, dim) => {
    const most = Math.ceil(size / Math.abs(steps[dim]));
    const length = draw.bool() ? draw.int(1, most) : most;
    return mayBeEmpty ? draw.orEmpty(length) : length;
  });
  const starts = outer.map((size, dim) => {
    const reach = Math.max(inner[dim] - 1, 0) * Math.abs(steps[dim]);
    return draw.int(0, size - 1 - reach) + (steps[dim] < 0 ? reach : 0);
  });
  return { outer, inner, attrs: { starts, steps } };
}

/** The shape of an indexed array, and of a dense one that differs from it along `dim`. */
function indexed(draw: Draw, mayBeEmpty: boolean) {
  const shape = draw.shape(1);
  const dim = draw.int(0, shape.length - 1);
  const other = shape.with(dim, draw.size(Math.max(2 * shape[dim], draw.isLarge ? 1 : 9)));
  const [table, dense] = draw.bool() ? [shape, other] : [other, shape];
  if (mayBeEmpty) dense[dim] = draw.orEmpty(dense[dim]);
  else table[dim] = draw.orEmpty(table[dim]);
  return { table, dense, dim };
}

function reading(indexShape: (dense: Shape, dim: number) => Shape) {
  return (draw: Draw): Case<{ dim: number }> => {
    const dtype = draw.dtype(allDTypes);
    const { table, dense, dim } = indexed(draw, false);
    const inputs = [
      draw.array(table, dtype, "extreme"),
      draw.indices(indexShape(dense, dim), table[dim]),
    ];
    return { dtype, inputs, outputs: [{ shape: dense, dtype }], attrs: { dim } };
  };
}

function summing(
  name: "scatterSum" | "indexSum",
  indexShape: (dense: Shape, dim: number) => Shape,
) {
  return (draw: Draw): Case<{ dim: number }> => {
    const dtype = draw.dtype(allDTypes);
    const { table, dense, dim } = indexed(draw, true);
    const inputs = [draw.array(dense, dtype), draw.indices(indexShape(dense, dim), table[dim])];
    const slack = () => [slackOfSums(name, inputs, table, { dim }, dense[dim])];
    return { dtype, inputs, outputs: [{ shape: table, dtype }], attrs: { dim }, slack };
  };
}

const everyElement = (dense: Shape) => dense;
const everySlice = (dense: Shape, dim: number) => [dense[dim]];

function moving<Attrs>(
  draw: Draw,
  from: Shape[],
  to: Shape,
  attrs: (dtype: DType) => Attrs,
): Case<Attrs> {
  const dtype = draw.dtype(allDTypes);
  const inputs = from.map((shape) => draw.array(shape, dtype, "extreme"));
  return { dtype, inputs, outputs: [{ shape: to, dtype }], attrs: attrs(dtype) };
}

export const layoutCases: Generators<
  CopyKernel | "gather" | "scatterSum" | "scatter" | "indexSelect" | "indexSum"
> = {
  full: (draw) => moving(draw, [], draw.shape(), (dtype) => ({ value: fillValue(draw, dtype) })),

  clone(draw) {
    const shape = draw.shape();
    return moving(draw, [shape], shape, () => ({}));
  },

  expand(draw) {
    const shape = draw.shape(0, 6);
    return moving(draw, [draw.broadcastable(shape)], shape, () => ({}));
  },

  permute(draw) {
    const shape = draw.oneIn(4) ? draw.shape(5, 9) : draw.shape();
    const dims = draw.permutation(shape.length);
    return moving(
      draw,
      [shape],
      dims.map((dim) => shape[dim]),
      () => ({ dims }),
    );
  },

  slice(draw) {
    const { outer, inner, attrs } = box(draw, false);
    return moving(draw, [outer], inner, () => attrs);
  },

  pad(draw) {
    const { outer, inner, attrs } = box(draw, true);
    return moving(draw, [inner], outer, (dtype) => ({ ...attrs, value: fillValue(draw, dtype) }));
  },

  sliceScatter(draw) {
    const { outer, inner, attrs } = box(draw, true);
    return moving(draw, [outer, inner], outer, () => attrs);
  },

  cat(draw) {
    const shape = draw.shape(1);
    const dim = draw.int(0, shape.length - 1);
    const cuts = Array.from({ length: draw.int(0, 4) }, () => draw.int(0, shape[dim]));
    const ends = [...cuts.sort((a, b) => a - b), shape[dim]];
    const parts = ends.map((end, i) => shape.with(dim, end - (ends[i - 1] ?? 0)));
    return moving(draw, parts, shape, () => ({ dim }));
  },

  gather: reading(everyElement),
  indexSelect: reading(everySlice),
  scatterSum: summing("scatterSum", everyElement),
  indexSum: summing("indexSum", everySlice),

  scatter(draw) {
    const { table, dense, dim } = indexed(draw, true);
    const call = moving(draw, [table, dense], table, () => ({ dim }));
    return { ...call, inputs: [call.inputs[0], draw.indices(dense, table[dim]), call.inputs[1]] };
  },
};
