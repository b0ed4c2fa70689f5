// Layers that score a pair of inputs.

import { checkFlags, checkInteger, checkOptions, type Tensor } from "../../autograd";
import { biaffine, bilinear } from "../functional/bilinear";
import { cosineSimilarity, readCosine, type CosineOptions } from "../functional/similarity";
import { useSnakeCase } from "../snake-case";
import type { LinearOptions } from "./linear";
import { Module } from "../module";
import type { Parameter } from "../parameter";
import { fanInUniform, formatArguments, readFloatType } from "../utils/settings";

abstract class BilinearForm extends Module {
  /** `[outFeatures, in1Features, in2Features]` */
  weight: Parameter;
  /** `[outFeatures]` */
  bias: Parameter | null;

  constructor(
    readonly in1Features: number,
    readonly in2Features: number,
    readonly outFeatures: number,
    options: LinearOptions = {},
  ) {
    super();
    const owner = new.target.name;
    const { bias = true } = checkOptions(owner, options, ["bias", "dtype"]);
    checkFlags(owner, options, "bias");
    const sizes = Object.entries({ outFeatures, in1Features, in2Features });
    const shape = sizes.map(([name, size]) => checkInteger(owner, name, size, 1));
    const dtype = readFloatType(owner, options);
    this.weight = fanInUniform(shape, in1Features, dtype);
    this.bias = bias ? fanInUniform([outFeatures], in1Features, dtype) : null;
  }

  /** @internal */
  protected override describeSettings(): string {
    const sizes = [this.in1Features, this.in2Features, this.outFeatures];
    return formatArguments(sizes, this.bias ? {} : { bias: false });
  }
}

/** `aᵀ W b + bias`, from `[..., in1Features]` and `[..., in2Features]` to `[..., outFeatures]`. */
export class Bilinear extends BilinearForm {
  forward(a: Tensor, b: Tensor): Tensor {
    return bilinear(a, b, this.weight, this.bias);
  }
}

/** `aᵀ W b + U [a; b] + bias`, with the shapes of {@link Bilinear}. */
export class Biaffine extends BilinearForm {
  /** U, of `[outFeatures, in1Features + in2Features]`. */
  linearWeight: Parameter;

  constructor(
    in1Features: number,
    in2Features: number,
    outFeatures: number,
    options: LinearOptions = {},
  ) {
    super(in1Features, in2Features, outFeatures, options);
    const both = in1Features + in2Features;
    this.linearWeight = fanInUniform([outFeatures, both], both, readFloatType("Biaffine", options));
    useSnakeCase(this);
  }

  forward(a: Tensor, b: Tensor): Tensor {
    return biaffine(a, b, this.weight, this.linearWeight, this.bias);
  }
}

/** The cosine of the angle between two inputs along `dim` (1), which the result lacks. */
export class CosineSimilarity extends Module {
  private readonly options: CosineOptions;

  constructor(options: number | CosineOptions = {}) {
    super();
    this.options = readCosine("CosineSimilarity", options);
  }

  forward(a: Tensor, b: Tensor): Tensor {
    return cosineSimilarity(a, b, this.options);
  }
}
