// The fully connected layer.

import { checkInteger, checkOptions, type Tensor } from "../autograd";
import { linear } from "./functional/linear";
import { Module } from "./module";
import type { Parameter } from "./parameter";
import { fanInUniform, formatArguments, readFloatType, type DTypeOptions } from "./settings";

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
    readonly inFeatures: number,
    readonly outFeatures: number,
    options: LinearOptions = {},
  ) {
    super();
    const { bias = true } = checkOptions("Linear", options, ["bias", "dtype"]);
    checkInteger("Linear", "inFeatures", inFeatures, 0);
    checkInteger("Linear", "outFeatures", outFeatures, 0);
    const dtype = readFloatType("Linear", options);
    this.weight = fanInUniform([outFeatures, inFeatures], inFeatures, dtype);
    this.bias = bias ? fanInUniform([outFeatures], inFeatures, dtype) : null;
  }

  forward(x: Tensor): Tensor {
    return linear(x, this.weight, this.bias);
  }

  /** @internal */
  protected override describeSettings(): string {
    return formatArguments([this.inFeatures, this.outFeatures], this.bias ? {} : { bias: false });
  }
}
