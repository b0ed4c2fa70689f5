// Activation functions. Each keeps the shape of its input.

import {
  apply,
  checkChoice,
  checkOptions,
  checkTensor,
  ops,
  readDim,
  type DimOption,
  type Tensor,
} from "../../autograd";

export interface GeluOptions {
  /** `"tanh"` selects the approximation that GPT-2 uses. Default `"none"`. */
  readonly approximate?: "none" | "tanh";
}

const input = (owner: string, x: Tensor): Tensor => checkTensor(owner, "its input", x);

/** `max(x, 0)`. */
export function relu(x: Tensor): Tensor {
  return input("relu", x).relu();
}

/** The hyperbolic tangent. */
export function tanh(x: Tensor): Tensor {
  return input("tanh", x).tanh();
}

/** `1 / (1 + exp(-x))`. */
export function sigmoid(x: Tensor): Tensor {
  return input("sigmoid", x).sigmoid();
}

/** `x * sigmoid(x)`. */
export function silu(x: Tensor): Tensor {
  return apply(ops.silu, [input("silu", x)]);
}

export function readApproximation(owner: string, options: GeluOptions): "none" | "tanh" {
  const { approximate = "none" } = checkOptions(owner, options, ["approximate"]);
  return checkChoice(owner, "approximate", approximate, ["none", "tanh"]);
}

/** `x * Φ(x)`, where Φ is the normal distribution function. */
export function gelu(x: Tensor, options: GeluOptions = {}): Tensor {
  return apply(readApproximation("gelu", options) === "tanh" ? ops.geluTanh : ops.gelu, [
    input("gelu", x),
  ]);
}

function softmaxDim(owner: string, x: Tensor, dim: DimOption | undefined): number {
  return readDim(owner, dim) ?? ([0, 1, 3].includes(x.ndim) ? 0 : 1);
}

/**
 * `exp(x) / sum(exp(x))` along `dim`. As in PyTorch, that defaults to 0 for a tensor of one or three
 * dimensions, and to 1 otherwise.
 */
export function softmax(x: Tensor, dim?: DimOption): Tensor {
  return input("softmax", x).softmax(softmaxDim("softmax", x, dim));
}

/** `log(softmax(x))` along `dim`, which has the default of {@link softmax}. */
export function logSoftmax(x: Tensor, dim?: DimOption): Tensor {
  return input("logSoftmax", x).logSoftmax(softmaxDim("logSoftmax", x, dim));
}

/** `min(max(x, 0), 6)`. */
export function relu6(x: Tensor): Tensor {
  return input("relu6", x).clamp(0, 6);
}
