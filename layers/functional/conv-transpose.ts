// Transposed convolution, which is the gradient of a convolution for its input.

import { badArgument, badShape, commonFloat, marked, ops, type Tensor } from "../../autograd";
import { sameShape } from "../../kernels/base/shape";
import type { ConvAttrs } from "../../kernels/signatures";
import { convWindow, type Convolution, type ConvWindowOptions } from "./conv";
import { factors, withBias, type BiasOptions } from "./linear";
import { pad } from "./pad";
import { perDimension, withBatch, type Size } from "./spatial";
import { spreadAny } from "./volumes";

export interface TransposedWindowOptions extends ConvWindowOptions {
  /** Cut from both sides of the output. Default 0. */
  readonly padding?: Size;
  /** Added to the end of the output; less than the stride or the dilation. Default 0. */
  readonly outputPadding?: Size;
}

type Options = TransposedWindowOptions & BiasOptions;

export type TransposedWindow = ConvAttrs & { readonly outputPadding: readonly number[] };

export const transposedKeys = [
  "stride",
  "padding",
  "outputPadding",
  "groups",
  "dilation",
  "bias",
] as const;

export function transposedWindow(
  owner: string,
  kernelSize: readonly number[],
  options: TransposedWindowOptions,
): TransposedWindow {
  const dims = kernelSize.length;
  const padding = perDimension(owner, "padding", options.padding ?? 0, dims, 0);
  const attrs = convWindow(owner, kernelSize, { ...options, padding });
  const outputPadding = perDimension(owner, "outputPadding", options.outputPadding ?? 0, dims, 0);
  if (
    outputPadding.some((extra, dim) => extra >= Math.max(attrs.stride[dim], attrs.dilation[dim]))
  ) {
    throw badArgument(
      owner,
      "an outputPadding below the stride or the dilation",
      options.outputPadding,
    );
  }
  return { ...attrs, outputPadding };
}

/** The spatial size of the output, before any `outputPadding`. */
export function smallestOutput(x: Tensor, weight: Tensor, attrs: ConvAttrs): number[] {
  return x.shape.slice(-attrs.stride.length).map((size, dim) => {
    const reach = (weight.shape[dim + 2] - 1) * attrs.dilation[dim];
    return (size - 1) * attrs.stride[dim] + reach + 1 - 2 * attrs.padBefore[dim];
  });
}

export function convolveTransposed(
  x: Tensor,
  weight: Tensor,
  bias: Tensor | null | undefined,
  { outputPadding, ...attrs }: TransposedWindow,
): Tensor {
  const owner = `convTranspose${outputPadding.length}d`;
  commonFloat(owner, factors(owner, x, weight, bias));
  const [inChannels, groupChannels] = weight.shape;
  const channels = groupChannels * attrs.groups;
  if (inChannels % attrs.groups !== 0 || weight.numel() === 0) {
    throw badShape(owner, `a weight [in, out / groups, ...] for ${attrs.groups} groups`, weight);
  }
  if (bias && !sameShape(bias.shape, [channels]))
    throw badShape(owner, `a bias [${channels}]`, bias);
  return withBatch(owner, outputPadding.length, x, (batch) => {
    if (batch.shape[1] !== inChannels) throw badShape(owner, `${inChannels} input channels`, x);
    const size = smallestOutput(x, weight, attrs).map((least, dim) => least + outputPadding[dim]);
    if ([...size, ...batch.shape.slice(2)].some((length) => length < 1)) {
      throw badShape(owner, "an input large enough to leave an output after padding", x);
    }
    // An output that is longer by a whole stride belongs to an input that is longer by one.
    const more = outputPadding.map((extra, dim) => Math.floor(extra / attrs.stride[dim]));
    const parameters = bias ? [weight, bias] : [weight];
    return marked("convTranspose", [batch, ...parameters], attrs, () => {
      const input = more.some(Boolean)
        ? pad(
            batch,
            more.reverse().flatMap((end) => [0, end]),
          )
        : batch;
      const shape = [batch.shape[0], channels, ...size];
      const y = spreadAny(input, weight, attrs, shape);
      return bias ? y.add(ops.perChannel(bias, y)) : y;
    });
  });
}

function convolutionOf(dims: number): Convolution<TransposedWindowOptions> {
  const owner = `convTranspose${dims}d`;
  return function (x: Tensor, weight: Tensor, bias?: Tensor | null | Options, options?: Options) {
    const given = withBias<Options>(owner, transposedKeys, bias, options);
    factors(owner, x, weight, given.bias);
    if (weight.ndim !== dims + 2)
      throw badShape(owner, `a weight of ${dims + 2} dimensions`, weight);
    const window = transposedWindow(owner, weight.shape.slice(2), given);
    return convolveTransposed(x, weight, given.bias, window);
  };
}

/**
 * Spreads `[batch, in, length]` by a weight `[in, out / groups, taps]`, giving
 * `[batch, out, length']`.
 */
export const convTranspose1d = /* @__PURE__ */ convolutionOf(1);

/**
 * Spreads `[batch, in, height, width]` by a weight `[in, out / groups, rows, columns]`, giving
 * `[batch, out, height', width']`.
 */
export const convTranspose2d = /* @__PURE__ */ convolutionOf(2);

/** Like {@link convTranspose2d}, for `[batch, in, depth, height, width]`. */
export const convTranspose3d = /* @__PURE__ */ convolutionOf(3);
