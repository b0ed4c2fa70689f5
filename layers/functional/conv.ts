// Convolution as a function.

import { badArgument, badShape, checkChoice, checkInteger, type Tensor } from "../../autograd";
import type { ConvAttrs } from "../../kernels/signatures";
import { factors, withBias, type BiasOptions } from "./linear";
import { pad, type PaddingMode } from "./pad";
import { perDimension, withBatch, type Size } from "./spatial";
import { convolveAny } from "./volumes";

export interface ConvWindowOptions {
  /** Default 1. */
  readonly stride?: Size;
  /**
   * Added on both sides. `"same"` keeps the size, and needs a stride of 1. So does `"causal"`,
   * which pads only before, so that no output depends on a later input. Default 0.
   */
  readonly padding?: Size | "same" | "causal" | "valid";
  /** The distance between the taps of the kernel. Default 1. */
  readonly dilation?: Size;
  /** Splits the channels into this many independent convolutions. Default 1. */
  readonly groups?: number;
}

/** The bias may come before the options, as in PyTorch, or among them. */
export interface Convolution<Options> {
  (x: Tensor, weight: Tensor, options?: Options & BiasOptions): Tensor;
  (x: Tensor, weight: Tensor, bias: Tensor | null, options?: Options): Tensor;
}

export function convWindow(
  owner: string,
  kernelSize: readonly number[],
  options: ConvWindowOptions,
): ConvAttrs {
  const { padding = 0 } = options;
  const dims = kernelSize.length;
  const stride = perDimension(owner, "stride", options.stride ?? 1, dims, 1);
  const dilation = perDimension(owner, "dilation", options.dilation ?? 1, dims, 1);
  const groups = checkInteger(owner, "groups", options.groups ?? 1, 1);
  if (typeof padding === "string")
    checkChoice(owner, "padding", padding, ["same", "causal", "valid"]);
  if (padding !== "same" && padding !== "causal") {
    const sides = perDimension(owner, "padding", padding === "valid" ? 0 : padding, dims, 0);
    return { stride, dilation, groups, padBefore: sides, padAfter: sides };
  }
  if (stride.some((step) => step > 1))
    throw badArgument(owner, `a stride of 1 for padding "${padding}"`, options.stride);
  const reaches = kernelSize.map((taps, dim) => (taps - 1) * dilation[dim]);
  const padBefore = padding === "causal" ? reaches : reaches.map((reach) => Math.floor(reach / 2));
  const padAfter = reaches.map((reach, dim) => reach - padBefore[dim]);
  return { stride, dilation, groups, padBefore, padAfter };
}

export function convolve(
  dims: number,
  x: Tensor,
  weight: Tensor,
  bias: Tensor | null | undefined,
  options: ConvWindowOptions & { readonly paddingMode?: "zeros" | PaddingMode },
): Tensor {
  const owner = `conv${dims}d`;
  const [, ...parameters] = factors(owner, x, weight, bias);
  if (weight.ndim !== dims + 2) throw badShape(owner, `a weight of ${dims + 2} dimensions`, weight);
  const attrs = {
    ...convWindow(owner, weight.shape.slice(2), options),
    bias: parameters.length === 2,
  };
  const { paddingMode: mode = "zeros" } = options;
  const slide = (batch: Tensor, window: typeof attrs): Tensor =>
    convolveAny(batch, parameters, window);
  return withBatch(owner, dims, x, (batch) => {
    if (mode === "zeros") return slide(batch, attrs);
    const sides = attrs.padBefore.map((before, dim) => [before, attrs.padAfter[dim]]);
    const padded = pad(batch, sides.reverse().flat(), { mode });
    const none = attrs.padBefore.map(() => 0);
    return slide(padded, { ...attrs, padBefore: none, padAfter: none });
  });
}

type Options = ConvWindowOptions & BiasOptions;

function convolutionOf(dims: number): Convolution<ConvWindowOptions> {
  const keys = ["bias", "stride", "padding", "dilation", "groups"] as const;
  // Not an arrow function, whose parameters `strict` does not count.
  return function (x: Tensor, weight: Tensor, bias?: Tensor | null | Options, options?: Options) {
    const given = withBias<Options>(`conv${dims}d`, keys, bias, options);
    return convolve(dims, x, weight, given.bias, given);
  };
}

/** Convolves `[batch, in, length]` with a weight `[out, in / groups, taps]`, giving `[batch, out, length']`. */
export const conv1d = /* @__PURE__ */ convolutionOf(1);

/**
 * Convolves `[batch, in, height, width]` with a weight `[out, in / groups, rows, columns]`, giving
 * `[batch, out, height', width']`.
 */
export const conv2d = /* @__PURE__ */ convolutionOf(2);

/** Like {@link conv2d}, for `[batch, in, depth, height, width]` and a weight of five dimensions. */
export const conv3d = /* @__PURE__ */ convolutionOf(3);
