// Activation layers that bend, clip or shrink each element.

import { checkInteger, checkNumber, checkOptions, full, type Tensor } from "../../autograd";
import { FunctionLayer, Plain } from "./function-layer";
import * as F from "../functional/rectifiers";
import { Module } from "../module";
import { Parameter } from "../parameter";
import { formatArguments, readFloatType, type DTypeOptions } from "../utils/settings";

/** `min(max(x, 0), 6)`. */
export class ReLU6 extends Plain {
  forward(x: Tensor): Tensor {
    return F.relu6(x);
  }
}

/** `1.0507 * elu(x, 1.6733)`, which keeps a mean of 0 and a variance of 1. */
export class SELU extends Plain {
  forward(x: Tensor): Tensor {
    return F.selu(x);
  }
}

/** `relu6(x + 3) / 6`. */
export class Hardsigmoid extends Plain {
  forward(x: Tensor): Tensor {
    return F.hardsigmoid(x);
  }
}

/** `x * relu6(x + 3) / 6`. */
export class Hardswish extends Plain {
  forward(x: Tensor): Tensor {
    return F.hardswish(x);
  }
}

/** `x * tanh(softplus(x))`. */
export class Mish extends Plain {
  forward(x: Tensor): Tensor {
    return F.mish(x);
  }
}

/** `x - tanh(x)`. */
export class Tanhshrink extends Plain {
  forward(x: Tensor): Tensor {
    return F.tanhshrink(x);
  }
}

/** `x / (1 + |x|)`. */
export class Softsign extends Plain {
  forward(x: Tensor): Tensor {
    return F.softsign(x);
  }
}

/** `log(sigmoid(x))`. */
export class LogSigmoid extends Plain {
  forward(x: Tensor): Tensor {
    return F.logSigmoid(x);
  }
}

/** `x` above 0, and otherwise `alpha * (exp(x) - 1)`. `alpha` defaults to 1. */
export class ELU extends FunctionLayer<F.Lone<"alpha">> {
  constructor(alpha?: F.Lone<"alpha">) {
    super(F.elu, F.readElu("ELU", alpha));
  }
}

/** `x` above 0, and otherwise `alpha * (exp(x / alpha) - 1)`. `alpha` defaults to 1. */
export class CELU extends FunctionLayer<F.Lone<"alpha">> {
  constructor(alpha?: F.Lone<"alpha">) {
    super(F.celu, F.readCelu("CELU", alpha));
  }
}

/** `x` above 0, and otherwise `negativeSlope * x`. The slope defaults to 0.01. */
export class LeakyReLU extends FunctionLayer<F.Lone<"negativeSlope">> {
  constructor(negativeSlope?: F.Lone<"negativeSlope">) {
    super(F.leakyRelu, F.readLeakyRelu("LeakyReLU", negativeSlope));
  }
}

/** Moves `x` towards 0 by `lambd` (0.5), and no further than to 0. */
export class Softshrink extends FunctionLayer<F.Lone<"lambd">> {
  constructor(lambd?: F.Lone<"lambd">) {
    super(F.softshrink, F.readSoftshrink("Softshrink", lambd));
  }
}

/** `x` where `|x| > lambd` (0.5), and otherwise 0. */
export class Hardshrink extends FunctionLayer<F.Lone<"lambd">> {
  constructor(lambd?: F.Lone<"lambd">) {
    super(F.hardshrink, F.readHardshrink("Hardshrink", lambd));
  }
}

/** `min(max(x, minVal), maxVal)`, by default from -1 to 1. */
export class Hardtanh extends FunctionLayer<F.HardtanhOptions> {
  constructor(options?: F.HardtanhOptions) {
    super(F.hardtanh, F.readHardtanh("Hardtanh", options));
  }
}

/** `log(1 + exp(beta * x)) / beta`, and `x` where `beta * x > threshold`. Defaults 1 and 20. */
export class Softplus extends FunctionLayer<F.SoftplusOptions> {
  constructor(options?: F.SoftplusOptions) {
    super(F.softplus, F.readSoftplus("Softplus", options));
  }
}

/** `x` above `threshold`, and otherwise `value`. */
export class Threshold extends FunctionLayer<readonly [number, number]> {
  constructor(threshold: number, value: number) {
    super(
      (x, settings) => F.threshold(x, ...settings),
      [checkNumber("Threshold", "threshold", threshold), checkNumber("Threshold", "value", value)],
      formatArguments([threshold, value]),
    );
  }
}

interface LearnedSlopeOptions extends DTypeOptions {
  /** 1, the default, or the number of channels of an input `[batch, channels, ...]`. */
  readonly numParameters?: number;
  /** The value to start from. */
  readonly init?: number;
}

function learnedSlope(
  owner: string,
  given: number | LearnedSlopeOptions,
  start: number,
): Parameter {
  const options = typeof given === "number" ? { numParameters: given } : given;
  checkOptions(owner, options, ["numParameters", "init", "dtype"]);
  const count = checkInteger(owner, "numParameters", options.numParameters ?? 1, 1);
  const value = checkNumber(owner, "init", options.init ?? start);
  return new Parameter(full([count], value, { dtype: readFloatType(owner, options) }));
}

/** `x` above 0, and otherwise `weight * x`. The weight is learned, and starts at 0.25. */
export class PReLU extends Module {
  /** `[numParameters]` */
  weight: Parameter;

  constructor(options: number | LearnedSlopeOptions = {}) {
    super();
    this.weight = learnedSlope("PReLU", options, 0.25);
  }

  forward(x: Tensor): Tensor {
    return F.prelu(x, this.weight);
  }
}

/** `x * sigmoid(beta * x)`. `beta` is learned, and starts at 1, where this is SiLU. */
export class Swish extends Module {
  /** `[numParameters]` */
  beta: Parameter;

  constructor(options: number | LearnedSlopeOptions = {}) {
    super();
    this.beta = learnedSlope("Swish", options, 1);
  }

  forward(x: Tensor): Tensor {
    return F.swish(x, this.beta);
  }
}
