// Convolution and pooling, over one or two spatial dimensions.

import { formatShape, sameShape, sizeOf, type Shape, type Spec } from "../../kernels/base/shape";
import type {
  AvgPoolAttrs,
  ConvAttrs,
  KernelAttrs,
  PoolAttrs,
  Window,
} from "../../kernels/signatures";
import { badShape, commonFloat } from "../arguments/checks";
import { signature, type Axes, type WindowAxis } from "../axes";
import { apply } from "../dispatch";
import { defineOp, type Op } from "../op";
import type { Tensor } from "../tensor";
import { checkEpilogue, epilogueGradients, productAxes, withoutActivation } from "./epilogue";
import { scatterSum } from "./indexing";
import type { ShapeAttrs } from "./layout";

function checkImage(name: string, x: Spec, spatialDims: number): void {
  if (x.shape.length === spatialDims + 2 && sizeOf(x.shape, 2) > 0) return;
  throw badShape(
    name,
    `a shape [batch, channels, ${spatialDims === 1 ? "length" : "height, width"}]`,
    x,
  );
}

/** How many positions a window of `taps` takes along each spatial dimension of `x`. */
function slide(name: string, x: Spec, taps: Shape, window: Window, ceilMode = false): number[] {
  checkImage(name, x, taps.length);
  const extents = taps.map((count, dim) => (count - 1) * window.dilation[dim] + 1);
  return extents.map((extent, dim) => {
    const stride = window.stride[dim];
    const end = x.shape[dim + 2] + window.padBefore[dim];
    const room = end + window.padAfter[dim] - extent;
    let positions = (ceilMode ? Math.ceil : Math.floor)(room / stride) + 1;
    // As in PyTorch, rounding up may not start a window in the padding after the input.
    if (ceilMode && (positions - 1) * stride >= end) positions--;
    if (positions >= 1) return positions;
    throw badShape(name, `an input that, with padding, covers its ${extents.join("x")} window`, x);
  });
}

/** The spatial axes, under the labels "u" and "v". */
function windows(taps: Shape, window: Window, fill?: number): Record<string, WindowAxis<Window>> {
  const [u, v] = taps.map((count, dim): WindowAxis<Window> => {
    const { stride, dilation, padBefore, padAfter } = window;
    const unpadded = { padBefore: padBefore.with(dim, 0), padAfter: padAfter.with(dim, 0) };
    const spacing = { stride: stride[dim], dilation: dilation[dim], before: padBefore[dim] };
    return { kind: "window", taps: count, ...spacing, fill, unpadded };
  });
  return { u, v };
}

function convShape(name: string, x: Spec, weight: Spec, attrs: ConvAttrs): Shape {
  const [outChannels, groupChannels, ...taps] = weight.shape;
  if (taps.length !== attrs.stride.length || outChannels % attrs.groups !== 0 || taps.includes(0)) {
    const kernel = attrs.stride.length === 1 ? "length" : "height, width";
    throw badShape(
      name,
      `a weight [out, in / groups, ${kernel}] for ${attrs.groups} groups`,
      weight,
    );
  }
  const positions = slide(name, x, taps, attrs);
  const inChannels = groupChannels * attrs.groups;
  if (x.shape[1] !== inChannels) throw badShape(name, `${inChannels} input channels`, x);
  return [x.shape[0], outChannels, ...positions];
}

function checkGradient(name: string, dy: Spec, shape: Shape): void {
  if (!sameShape(dy.shape, shape)) throw badShape(name, `the shape ${formatShape(shape)}`, dy);
}

function windowOf({ stride, dilation, padBefore, padAfter, groups }: ConvAttrs): ConvAttrs {
  return { stride, dilation, padBefore, padAfter, groups };
}

// The three convolution operators are linear in each input, and each other's gradients.
const forward = (x: Tensor, weight: Tensor, attrs: ConvAttrs): Tensor =>
  apply(conv, [x, weight], windowOf(attrs));
const towardsInput = (dy: Tensor, weight: Tensor, { shape }: Spec, attrs: ConvAttrs): Tensor =>
  apply(convGradInput, [dy, weight], { ...windowOf(attrs), shape });
const towardsWeight = (dy: Tensor, x: Tensor, { shape }: Spec, attrs: ConvAttrs): Tensor =>
  apply(convGradWeight, [dy, x], { ...windowOf(attrs), shape });

export const conv: Op<KernelAttrs["conv"]> = defineOp("conv", {
  infer: (inputs, attrs, name) => {
    const owner = `${name}${attrs.stride.length}d`;
    const shape = convShape(owner, inputs[0], inputs[1], attrs);
    checkEpilogue(owner, inputs, attrs, shape, 1);
    return { shape, dtype: commonFloat(owner, inputs) };
  },
  axes: ([, [, , ...taps]], attrs) => {
    const [out, spatial] = [attrs.groups === 1 ? "o" : "_", "uv".slice(0, taps.length)];
    const text = productAxes(attrs, `n_${spatial}, o*`, `no${spatial}`).replaceAll("o", out);
    return signature(text, windows(taps, attrs, 0));
  },
  aliasing: "none",
  grad: (g, [x, weight], _outputs, attrs) => [
    () => towardsInput(g, weight, x, attrs),
    () => towardsWeight(g, x, weight, attrs),
    ...epilogueGradients(g, attrs, 1),
  ],
  decompose: (inputs, attrs) => withoutActivation(conv, inputs, attrs),
});

export const convGradInput: Op<ConvAttrs & ShapeAttrs> = defineOp("convGradInput", {
  infer: ([dy, weight], attrs, name) => {
    const x = { shape: attrs.shape, dtype: commonFloat(name, [dy, weight]) };
    checkGradient(name, dy, convShape(name, x, weight, attrs));
    return x;
  },
  axes: () => "n* -> n*",
  aliasing: "none",
  grad: (g, [dy, weight], _outputs, attrs) => [
    () => forward(g, weight, attrs),
    () => towardsWeight(dy, g, weight, attrs),
  ],
});

export const convGradWeight: Op<ConvAttrs & ShapeAttrs> = defineOp("convGradWeight", {
  infer: ([dy, x], attrs, name) => {
    const weight = { shape: attrs.shape, dtype: commonFloat(name, [dy, x]) };
    checkGradient(name, dy, convShape(name, x, weight, attrs));
    return weight;
  },
  axes: () => "* -> *",
  aliasing: "none",
  grad: (g, [dy, x], _outputs, attrs) => [
    () => forward(x, g, attrs),
    () => towardsInput(dy, g, x, attrs),
  ],
});

function poolShape(name: string, x: Spec, attrs: AvgPoolAttrs | PoolAttrs): Shape {
  const adaptive = "outputSize" in attrs;
  const owner = `${name}${(adaptive ? attrs.outputSize : attrs.kernelSize).length}d`;
  if (adaptive) checkImage(owner, x, attrs.outputSize.length);
  const size = adaptive
    ? attrs.outputSize
    : slide(owner, x, attrs.kernelSize, attrs, attrs.ceilMode);
  return [x.shape[0], x.shape[1], ...size];
}

function poolAxes(attrs: PoolAttrs, fill: number | undefined): Axes<Window> {
  const image = "ncuv".slice(0, 2 + attrs.kernelSize.length);
  return signature(`${image} -> ${image}, nc*`, windows(attrs.kernelSize, attrs, fill));
}

export const maxPool = defineOp<KernelAttrs["maxPool"]>("maxPool", {
  infer: ([x], attrs, name) => {
    const shape = poolShape(name, x, attrs);
    return [
      { shape, dtype: x.dtype },
      { shape, dtype: "int32" },
    ];
  },
  axes: (_inputs, attrs) => poolAxes(attrs, -Infinity),
  aliasing: "none",
  reads: "outputs",
  grad: (g, [{ shape }], [, index]) => [
    () => {
      const attrs = { dim: 2, size: sizeOf(shape, 2) };
      return apply(scatterSum, [g.flatten(2), index.flatten(2)], attrs).reshape(shape);
    },
  ],
});

export const avgPool: Op<AvgPoolAttrs> = defineOp("avgPool", {
  infer: ([x], attrs, name) => ({
    shape: poolShape(name, x, attrs),
    dtype: commonFloat(name, [x]),
  }),
  axes: (_inputs, attrs) =>
    "outputSize" in attrs ? "nc* -> nc*" : poolAxes(attrs, attrs.countIncludePad ? 0 : undefined),
  aliasing: "none",
  reads: "shapes",
  grad: (g, [{ shape }], _outputs, attrs) => [() => apply(avgPoolGrad, [g], { ...attrs, shape })],
});

export const avgPoolGrad: Op<AvgPoolAttrs & ShapeAttrs> = defineOp("avgPoolGrad", {
  infer: ([dy], attrs, name) => {
    const x = { shape: attrs.shape, dtype: commonFloat(name, [dy]) };
    checkGradient(name, dy, poolShape(name, x, attrs));
    return x;
  },
  axes: () => "nc* -> nc*",
  aliasing: "none",
  reads: "shapes",
  grad: (g, _inputs, _outputs, attrs) => [() => apply(avgPool, [g], attrs)],
});
