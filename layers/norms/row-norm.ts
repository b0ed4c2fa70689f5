// Layers that normalise each sample over its last dimensions.

import { checkFlags, checkNumber, checkOptions, ones, zeros, type Tensor } from "../../autograd";
import type { Shape } from "../../kernels/base/shape";
import { layerNorm, readNormalizedShape, rmsNorm } from "../functional/norm";
import { Module } from "../module";
import { Parameter } from "../parameter";
import { formatArguments, readFloatType, type DTypeOptions } from "../utils/settings";

export interface RMSNormOptions extends DTypeOptions {
  /** Added under the root. Default 1e-5 for LayerNorm, and the dtype's epsilon for RMSNorm. */
  readonly eps?: number;
  /** Whether there are parameters. Default `true`. */
  readonly elementwiseAffine?: boolean;
}

export interface LayerNormOptions extends RMSNormOptions {
  /** Default `true`. */
  readonly bias?: boolean;
}

abstract class RowNorm extends Module {
  readonly normalizedShape: Shape;
  /** Of the shape `normalizedShape`. */
  weight: Parameter | null;
  eps: number | undefined;

  constructor(owner: string, normalizedShape: number | Shape, options: RMSNormOptions) {
    super();
    const { eps, elementwiseAffine = true } = options;
    checkFlags(owner, options, "elementwiseAffine");
    const dtype = readFloatType(owner, options);
    this.normalizedShape = readNormalizedShape(owner, normalizedShape);
    this.weight = elementwiseAffine ? new Parameter(ones(this.normalizedShape, { dtype })) : null;
    this.eps = eps === undefined ? eps : checkNumber(owner, "eps", eps, 0);
  }

  /** @internal */
  protected override describeSettings(): string {
    return formatArguments([this.normalizedShape], { eps: this.eps });
  }
}

/** `(x - mean) / sqrt(variance + eps) * weight + bias` over the end of `[..., ...normalizedShape]`. */
export class LayerNorm extends RowNorm {
  /** Of the shape `normalizedShape`. */
  bias: Parameter | null;

  constructor(normalizedShape: number | Shape, options: LayerNormOptions = {}) {
    checkOptions("LayerNorm", options, ["eps", "elementwiseAffine", "bias", "dtype"]);
    checkFlags("LayerNorm", options, "bias");
    super("LayerNorm", normalizedShape, options);
    const { weight } = this;
    this.bias =
      weight && (options.bias ?? true)
        ? new Parameter(zeros(weight.shape, { dtype: weight.dtype }))
        : null;
  }

  forward(x: Tensor): Tensor {
    return layerNorm(x, this.normalizedShape, {
      weight: this.weight,
      bias: this.bias,
      eps: this.eps,
    });
  }
}

/** `x / sqrt(mean(x²) + eps) * weight` over the end of `[..., ...normalizedShape]`. */
export class RMSNorm extends RowNorm {
  constructor(normalizedShape: number | Shape, options: RMSNormOptions = {}) {
    super(
      "RMSNorm",
      normalizedShape,
      checkOptions("RMSNorm", options, ["eps", "elementwiseAffine", "dtype"]),
    );
  }

  forward(x: Tensor): Tensor {
    return rmsNorm(x, this.normalizedShape, { weight: this.weight, eps: this.eps });
  }
}
