// The fully connected layer.

import {
  badShape,
  checkFlags,
  checkInteger,
  checkOptions,
  checkTensor,
  untraced,
  type Tensor,
} from "../../autograd";
import { linear } from "../functional/linear";
import { Module } from "../module";
import { LazyParameter, type Parameter } from "../parameter";
import {
  fanInUniform,
  formatArguments,
  readFloatType,
  type DTypeOptions,
  type FloatDType,
} from "../utils/settings";

export interface LinearOptions extends DTypeOptions {
  /** Default `true`. */
  readonly bias?: boolean;
}

/** `y = x Wᵀ + b`, from `[..., inFeatures]` to `[..., outFeatures]`. */
export class Linear extends Module {
  /** `[outFeatures, inFeatures]` */
  weight: Parameter;
  /** `[outFeatures]` */
  bias: Parameter | null;

  constructor(
    inFeatures: number,
    readonly outFeatures: number,
    options: LinearOptions = {},
  ) {
    super();
    const { bias = true } = checkOptions(new.target.name, options, ["bias", "dtype"]);
    checkFlags(new.target.name, options, "bias");
    checkInteger(new.target.name, "inFeatures", inFeatures, 0);
    checkInteger(new.target.name, "outFeatures", outFeatures, 0);
    const dtype = readFloatType(new.target.name, options);
    this.weight = fanInUniform([outFeatures, inFeatures], inFeatures, dtype);
    this.bias = bias ? fanInUniform([outFeatures], inFeatures, dtype) : null;
  }

  get inFeatures(): number {
    return this.weight.shape[1];
  }

  forward(x: Tensor): Tensor {
    return linear(x, this.weight, this.bias);
  }

  /** @internal */
  protected override describeSettings(): string {
    return formatArguments([this.inFeatures, this.outFeatures], this.bias ? {} : { bias: false });
  }
}

/**
 * A {@link Linear} that takes `inFeatures` from its first input, or from a state dict. Its parameters
 * stay the same objects, so an optimizer may be made before that.
 */
export class LazyLinear extends Linear {
  constructor(outFeatures: number, options: LinearOptions = {}) {
    super(0, checkInteger("LazyLinear", "outFeatures", outFeatures, 1), options);
    this.weight = new LazyParameter(this.weight);
    this.bias &&= new LazyParameter(this.bias);
  }

  override forward(x: Tensor): Tensor {
    for (const parameter of [this.weight, this.bias]) {
      if (!(parameter instanceof LazyParameter && parameter.isPending)) continue;
      const fanIn = checkTensor("LazyLinear", "its input", x).shape.at(-1);
      if (!fanIn) throw badShape("LazyLinear", "at least one input feature", x);
      const shape = parameter.shape.map((size) => size || fanIn);
      untraced(() =>
        parameter.materialize(fanInUniform(shape, fanIn, parameter.dtype as FloatDType)),
      );
    }
    return super.forward(x);
  }
}
