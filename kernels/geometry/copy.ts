// Every kernel that only moves elements, described as strided copies.

import {
  broadcastStrides,
  collapse,
  sizeOf,
  stridesOf,
  type Shape,
  type Spec,
} from "../base/shape";
import type { BoxAttrs, KernelAttrs } from "../signatures";

/** Where a loop nest starts in a flat array, and how far each of its dimensions moves. */
export interface Walk {
  readonly offset: number;
  readonly strides: readonly number[];
}

/** A loop nest, of at least one dimension, that copies from an input to the output. */
export interface Copy {
  readonly shape: Shape;
  readonly from: Walk;
  readonly to: Walk;
}

/** An optional fill of the output, then one copy from each input, in order. */
export interface CopyPlan {
  readonly fill?: number | bigint;
  readonly copies: readonly Copy[];
}

export type CopyKernel =
  "full" | "clone" | "expand" | "permute" | "slice" | "pad" | "sliceScatter" | "cat";

type Planner<Attrs> = (inputs: readonly Spec[], output: Spec, attrs: Attrs) => CopyPlan;

function whole(shape: Shape): Walk {
  return { offset: 0, strides: stridesOf(shape) };
}

function box(shape: Shape, { starts, steps }: BoxAttrs): Walk {
  const strides = stridesOf(shape);
  return {
    offset: starts.reduce((offset, start, dim) => offset + start * strides[dim], 0),
    strides: strides.map((stride, dim) => stride * steps[dim]),
  };
}

function copy(shape: Shape, from: Walk, to: Walk): Copy {
  const loops = collapse(shape, [from.strides, to.strides]);
  return {
    shape: loops.shape,
    from: { offset: from.offset, strides: loops.strides[0] },
    to: { offset: to.offset, strides: loops.strides[1] },
  };
}

function readAll({ shape }: Spec, from: Walk = whole(shape)): Copy {
  return copy(shape, from, whole(shape));
}

export const copyPlanners: { readonly [Name in CopyKernel]: Planner<KernelAttrs[Name]> } = {
  full: (_inputs, _y, { value }) => ({ fill: value, copies: [] }),
  clone: (_inputs, y) => ({ copies: [readAll(y)] }),
  expand: ([x], y) => ({
    copies: [readAll(y, { offset: 0, strides: broadcastStrides(x.shape, y.shape) })],
  }),
  permute: ([x], y, { dims }) => ({
    copies: [readAll(y, { offset: 0, strides: dims.map((dim) => sizeOf(x.shape, dim + 1)) })],
  }),
  slice: ([x], y, attrs) => ({ copies: [readAll(y, box(x.shape, attrs))] }),
  pad: ([x], y, attrs) => ({
    fill: attrs.value,
    copies: [copy(x.shape, whole(x.shape), box(y.shape, attrs))],
  }),
  sliceScatter: ([, source], y, attrs) => ({
    copies: [readAll(y), copy(source.shape, whole(source.shape), box(y.shape, attrs))],
  }),
  cat: (parts, y, { dim }) => {
    const strides = stridesOf(y.shape);
    let offset = 0;
    const copies = parts.map(({ shape }) => {
      const part = copy(shape, whole(shape), { offset, strides });
      offset += shape[dim] * strides[dim];
      return part;
    });
    return { copies };
  },
};
