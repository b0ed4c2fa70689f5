// NNL layers as an exporter puts them together. A layer never changes, and holds its inputs.

import { ones, zeros, type Tensor } from "../../../../autograd";
import { sizeOf, type Shape } from "../../../../kernels/base/shape";
import { inputsFirst } from "../../../../layers/definition/order";
import { rulesOf, type ConvSettings, type Operation } from "../checks/layer-types";
import type { SettingsOf, TypeName } from "../checks/layer-types";

/** Why a node has no place in a file. The message follows the node's name. */
export class Refusal extends Error {}

export type Weights = Readonly<Record<string, Tensor>>;

export type Layer = Operation & {
  readonly inputs: readonly Layer[];
  readonly shape: Shape;
  /** By their names and in their layouts in a file. */
  readonly weights: Weights;
  /** The path of the module, or the name of the ONNX node, that it comes from. */
  origin?: string;
};

export function layerOf(op: Operation, inputs: readonly Layer[], weights: Weights = {}): Layer {
  const shapes = inputs.map(({ shape }) => shape);
  return { ...op, inputs, weights, shape: rulesOf(op.type).shape(shapes, op.settings) };
}

export type PlainType = {
  [Type in TypeName]: keyof SettingsOf<Type> extends never ? Type : never;
}[TypeName];

/** A layer without parameters. */
export function plain(type: PlainType, ...inputs: Layer[]): Layer {
  return layerOf({ type, settings: {} } as Operation, inputs);
}

export function channelsOf({ shape }: Layer): number {
  return shape[shape.length - 1];
}

/** The height, width and channels. A sequence is one row, and a vector one pixel. */
export function planeOf(shape: Shape): [height: number, width: number, channels: number] {
  return [sizeOf(shape.slice(0, -2)), shape.at(-2) ?? 1, shape.at(-1) ?? 1];
}

/** Asks for `[height, width, channels]`. The export then starts again with such an input. */
export function checkImage(x: Layer): Layer {
  if (x.shape.length === 3) return x;
  throw new Refusal("NNL has this only for images");
}

export function flattened(x: Layer): Layer {
  return x.shape.length === 1 ? x : plain("Flatten", x);
}

/** `weight` is `[features, units]`, for the features of `x` in the order in which they are stored. */
export function dense(x: Layer, weight: Tensor, bias = zeros([weight.shape[1]])): Layer {
  const settings = { units: weight.shape[1], activation: "none" } as const;
  return layerOf({ type: "Dense", settings }, [flattened(x)], { weight, bias });
}

/** `weight` is `[filters, channels / groups, height, width]`, also for a sequence. */
export function convolved(
  x: Layer,
  weight: Tensor,
  bias = zeros([weight.shape[0]]),
  options: Partial<Pick<ConvSettings, "stride" | "padding" | "groups">> = {},
): Layer {
  const { stride = 1, padding = "valid", groups = 1 } = options;
  const [filters, , ...kernel] = weight.shape;
  if (x.shape.length === 2 && groups === 1 && kernel[0] === 1) {
    const settings = { filters, kernel: kernel.slice(1), stride, padding };
    return layerOf({ type: "Conv1D", settings }, [x], { weight: weight.squeeze(2), bias });
  }
  const settings = { filters, kernel, stride, padding, groups };
  return layerOf({ type: "Conv2D", settings }, [checkImage(x)], { weight, bias });
}

/** Multiplies the channels of each pixel by `weight`, which is `[channels, outputs]`. */
export function mixed(x: Layer, weight: Tensor, bias?: Tensor): Layer {
  if (x.shape.length === 1) return dense(x, weight, bias);
  return convolved(x, weight.transpose(0, 1).unsqueeze(2).unsqueeze(3), bias);
}

/** `x * scale + shift` for each channel, as a BatchNorm that does not normalise. */
export function affine(x: Layer, scale: Tensor, shift: Tensor): Layer {
  const shape = [channelsOf(x)];
  return layerOf({ type: "BatchNorm", settings: { epsilon: 0 } }, [x], {
    gamma: scale.expand(shape),
    beta: shift.expand(shape),
    running_mean: zeros(shape),
    running_var: ones(shape),
  });
}

export function isAffine({ type, settings, weights }: Layer): boolean {
  if (type !== "BatchNorm" || settings.epsilon !== 0) return false;
  return Boolean(weights.running_mean.eq(0).logicalAnd(weights.running_var.eq(1)).all().item());
}

/** `output` and the layers that it needs, each after its inputs, but for those that are `known`. */
export function layersUpTo(output: Layer, known = (_layer: Layer): boolean => false): Layer[] {
  const unknown = (layers: readonly Layer[]): Layer[] => layers.filter((layer) => !known(layer));
  return inputsFirst(unknown([output]), ({ inputs }) => unknown(inputs));
}

export function countUses(output: Layer): Map<Layer, number> {
  const uses = new Map<Layer, number>();
  for (const input of layersUpTo(output).flatMap(({ inputs }) => inputs)) {
    uses.set(input, (uses.get(input) ?? 0) + 1);
  }
  return uses;
}

/** `layer` on other inputs of the same shapes, and with some other weights. */
export function changed(layer: Layer, inputs: readonly Layer[], weights: Weights = {}): Layer {
  return { ...layer, inputs, weights: { ...layer.weights, ...weights } };
}

/** Replaces each layer in turn. `replace` gets it with the inputs that are replaced already. */
export function rewritten(output: Layer, replace: (layer: Layer, original: Layer) => Layer): Layer {
  const replaced = new Map<Layer, Layer>();
  for (const layer of layersUpTo(output)) {
    const inputs = layer.inputs.map((input) => replaced.get(input) as Layer);
    replaced.set(layer, replace(changed(layer, inputs), layer));
  }
  return replaced.get(output) as Layer;
}

const images = new WeakMap<Layer, Layer>();

/** The image that `x` is the flattening of, or else `x`. */
export function unflattened(x: Layer): Layer {
  return x.type === "Flatten" ? x.inputs[0] : x;
}

function asOnePixel(layer: Layer): Layer {
  const { type, inputs, weights } = layer;
  if (type === "Input") return checkImage(layer);
  if (type === "Flatten") return checkImage(inputs[0]);
  if (type === "GlobalAvgPool2D") {
    const settings = { kernel: inputs[0].shape.slice(0, 2), stride: null };
    return layerOf({ type: "AvgPool2D", settings }, inputs);
  }
  const sources = inputs.map((input) => images.get(input) as Layer);
  if (type === "Dense") {
    const weight = weights.weight.reshape([...sources[0].shape, -1]).permute([3, 2, 0, 1]);
    return convolved(sources[0], weight, weights.bias);
  }
  if (sources.every((source) => sizeOf(source.shape) === channelsOf(source))) {
    return layerOf(layer, sources, weights);
  }
  throw new Refusal("its input was flattened, and NNL cannot make an image of it again");
}

/**
 * A vector as an image of one pixel. No layer does that, so the layers since the last image are
 * made again: global pooling as pooling, and Dense as a convolution.
 */
export function lifted(vector: Layer): Layer {
  for (const layer of layersUpTo(vector, (each) => each.shape.length > 1 || images.has(each))) {
    images.set(layer, Object.assign(asOnePixel(layer), { origin: layer.origin }));
  }
  return images.get(vector) as Layer;
}
