// The affine map of a fully connected layer.

import {
  apply,
  badArgument,
  checkOptions,
  checkOptionsLast,
  checkTensor,
  isPlainObject,
  ops,
  type Tensor,
} from "../../autograd";

export interface BiasOptions {
  /** A value for each output feature or channel. */
  readonly bias?: Tensor | null;
}

/** The options of a function whose bias may come before them, as in PyTorch, or among them. */
export function withBias<Options extends BiasOptions>(
  owner: string,
  keys: readonly (keyof Options & string)[],
  bias: Tensor | null | Options | undefined,
  options?: Options,
): Options {
  if (isPlainObject(bias)) {
    checkOptionsLast(owner, options);
    return checkOptions(owner, bias as Options, keys);
  }
  const given = checkOptions(owner, options ?? ({} as Options), keys);
  if (bias && given.bias !== undefined) throw badArgument(owner, "one bias", [bias, given.bias]);
  return { ...given, bias: bias ?? given.bias };
}

/** The inputs of a product, with the bias if there is one. */
export function factors(
  owner: string,
  x: Tensor,
  weight: Tensor,
  bias: Tensor | null | undefined,
): Tensor[] {
  const inputs = [checkTensor(owner, "its input", x), checkTensor(owner, "the weight", weight)];
  return bias === null || bias === undefined
    ? inputs
    : [...inputs, checkTensor(owner, "the bias", bias)];
}

/**
 * `x Wᵀ + b`, from `[..., in]` to `[..., out]`, with a weight `[out, in]` and a bias `[out]` or of one
 * value. A weight `[in]` gives `[...]`.
 */
export function linear(x: Tensor, weight: Tensor, bias?: Tensor | null | BiasOptions): Tensor {
  const inputs = factors("linear", x, weight, withBias<BiasOptions>("linear", ["bias"], bias).bias);
  if (weight.ndim === 1) return linear(x, weight.unsqueeze(0), inputs[2]).squeeze(-1);
  if (inputs[2]?.numel() === 1 && inputs[2].ndim < 2 && weight.ndim === 2) {
    inputs[2] = inputs[2].expand([weight.shape[0]]);
  }
  return apply(ops.linear, inputs, { bias: inputs.length === 3 });
}
