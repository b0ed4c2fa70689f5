// Activation layers. Each keeps the shape of its input.

import { checkInteger, checkOptions, readDim, type DimOption, type Tensor } from "../autograd";
import * as F from "./functional/activations";
import { Module } from "./module";
import { formatArguments } from "./settings";

/** A layer that has no settings, and so refuses any. */
abstract class Plain extends Module {
  constructor(options: Record<string, never> = {}) {
    super();
    checkOptions(new.target.name, options, []);
  }
}

/** `max(x, 0)`. */
export class ReLU extends Plain {
  forward(x: Tensor): Tensor {
    return F.relu(x);
  }
}

/** The hyperbolic tangent. */
export class Tanh extends Plain {
  forward(x: Tensor): Tensor {
    return F.tanh(x);
  }
}

/** `1 / (1 + exp(-x))`. */
export class Sigmoid extends Plain {
  forward(x: Tensor): Tensor {
    return F.sigmoid(x);
  }
}

/** `x * sigmoid(x)`. */
export class SiLU extends Plain {
  forward(x: Tensor): Tensor {
    return F.silu(x);
  }
}

/** `x * Φ(x)`, where Φ is the normal distribution function, or its approximation by `tanh`. */
export class GELU extends Module {
  readonly approximate: "none" | "tanh";

  constructor(options: F.GeluOptions = {}) {
    super();
    this.approximate = F.readApproximation("GELU", options);
  }

  forward(x: Tensor): Tensor {
    return F.gelu(x, { approximate: this.approximate });
  }
}

abstract class AlongDim extends Module {
  readonly dim: number | undefined;

  constructor(dim?: DimOption) {
    super();
    const given = readDim(new.target.name, dim);
    this.dim = given === undefined ? given : checkInteger(new.target.name, "dim", given);
  }

  /** @internal */
  protected override describeSettings(): string {
    return formatArguments([], { dim: this.dim });
  }
}

/** `exp(x) / sum(exp(x))` along `dim`. See `F.softmax` for the default. */
export class Softmax extends AlongDim {
  forward(x: Tensor): Tensor {
    return F.softmax(x, this.dim);
  }
}

/** `log(softmax(x))` along `dim`. See `F.softmax` for the default. */
export class LogSoftmax extends AlongDim {
  forward(x: Tensor): Tensor {
    return F.logSoftmax(x, this.dim);
  }
}

/** `min(max(x, 0), 6)`. */
export class ReLU6 extends Plain {
  forward(x: Tensor): Tensor {
    return F.relu6(x);
  }
}
