// Operators that read or write at positions held in a tensor.

import { isInteger } from "../../kernels/base/dtype";
import { DTypeError, IndexError } from "../../kernels/base/errors";
import { sameShape, sizeOf, type Shape, type Spec } from "../../kernels/base/shape";
import type { DimAttrs, SelectAttrs } from "../../kernels/signatures";
import { badShape, commonDType } from "../arguments/checks";
import type { Axes, Labels } from "../axes";
import { zerosLike } from "../functions/create";
import { apply } from "../dispatch";
import { defineOp, type Op } from "../op";
import { sameExcept } from "./layout";
import { labelsWith, mixesDim } from "./common-axes";

/** `size` is the length of the output along `dim`. */
type SumAttrs = DimAttrs & { readonly size: number };

export function checkIndexType(name: string, what: string, { dtype }: Spec): void {
  if (isInteger(dtype)) return;
  throw new DTypeError(
    `${name} expects ${what} of an integer dtype, got ${dtype}. Make them with { dtype: "int64" }.`,
  );
}

function checkElementIndex(name: string, x: Spec, index: Spec, dim: number): void {
  checkIndexType(name, "indices", index);
  if (sameExcept(x.shape, index.shape, dim)) return;
  throw badShape(name, `an input and an index that differ only in dimension ${dim}`, x, index);
}

function checkSource(name: string, source: Spec, index: Spec): void {
  if (sameShape(source.shape, index.shape)) return;
  throw badShape(name, "a source and an index of one shape", source, index);
}

/** A kernel whose output is empty never runs, so it cannot refuse these indices itself. */
function checkRoom(name: string, index: Spec, { dim, size }: SumAttrs): void {
  if (size > 0 || sizeOf(index.shape) === 0) return;
  throw new IndexError(`${name}: every index is out of range for dimension ${dim} of size 0.`);
}

function checkSliceIndex(name: string, x: Spec, index: Spec, dim: number): void {
  checkIndexType(name, "indices", index);
  if (index.shape.length === 1 && dim < x.shape.length) return;
  throw badShape(name, `an input with a dimension ${dim}, and a 1-D index`, x, index);
}

/** The input is mixed along `dim`, where the output goes with the axis "i" of the index. */
function pickingAxes([x]: readonly Shape[], { dim }: DimAttrs, index: Labels): Axes<DimAttrs> {
  const axes = mixesDim([x], { dim });
  return { ...axes, inputs: [...axes.inputs, index], outputs: [labelsWith(x, dim, "i")] };
}

export const gather: Op<DimAttrs> = defineOp("gather", {
  infer: ([x, index], { dim }, name) => {
    checkElementIndex(name, x, index, dim);
    return { shape: index.shape, dtype: x.dtype };
  },
  axes: (inputs, attrs) => pickingAxes(inputs, attrs, labelsWith(inputs[0], attrs.dim, "i")),
  aliasing: "none",
  grad: (g, [x, index], _outputs, { dim }) => [
    () => apply(scatterSum, [g, index], { dim, size: x.shape[dim] }),
  ],
});

export const scatterSum: Op<SumAttrs> = defineOp("scatterSum", {
  infer: ([source, index], { dim, size }, name) => {
    checkElementIndex(name, source, index, dim);
    checkSource(name, source, index);
    checkRoom(name, index, { dim, size });
    return { shape: source.shape.with(dim, size), dtype: source.dtype };
  },
  axes: mixesDim,
  aliasing: "none",
  grad: (g, [, index], _outputs, { dim }) => [() => apply(gather, [g, index], { dim })],
});

export const scatter: Op<DimAttrs> = defineOp("scatter", {
  infer: ([x, index, source], { dim }, name) => {
    checkElementIndex(name, x, index, dim);
    checkSource(name, source, index);
    checkRoom(name, index, { dim, size: x.shape[dim] });
    return { shape: x.shape, dtype: commonDType(name, [x, source]) };
  },
  axes: mixesDim,
  aliasing: "none",
  grad: (g, [, index, source], _outputs, attrs) => [
    () => apply(scatter, [g, index, zerosLike(source)], attrs),
    null,
    () => apply(gather, [g, index], attrs),
  ],
});

export const indexSelect: Op<SelectAttrs> = defineOp("indexSelect", {
  infer: ([x, index], { dim }, name) => {
    checkSliceIndex(name, x, index, dim);
    return { shape: x.shape.with(dim, index.shape[0]), dtype: x.dtype };
  },
  axes: (inputs, attrs) => pickingAxes(inputs, attrs, ["i"]),
  aliasing: "none",
  grad: (g, [x, index], _outputs, { dim }) => [
    () => apply(indexSum, [g, index], { dim, size: x.shape[dim] }),
  ],
});

export const indexSum: Op<SumAttrs> = defineOp("indexSum", {
  infer: ([source, index], { dim, size }, name) => {
    checkSliceIndex(name, source, index, dim);
    if (source.shape[dim] !== index.shape[0]) {
      throw badShape(name, `an index for each slice along dimension ${dim}`, source, index);
    }
    checkRoom(name, index, { dim, size });
    return { shape: source.shape.with(dim, size), dtype: source.dtype };
  },
  axes: ([source], attrs) => mixesDim([source], attrs),
  aliasing: "none",
  grad: (g, [, index], _outputs, { dim }) => [() => apply(indexSelect, [g, index], { dim })],
});
