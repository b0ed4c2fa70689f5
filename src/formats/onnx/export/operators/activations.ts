// Activations, as the operators that ONNX has for them.

import { ops } from "../../../../../autograd";
import type { DimAttrs } from "../../../../../kernels/signatures";
import type { Call, Translation, Translations, Write } from "../call";
import { logSoftmax } from "./doubles";
import { direct, isFloat32, narrowed, numberIn, widened, wideType } from "./shared";

/**
 * An activation whose further inputs are numbers, which `attributes` turns into those of `type`, or
 * refuses. Attributes are `float32`, and so a `float64` activation stays a formula.
 */
function withSettings(
  type: string,
  attributes: (...settings: number[]) => Record<string, number> | false = () => ({}),
): Translation {
  const read = ({ inputs }: Call): Record<string, number> | false => {
    const settings = inputs.slice(1).map(numberIn);
    return settings.every((each) => each !== undefined) && attributes(...settings);
  };
  return {
    when: (call) => isFloat32(call) && read(call) !== false,
    write: (call, graph) => {
      const floats = Object.entries(read(call)).map(([name, float]) => [name, { float }]);
      return graph.add(type, [call.inputs[0]], Object.fromEntries(floats));
    },
  };
}

function alongDim(type: string): Write<DimAttrs> {
  return ({ inputs, attrs }, graph) => graph.add(type, inputs, { axis: attrs.dim });
}

export const activations = {
  relu: ({ inputs: [x] }, graph) => {
    // ONNX Runtime fails as it fuses a Relu of `float64` with a Clip.
    if (x.dtype === "float32") return graph.add("Relu", [x]);
    const zero = graph.scalar(0, wideType(x));
    return narrowed(graph, graph.add("Max", [widened(graph, x), zero]), x);
  },
  relu6: ({ inputs: [x] }, graph) =>
    graph.add("Clip", [x, graph.scalar(0, x.dtype), graph.scalar(6, x.dtype)]),
  silu: { lower: ([x]) => x.mul(x.sigmoid()) },
  // The formulas have the order of steps that runtimes recognise, and fuse again.
  gelu: {
    ...direct("Gelu"),
    when: (call) => isFloat32(call) && call.opset >= 20,
    lower: ([x]) => x.mul(x.div(Math.SQRT2).erf().add(1)).mul(0.5),
  },
  geluTanh: {
    ...direct("Gelu", { approximate: "tanh" }),
    when: (call) => isFloat32(call) && call.opset >= 20,
    lower: ([x]) => {
      const inner = x.add(x.square().mul(x).mul(ops.GELU_CUBIC)).mul(ops.GELU_SCALE);
      return x.mul(0.5).mul(inner.tanh().add(1));
    },
  },
  geluSlope: {
    lower: ([x]) => {
      const density = x
        .square()
        .mul(-0.5)
        .exp()
        .div(Math.sqrt(2 * Math.PI));
      return x.div(Math.SQRT2).erf().add(1).mul(0.5).add(x.mul(density));
    },
  },
  hardswish: {
    ...direct("HardSwish"),
    when: (call) => isFloat32(call) && call.opset >= 14,
    lower: ([x]) => x.mul(x.add(3).clamp(0, 6)).div(6),
  },

  elu: withSettings("Elu", (alpha) => ({ alpha })),
  celu: withSettings("Celu", (alpha) => alpha > 0 && { alpha }),
  selu: withSettings("Selu"),
  leakyRelu: withSettings("LeakyRelu", (alpha) => ({ alpha })),
  hardsigmoid: withSettings("HardSigmoid", () => ({ alpha: 1 / 6, beta: 0.5 })),
  softplus: withSettings("Softplus", (threshold, beta) => threshold >= 20 && beta === 1 && {}),
  softshrink: withSettings("Shrink", (lambd) => ({ lambd, bias: lambd })),
  hardshrink: withSettings("Shrink", (lambd) => lambd >= 0 && { lambd }),
  softsign: withSettings("Softsign"),
  threshold: withSettings("ThresholdedRelu", (alpha, value) => value === 0 && { alpha }),
  prelu: { ...direct("PRelu"), when: isFloat32 },
  mish: {
    when: isFloat32,
    write: ({ inputs: [x], opset }, graph) =>
      opset >= 18
        ? graph.add("Mish", [x])
        : graph.add("Mul", [x, graph.add("Tanh", [graph.add("Softplus", [x])])]),
  },
  logSigmoid: {
    when: isFloat32,
    write: ({ inputs }, graph) =>
      graph.add("Neg", [graph.add("Softplus", [graph.add("Neg", inputs)])]),
  },

  softmax: alongDim("Softmax"),
  // In `float64`, ONNX Runtime takes the logarithm of a softmax that it keeps from being tiny.
  logSoftmax: {
    write: alongDim("LogSoftmax"),
    when: isFloat32,
    lower: ([x], { dim }) => (x.dtype === "float32" ? undefined : logSoftmax(x, dim)),
  },
} satisfies Translations;
