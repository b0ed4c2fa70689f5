// Makes a network shorter: scales and shifts go into weights, and activations into Dense layers.

import type { Tensor } from "../../../../autograd";
import { sizeOf } from "../../../../kernels/base/shape";
import type { TypeName } from "../checks/layer-types";
import { changed, channelsOf, countUses, isAffine, layerOf, rewritten } from "./network";
import type { Layer, Weights } from "./network";

/** The weights that multiply each channel of a layer's output, and that are added to it. */
const outputWeights: Partial<Record<TypeName, [scale: string, shift: string]>> = {
  Dense: ["weight", "bias"],
  Conv1D: ["weight", "bias"],
  Conv2D: ["weight", "bias"],
  BatchNorm: ["gamma", "beta"],
  LayerNorm: ["scale", "bias"],
};

const denseActivations = { ReLU: "relu", Sigmoid: "sigmoid", Softmax: "softmax" } as const;

/** A scale and a shift give the same before these as after them. */
const linearTypes = new Set<TypeName>(["Flatten", "AvgPool2D", "GlobalAvgPool2D", "Upsample"]);
/** The same holds for these, if the scale is positive. */
const orderingTypes = new Set<TypeName>(["MaxPool1D", "MaxPool2D"]);

/** `layer` with its output scaled and shifted. */
function followedBy(layer: Layer, { gamma, beta }: Weights): Layer | undefined {
  const names = outputWeights[layer.type];
  if (!names || (layer.type === "Dense" && layer.settings.activation !== "none")) return undefined;
  const [weight, bias] = names.map((name) => layer.weights[name]);
  const scale =
    layer.type === "Dense" ? gamma : gamma.reshape(weight.shape.map((_, i) => (i ? 1 : -1)));
  const weights = { [names[0]]: weight.mul(scale), [names[1]]: bias.mul(gamma).add(beta) };
  return changed(layer, layer.inputs, weights);
}

/** `layer` is `rest * scale + shift`, for each channel. */
interface Split {
  readonly rest: Layer;
  readonly scale: Tensor;
  readonly shift: Tensor;
}

function split(layer: Layer, isUnshared: (layer: Layer) => boolean): Split | undefined {
  const { type, inputs, weights } = layer;
  if (isAffine(layer)) return { rest: inputs[0], scale: weights.gamma, shift: weights.beta };
  const passes = isUnshared(layer) && (linearTypes.has(type) || orderingTypes.has(type));
  const inner = passes && split(inputs[0], isUnshared);
  if (!inner || (orderingTypes.has(type) && !inner.scale.gt(0).all().item())) return undefined;
  const repeats = [channelsOf(layer) / channelsOf(inputs[0])];
  const rest = changed(layer, [inner.rest]);
  return { rest, scale: inner.scale.repeat(repeats), shift: inner.shift.repeat(repeats) };
}

/** A Dense layer or a convolution that takes `rest` in place of its input. */
function precededBy(layer: Layer, { rest, scale, shift }: Split): Layer | undefined {
  const { weight, bias } = layer.weights;
  const plusSums = (terms: Tensor): Tensor => bias.add(terms.to("float64").sum(1).to("float32"));
  if (layer.type === "Dense") {
    const shifted = plusSums(weight.transpose(0, 1).mul(shift));
    return changed(layer, [rest], { weight: weight.mul(scale.unsqueeze(1)), bias: shifted });
  }
  if (layer.type !== "Conv1D" && layer.type !== "Conv2D") return undefined;
  const { padding, kernel, filters, groups = 1 } = layer.settings;
  // The zeros of the padding would be shifted too.
  if (padding === "same" && sizeOf(kernel) > 1 && shift.ne(0).any().item()) return undefined;
  const grouped = weight.reshape([groups, filters / groups, weight.shape[1], -1]);
  const times = (vector: Tensor): Tensor => grouped.mul(vector.reshape([groups, 1, -1, 1]));
  const shifted = plusSums(times(shift).reshape([filters, -1]));
  return changed(layer, [rest], { weight: times(scale).reshape(weight.shape), bias: shifted });
}

/** nnc keeps eight decimals of a weight, so a small scale would cost it most of its digits. */
export function isTiny(scale: Tensor, limit: number): boolean {
  return Boolean(scale.abs().lt(limit).logicalAnd(scale.ne(0)).any().item());
}

function shortened(layer: Layer, isUnshared: (layer: Layer) => boolean): Layer | undefined {
  const [input] = layer.inputs;
  if (!input) return undefined;
  if (isAffine(layer)) {
    const keepsDigits = isAffine(input) || !isTiny(layer.weights.gamma, 1 / 1024);
    return keepsDigits && isUnshared(input) ? followedBy(input, layer.weights) : undefined;
  }
  if (layer.type in denseActivations) {
    const isOpen = input.type === "Dense" && input.settings.activation === "none";
    if (!isOpen || !isUnshared(input)) return undefined;
    const activation = denseActivations[layer.type as keyof typeof denseActivations];
    const operation = { type: "Dense", settings: { ...input.settings, activation } } as const;
    return { ...layerOf(operation, input.inputs, input.weights), origin: input.origin };
  }
  const parts = outputWeights[layer.type] && split(input, isUnshared);
  return parts && !isTiny(parts.scale, 1 / 16) ? precededBy(layer, parts) : undefined;
}

/** The output of a network that computes the same as that of `output`. */
export function folded(output: Layer): Layer {
  const uses = countUses(output);
  return rewritten(output, (layer, original) => {
    const result = shortened(layer, (each) => uses.get(each) === 1) ?? layer;
    uses.set(result, uses.get(original) ?? 0);
    return result;
  });
}
