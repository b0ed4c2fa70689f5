// The kernels that move elements, as commands.

import { arrayClasses, bytesPerElement, fillValues, isFloat, type DType } from "../../base/dtype";
import { sizeOf, splitAt, type Spec } from "../../base/shape";
import type { Arguments, Command } from "../../commands";
import { copyPlanners, type Copy, type CopyKernel } from "../../geometry/copy";
import type { DimAttrs, KernelAttrs } from "../../signatures";
import {
  command,
  floatCommand,
  MAX_RANK,
  type Lowered,
  type Lowering,
  type Lowerings,
} from "./command";

/** Moving bits needs no arithmetic, so any dtype can use the build whose reals have its size. */
function buildFor(dtype: DType): DType {
  return bytesPerElement(dtype) === 8 ? "float64" : "float32";
}

const fillWords = new Uint32Array(2);

function fillCommand(value: number | bigint, to: Spec): Command[] {
  const { dtype, shape } = to;
  fillValues(new arrayClasses[dtype](fillWords.fill(0).buffer, 0, 1), dtype, value);
  const [size, count] = [bytesPerElement(dtype), sizeOf(shape)];
  return command("fill", buildFor(dtype), {
    size,
    count,
    lowBits: fillWords[0],
    highBits: fillWords[1],
    to,
  });
}

/** Puts the dimension along which the source is contiguous second last, for a blocked transpose. */
function copyCommand({ shape, from, to }: Copy, source: Spec, target: Spec): Command[] {
  const last = shape.length - 1;
  const contiguous = from.strides.indexOf(1);
  const order = [...shape.keys()];
  if (contiguous >= 0 && contiguous < last && from.strides[last] > 1) {
    order.splice(last - 1, 0, ...order.splice(contiguous, 1));
  }
  const ordered = (list: readonly number[]): number[] => order.map((dim) => list[dim]);
  return command("copy", buildFor(target.dtype), {
    size: bytesPerElement(target.dtype),
    loops: ordered(shape),
    from: source,
    fromOffset: from.offset,
    fromStrides: ordered(from.strides),
    to: target,
    toOffset: to.offset,
    toStrides: ordered(to.strides),
  });
}

function lowerCopy<Name extends CopyKernel>(name: Name): Lowering<KernelAttrs[Name]> {
  return (inputs, [y], attrs) => {
    const { fill, copies } = copyPlanners[name](inputs, y, attrs);
    if (copies.some(({ shape }) => shape.length > MAX_RANK)) return undefined;
    const all = fill === undefined ? [] : fillCommand(fill, y);
    copies.forEach((copy, i) => all.push(...copyCommand(copy, inputs[i], y)));
    return all;
  };
}

function lowerIndex(mode: Arguments<"index">["mode"], bySlice: boolean): Lowering<DimAttrs> {
  return ([x, index, source], [to], { dim }): Lowered => {
    const { dtype } = to;
    if (mode === "sum" && !isFloat(dtype)) return undefined;
    const [base, from] = source ? [x, source] : [undefined, x];
    const [indexed, other] = mode === "gather" ? [from, to] : [to, from];
    const [outer, length, inner] = splitAt(indexed.shape, dim);
    // prettier-ignore
    return command("index", buildFor(dtype), {
      mode, bySlice, size: bytesPerElement(dtype), indexType: index.dtype,
      outer, length, count: other.shape[dim], inner, index, base, from, to,
    });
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
  gather: lowerIndex("gather", false),
  indexSelect: lowerIndex("gather", true),
  scatter: lowerIndex("scatter", false),
  scatterSum: lowerIndex("sum", false),
  indexSum: lowerIndex("sum", true),
  delay([x, ring, position], [taps, nextRing, nextPosition], { dim, lags, length }) {
    const [outer, steps, inner] = splitAt(x.shape, dim);
    // prettier-ignore
    return floatCommand("delay", x, {
      outer, steps, inner, capacity: ring.shape[dim], length, tapCount: lags.length, lags,
      x, ring, position, taps, nextRing, nextPosition,
    });
  },
} satisfies Partial<Lowerings>;
