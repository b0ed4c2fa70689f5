// Arithmetic on the shapes of contiguous, row-major arrays.

import { bytesPerElement, type DType } from "./dtype";

/** The size of each dimension, outermost first. A scalar has the shape `[]`. */
export type Shape = readonly number[];

/** What is known of an array before it has values. */
export interface Spec {
  readonly shape: Shape;
  readonly dtype: DType;
}

/** The number of elements in dimensions `start` up to `end`, by default in all of them. */
export function sizeOf(shape: Shape, start = 0, end = shape.length): number {
  let size = 1;
  for (let dim = start; dim < end; dim++) size *= shape[dim];
  return size;
}

export function sameSpec(a: Spec, b: Spec): boolean {
  return a.dtype === b.dtype && sameShape(a.shape, b.shape);
}

export function byteSizeOf({ shape, dtype }: Spec): number {
  return sizeOf(shape) * bytesPerElement(dtype);
}

export function formatSpec({ shape, dtype }: Spec): string {
  return dtype + formatShape(shape);
}

export function sameShape(a: Shape, b: Shape): boolean {
  if (a === b) return true;
  if (a.length !== b.length) return false;
  for (let dim = 0; dim < a.length; dim++) if (a[dim] !== b[dim]) return false;
  return true;
}

export function formatShape(shape: Shape): string {
  return `[${shape.join(", ")}]`;
}

/** How many elements apart the neighbours along each dimension lie. */
export function stridesOf(shape: Shape): number[] {
  return shape.map((_, dim) => sizeOf(shape, dim + 1));
}

/** The strides that read an array of `shape` as though it were broadcast to `target`. */
export function broadcastStrides(shape: Shape, target: Shape): number[] {
  const missing = target.length - shape.length;
  return target.map((_, dim) =>
    dim < missing || shape[dim - missing] === 1 ? 0 : sizeOf(shape, dim - missing + 1),
  );
}

/** Sees `shape` as `[outer, length, inner]`, with `dim` in the middle. */
export function splitAt(shape: Shape, dim: number): [outer: number, length: number, inner: number] {
  return [sizeOf(shape, 0, dim), shape[dim], sizeOf(shape, dim + 1)];
}

/**
 * The shortest loop nest that visits the same elements: dimensions of size 1 go, and neighbours
 * merge where every list of strides allows it. At least one dimension remains.
 */
export function collapse(
  shape: Shape,
  strides: readonly (readonly number[])[],
): { shape: number[]; strides: number[][] } {
  const sizes: number[] = [];
  const merged = strides.map((): number[] => []);
  shape.forEach((size, dim) => {
    if (size === 1) return;
    const last = sizes.length - 1;
    if (last >= 0 && strides.every((list, i) => merged[i][last] === list[dim] * size)) {
      sizes[last] *= size;
      strides.forEach((list, i) => (merged[i][last] = list[dim]));
    } else {
      sizes.push(size);
      strides.forEach((list, i) => merged[i].push(list[dim]));
    }
  });
  if (sizes.length === 0) return { shape: [1], strides: strides.map(() => [0]) };
  return { shape: sizes, strides: merged };
}
