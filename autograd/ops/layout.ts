// Operators that move elements without computing on them.

import { AutogradError, ShapeError } from "../../kernels/base/errors";
import { formatShape, sizeOf, type Shape, type Spec } from "../../kernels/base/shape";
import type { BoxAttrs, DimAttrs, KernelAttrs } from "../../kernels/signatures";
import { badShape, commonDType } from "../arguments/checks";
import type { Axes, Labels } from "../axes";
import { apply } from "../dispatch";
import { defineOp, type Op } from "../op";
import { broadcastsTo } from "../arguments/promote";
import { along, elementwise } from "./common-axes";

export interface ShapeAttrs {
  readonly shape: Shape;
}

export const likeInput = ([{ shape, dtype }]: readonly Spec[]): Spec => ({ shape, dtype });

/** An axis outlasts a reshape if the other shape has one of its size and its stride. */
const byStride = (shape: Shape): Labels =>
  shape.map((size, dim) => (shape.includes(0) ? "_" : `${size} by ${sizeOf(shape, dim + 1)}`));

export const reshape = defineOp<ShapeAttrs>("reshape", {
  infer: ([x], { shape }, name) => {
    if (sizeOf(shape) === sizeOf(x.shape)) return { shape, dtype: x.dtype };
    throw badShape(name, `${sizeOf(shape)} elements for the shape ${formatShape(shape)}`, x);
  },
  axes: ([x], { shape }) => ({ inputs: [byStride(x)], outputs: [byStride(shape)] }),
  aliasing: "view",
  reads: "shapes",
  grad: (g, [x]) => [() => g.reshape(x.shape)],
});

export const detach = defineOp("detach", {
  infer: likeInput,
  axes: () => "... -> ...",
  aliasing: "view",
});

/** Marks the result of a user's function in a graph, which cannot hold its `backward`. */
export const customGradient = defineOp<{ readonly name: string }>("customGradient", {
  infer: likeInput,
  axes: () => "... -> ...",
  aliasing: "view",
  reads: "shapes",
  grad: (_g, _inputs, _outputs, { name }) => {
    throw new AutogradError(
      `A graph does not hold ${name}.backward. Call backward() inside the traced function.`,
    );
  },
});

/** What `checkpoint` reads again. No pass looks through it, so none merges the two computations. */
export const barrier = defineOp<{ readonly depth: number }>("barrier", {
  infer: likeInput,
  axes: () => "* -> *",
  aliasing: "view",
  reads: "shapes",
  grad: (g) => [() => g],
});

export const full = defineOp<Spec & KernelAttrs["full"]>("full", {
  infer: (_inputs, { shape, dtype }) => ({ shape, dtype }),
  axes: () => "* -> *",
  aliasing: "none",
});

export const clone = defineOp("clone", {
  infer: likeInput,
  axes: elementwise,
  aliasing: "none",
  reads: "shapes",
  grad: (g) => [() => g],
});

export const collective = defineOp<KernelAttrs["collective"]>("collective", {
  infer: likeInput,
  axes: () => "* -> *",
  aliasing: "none",
});

export const expand = defineOp<ShapeAttrs>("expand", {
  infer: ([x], { shape }, name) => {
    if (broadcastsTo(x.shape, shape)) return { shape, dtype: x.dtype };
    throw badShape(name, `a tensor that broadcasts to ${formatShape(shape)}`, x);
  },
  axes: elementwise,
  aliasing: "none",
  reads: "shapes",
  grad: (g) => [() => g],
});

export const permute = defineOp<KernelAttrs["permute"]>("permute", {
  infer: ([x], { dims }, name) => {
    if (dims.length === x.shape.length && x.shape.every((_, dim) => dims.includes(dim))) {
      return { shape: dims.map((dim) => x.shape[dim]), dtype: x.dtype };
    }
    throw new ShapeError(
      `${name} expects each dimension of ${formatShape(x.shape)} once, got ${formatShape(dims)}.`,
    );
  },
  axes: ([x], { dims }) => ({
    inputs: [["...", ...x.keys()]],
    outputs: [["...", ...dims]],
    renumbered: (order) => ({ dims: order.map((dim) => order.indexOf(dims[dim] ?? -1)) }),
  }),
  aliasing: "none",
  reads: "shapes",
  grad: (g, _inputs, _outputs, { dims }) => [() => g.permute(dims.map((_, i) => dims.indexOf(i)))],
});

function checkBox(name: string, box: Shape, whole: Shape, { starts, steps }: BoxAttrs): void {
  const inside = (dim: number, i: number): boolean => {
    const position = starts[dim] + i * steps[dim];
    return position >= 0 && position < whole[dim];
  };
  const fits = (size: number, dim: number): boolean =>
    size === 0 || (steps[dim] !== 0 && inside(dim, 0) && inside(dim, size - 1));
  if (box.length === whole.length && box.every(fits)) return;
  throw new ShapeError(
    `${name}: a box of shape ${formatShape(box)} at ${formatShape(starts)}, with steps ` +
      `${formatShape(steps)}, does not fit in the shape ${formatShape(whole)}.`,
  );
}

/** An axis that the box covers whole is independent. `offsetsOf` gives those of a `BoxAxis`. */
function boxAxes(offsetsOf: (start: number) => number[]) {
  return (
    inputs: readonly Shape[],
    { starts, steps }: BoxAttrs,
    [y]: readonly Shape[],
  ): Axes<BoxAttrs> => {
    const labels = starts.map((start, dim): Labels<BoxAttrs>[0] => {
      const step = steps[dim];
      if (start === 0 && step === 1 && inputs.every((x) => x[dim] === y[dim])) return dim;
      const moved = (to: (start: number) => number): object => ({
        starts: starts.with(dim, to(start)),
      });
      return { kind: "box", offsets: offsetsOf(start), step, moved };
    });
    return {
      inputs: inputs.map(() => ["...", ...labels]),
      outputs: [["...", ...labels]],
      renumbered: (order) => ({
        starts: order.map((dim) => starts[dim] ?? 0),
        steps: order.map((dim) => steps[dim] ?? 1),
      }),
    };
  };
}

export const slice: Op<BoxAttrs & ShapeAttrs> = defineOp("slice", {
  infer: ([x], attrs, name) => {
    checkBox(name, attrs.shape, x.shape, attrs);
    return { shape: attrs.shape, dtype: x.dtype };
  },
  axes: boxAxes((start) => [-start]),
  aliasing: "none",
  reads: "shapes",
  grad: (g, [{ shape }], _outputs, { starts, steps }) => [
    () => apply(pad, [g], { starts, steps, shape, value: 0 }),
  ],
});

export const pad: Op<KernelAttrs["pad"] & ShapeAttrs> = defineOp("pad", {
  infer: ([x], attrs, name) => {
    checkBox(name, x.shape, attrs.shape, attrs);
    return { shape: attrs.shape, dtype: x.dtype };
  },
  axes: boxAxes((start) => [start]),
  aliasing: "none",
  reads: "shapes",
  grad: (g, [{ shape }], _outputs, { starts, steps }) => [
    () => apply(slice, [g], { starts, steps, shape }),
  ],
});

export const sliceScatter: Op<BoxAttrs> = defineOp("sliceScatter", {
  infer: ([x, source], attrs, name) => {
    checkBox(name, source.shape, x.shape, attrs);
    return { shape: x.shape, dtype: commonDType(name, [x, source]) };
  },
  axes: boxAxes((start) => [0, start]),
  aliasing: "none",
  reads: "shapes",
  grad: (g, [, { shape, dtype }], _outputs, attrs) => [
    () => apply(sliceScatter, [g, apply(full, [], { shape, dtype, value: 0 })], attrs),
    () => apply(slice, [g], { ...attrs, shape }),
  ],
});

/** Whether two shapes are equal in every dimension but `dim`. */
export function sameExcept(a: Shape, b: Shape, dim: number): boolean {
  return (
    dim < a.length && a.length === b.length && a.every((size, i) => i === dim || size === b[i])
  );
}

export const cat = defineOp<DimAttrs>("cat", {
  infer: (parts, { dim }, name) => {
    const misfit = parts.find(({ shape }) => !sameExcept(shape, parts[0].shape, dim));
    if (misfit)
      throw badShape(name, `shapes that differ only in dimension ${dim}`, parts[0], misfit);
    const length = parts.reduce((sum, { shape }) => sum + shape[dim], 0);
    return { shape: parts[0].shape.with(dim, length), dtype: commonDType(name, parts) };
  },
  axes: (parts, { dim }) => {
    let end = 0;
    const offsets = parts.map((shape) => (end += shape[dim]) - shape[dim]);
    return along(parts, dim, { kind: "box", offsets, step: 1 });
  },
  aliasing: "none",
  reads: "shapes",
  grad: (g, parts, _outputs, { dim }) => {
    let end = 0;
    return parts.map(({ shape }) => {
      const start = (end += shape[dim]) - shape[dim];
      return () => g.narrow(dim, start, shape[dim]);
    });
  },
});

export const delay = defineOp<KernelAttrs["delay"]>("delay", {
  infer: ([x, ring, position], { dim, lags, length }, name) => {
    const steps = x.shape[dim];
    const isKept = (lag: number): boolean =>
      length - lag <= steps && lag + steps <= ring.shape[dim];
    if (!sameExcept(x.shape, ring.shape, dim) || !lags.every((lag) => lag >= 0 && isKept(lag)))
      throw badShape(name, `a ring that holds the lags ${formatShape(lags)}`, x, ring);
    const dtype = commonDType(name, [x, ring]);
    const taps = { shape: x.shape.toSpliced(dim, 1, lags.length, length), dtype };
    return [taps, likeInput([ring]), likeInput([position])];
  },
  axes: () => "* -> *",
  aliasing: [null, 1, 2],
});
