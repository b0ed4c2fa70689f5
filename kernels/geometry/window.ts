// Sliding windows, always in two dimensions: a 1-D problem is an image of height 1.

import type { Shape } from "../base/shape";
import type { AvgPoolAttrs, Window } from "../signatures";

/** Tap `t` of output position `o` reads input position `o * stride + t * dilation - pad`. */
export interface Axis {
  readonly input: number;
  readonly output: number;
  readonly taps: number;
  readonly stride: number;
  readonly dilation: number;
  readonly pad: number;
}

/** The input positions that one output position averages, and its factor of the divisor. */
export interface Span {
  readonly start: number;
  readonly end: number;
  readonly divisor: number;
}

const flatAxis: Axis = { input: 1, output: 1, taps: 1, stride: 1, dilation: 1, pad: 0 };

/** The vertical and horizontal axes of a window of `taps` between `[n, c, ...]` arrays. */
export function windowAxes(x: Shape, y: Shape, taps: Shape, window: Window): [Axis, Axis] {
  const axis = (dim: number): Axis => ({
    input: x[dim + 2],
    output: y[dim + 2],
    taps: taps[dim],
    stride: window.stride[dim],
    dilation: window.dilation[dim],
    pad: window.padBefore[dim],
  });
  return taps.length === 1 ? [flatAxis, axis(0)] : [axis(0), axis(1)];
}

function spansAlong(dim: number, input: number, output: number, attrs: AvgPoolAttrs): Span[] {
  return Array.from({ length: output }, (_, position) => {
    if ("outputSize" in attrs) {
      const start = Math.floor((position * input) / output);
      const end = Math.ceil(((position + 1) * input) / output);
      return { start, end, divisor: end - start };
    }
    const first = position * attrs.stride[dim] - attrs.padBefore[dim];
    const last = Math.min(first + attrs.kernelSize[dim], input + attrs.padAfter[dim]);
    const start = Math.min(Math.max(first, 0), input);
    const end = Math.max(Math.min(last, input), start);
    if (attrs.divisorOverride !== undefined) {
      return { start, end, divisor: dim === 0 ? attrs.divisorOverride : 1 };
    }
    return { start, end, divisor: attrs.countIncludePad ? last - first : end - start };
  });
}

/** The span of each output row and column. An average divides by the product of their divisors. */
export function averageSpans(x: Shape, y: Shape, attrs: AvgPoolAttrs): [Span[], Span[]] {
  const along = (dim: number): Span[] => spansAlong(dim, x[dim + 2], y[dim + 2], attrs);
  return x.length === 3 ? [[{ start: 0, end: 1, divisor: 1 }], along(0)] : [along(0), along(1)];
}
