// Convolutions, and transposed ones.

import type { ConvAttrs, Window } from "../../../../../kernels/signatures";
import { translation, type Call, type Translations } from "../call";
import { fixed, isFixed, zip } from "../sizes";
import type { Attributes } from "../writer";
import { convolution } from "./gathered";
import { isFloat32 } from "./shared";

export function windowAttributes({ stride, dilation, padBefore, padAfter }: Window): Attributes {
  return {
    strides: stride,
    dilations: dilation.some((step) => step > 1) ? dilation : undefined,
    pads: [...padBefore, ...padAfter],
  };
}

export function convAttributes({ inputs: [, weight], attrs }: Call<ConvAttrs>): Attributes {
  const taps = weight.dims.slice(2);
  const kernel = taps.every(isFixed) ? taps.map(([count]) => count) : undefined;
  return { ...windowAttributes(attrs), group: attrs.groups, kernel_shape: kernel };
}

/** How much longer the output of a transposed convolution is than the least that it could be. */
function outputPadding({ inputs: [x, weight], outputs: [y], attrs }: Call<ConvAttrs>): number[] {
  return attrs.stride.map((stride, i) => {
    const [from, taps, to] = [x, weight, y].map(({ dims }) => dims[i + 2]);
    const padding = attrs.padBefore[i] + attrs.padAfter[i];
    const extra = zip([from, taps, to], (n, k, length) => {
      return length + padding - (n - 1) * stride - (k - 1) * attrs.dilation[i] - 1;
    });
    return fixed("the output padding", extra);
  });
}

/** ONNX takes the settings as constants, and ONNX Runtime convolves only `float32`. */
function isPlain(call: Call<ConvAttrs>): boolean {
  const settings = call.traced.map(({ stride, dilation, padBefore, padAfter, groups }) =>
    [stride, dilation, padBefore, padAfter, groups].join(),
  );
  return isFloat32(call) && new Set(settings).size === 1;
}

const convTranspose = translation<ConvAttrs>({
  when: (call) =>
    !isPlain(call) || outputPadding(call).every((extra, i) => extra < call.attrs.stride[i]),
  write: (call, graph) =>
    isPlain(call)
      ? graph.add("ConvTranspose", call.inputs, {
          ...convAttributes(call),
          output_padding: outputPadding(call),
        })
      : convolution(graph, call, true),
});

export const convolutions = {
  conv: (call, graph) =>
    isPlain(call)
      ? graph.add("Conv", call.inputs, convAttributes(call))
      : convolution(graph, call, false),
  convTranspose,
  convGradInput: { write: convTranspose.write },
} satisfies Translations;
