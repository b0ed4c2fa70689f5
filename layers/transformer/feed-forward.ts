// The part of a transformer that works on each token alone.

import {
  badShape,
  checkBoolean,
  checkChoice,
  checkInteger,
  checkNumber,
  checkOptions,
  checkTensor,
  type Tensor,
} from "../../autograd";
import { gelu, relu, sigmoid, silu } from "../functional/activations";
import { dropout } from "../functional/dropout";
import { Linear, type LinearOptions } from "../basic/linear";
import { Module, type Layer } from "../module";
import { useSnakeCase } from "../snake-case";
import { readFloatType } from "../utils/settings";

const activations = { relu, gelu, silu, sigmoid };

/** The name of a function, a function, or a layer such as `new nn.PReLU()`. */
export type Activation = keyof typeof activations | ((x: Tensor) => Tensor) | Layer;

export function checkActivation(owner: string, activation: Activation): Activation {
  if (typeof activation === "function" || activation instanceof Module) return activation;
  const names = Object.keys(activations) as (keyof typeof activations)[];
  return checkChoice(owner, "activation", activation, names);
}

export function activate(activation: Activation, x: Tensor): Tensor {
  if (activation instanceof Module) return activation.forward(x);
  return typeof activation === "string" ? activations[activation](x) : activation(x);
}

export interface FeedForwardOptions extends LinearOptions {
  /** Default `"gelu"`. */
  readonly activation?: Activation;
  /** Makes it a gated unit: SwiGLU with `"silu"`, GeGLU with `"gelu"`. Default `false`. */
  readonly gated?: boolean;
  /** The probability of dropping a hidden feature in training. Default 0. */
  readonly dropout?: number;
}

const owner = "FeedForward";

/**
 * `down(activation(up(x)))` or, if it is gated, `down(activation(gate(x)) * up(x))`. The shape
 * `[..., dim]` stays.
 */
export class FeedForward extends Module {
  gateProj: Linear | null;
  upProj: Linear;
  downProj: Linear;
  activation: Activation;
  dropout: number;

  constructor(
    readonly dim: number,
    readonly hiddenDim: number,
    options: FeedForwardOptions = {},
  ) {
    super();
    checkOptions(owner, options, ["activation", "gated", "dropout", "bias", "dtype"]);
    checkInteger(owner, "dim", dim, 1);
    checkInteger(owner, "hiddenDim", hiddenDim, 1);
    this.activation = checkActivation(owner, options.activation ?? "gelu");
    this.dropout = checkNumber(owner, "dropout", options.dropout ?? 0, 0, 1);
    const gated = checkBoolean(owner, "gated", options.gated ?? false);
    const bias = checkBoolean(owner, "bias", options.bias ?? true);
    const settings = { bias, dtype: readFloatType(owner, options) };
    this.gateProj = gated ? new Linear(dim, hiddenDim, settings) : null;
    this.upProj = new Linear(dim, hiddenDim, settings);
    this.downProj = new Linear(hiddenDim, dim, settings);
    useSnakeCase(this);
  }

  forward(x: Tensor): Tensor {
    if (checkTensor(owner, "its input", x).shape.at(-1) !== this.dim) {
      throw badShape(owner, `a shape [..., ${this.dim}]`, x);
    }
    const { gateProj, activation, training } = this;
    const up = this.upProj.forward(x);
    const hidden = gateProj
      ? activate(activation, gateProj.forward(x)).mul(up)
      : activate(activation, up);
    return this.downProj.forward(dropout(hidden, { p: this.dropout, training }));
  }
}
