// The kernels that move elements, as commands.

import { arrayClasses, bytesPerElement, fillValues, isFloat, type DType } from "../../base/dtype";
import { copyPlanners, type Copy, type CopyKernel } from "../../geometry/copy";
import { splitAt, type Spec } from "../../base/shape";
import type { KernelAttrs } from "../../signatures";
import { dtypeCodes, flag, MAX_RANK, type Command, type Lowering, type Lowerings } from "./command";

/** Moving bits needs no arithmetic, so any dtype can use the build whose reals have its size. */
function buildFor(dtype: DType): DType {
  return bytesPerElement(dtype) === 8 ? "float64" : "float32";
}

const fillWords = new Uint32Array(2);

function bitsOf(value: number | bigint, dtype: DType): Uint32Array {
  fillWords.fill(0);
  fillValues(new arrayClasses[dtype](fillWords.buffer, 0, 1), dtype, value);
  return fillWords;
}

/** Puts the dimension along which the source is contiguous second last, for a blocked transpose. */
function copyNumbers({ shape, from, to }: Copy): number[] {
  const last = shape.length - 1;
  const contiguous = from.strides.indexOf(1);
  const order = [...shape.keys()];
  if (contiguous >= 0 && contiguous < last && from.strides[last] > 1) {
    order.splice(last - 1, 0, ...order.splice(contiguous, 1));
  }
  const ordered = (list: readonly number[]): number[] => order.map((dim) => list[dim]);
  return [
    shape.length,
    ...ordered(shape),
    from.offset,
    ...ordered(from.strides),
    to.offset,
    ...ordered(to.strides),
  ];
}

function lowerCopy<Name extends CopyKernel>(name: Name): Lowering<KernelAttrs[Name]> {
  return (inputs, [y], attrs) => {
    const { fill, copies } = copyPlanners[name](inputs, y, attrs);
    if (copies.some(({ shape }) => shape.length > MAX_RANK)) return undefined;
    const numbers = [dtypeCodes[y.dtype], flag(fill !== undefined)];
    if (fill !== undefined) numbers.push(...bitsOf(fill, y.dtype));
    for (const copy of copies) numbers.push(...copyNumbers(copy));
    return { type: "copy", dtype: buildFor(y.dtype), numbers };
  };
}

/** In the order of `gs_index_mode`. */
const indexModes = ["gather", "scatter", "sum"] as const;

function indexCommand(
  mode: (typeof indexModes)[number],
  bySlice: boolean,
  [indexed, index, other]: readonly Spec[],
  dim: number,
): Command | undefined {
  const { dtype } = indexed;
  if (mode === "sum" && !isFloat(dtype)) return undefined;
  const [outer, length, inner] = splitAt(indexed.shape, dim);
  const kinds = [
    indexModes.indexOf(mode),
    flag(bySlice),
    dtypeCodes[dtype],
    dtypeCodes[index.dtype],
  ];
  return {
    type: "index",
    dtype: buildFor(dtype),
    numbers: [...kinds, outer, length, other.shape[dim], inner],
  };
}

export const layoutLowerings = {
  full: lowerCopy("full"),
  clone: lowerCopy("clone"),
  expand: lowerCopy("expand"),
  permute: lowerCopy("permute"),
  slice: lowerCopy("slice"),
  pad: lowerCopy("pad"),
  sliceScatter: lowerCopy("sliceScatter"),
  cat: lowerCopy("cat"),
  gather: ([x, index], [y], { dim }) => indexCommand("gather", false, [x, index, y], dim),
  indexSelect: ([x, index], [y], { dim }) => indexCommand("gather", true, [x, index, y], dim),
  scatter: (inputs, _outputs, { dim }) => indexCommand("scatter", false, inputs, dim),
  scatterSum: ([source, index], [y], { dim }) =>
    indexCommand("sum", false, [y, index, source], dim),
  indexSum: ([source, index], [y], { dim }) => indexCommand("sum", true, [y, index, source], dim),
} satisfies Partial<Lowerings>;
