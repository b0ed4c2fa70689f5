// The activations that have an operator of their own, and those that work along a dimension.

import { checkInteger, readDim, type DimOption, type Tensor } from "../../autograd";
import * as F from "../functional/activations";
import { Plain } from "./function-layer";
import { Module } from "../module";
import { formatArguments } from "../utils/settings";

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

/** `softmax(-x)` along `dim`. See `F.softmax` for the default. */
export class Softmin extends AlongDim {
  forward(x: Tensor): Tensor {
    return F.softmin(x, this.dim);
  }
}

/** The probabilities nearest to `x` along `dim` (-1), of which many are exactly 0. */
export class Sparsemax extends AlongDim {
  forward(x: Tensor): Tensor {
    return F.sparsemax(x, this.dim);
  }
}

/** `a * sigmoid(b)`, where `a` and `b` are the halves of the input along `dim` (-1). */
export class GLU extends AlongDim {
  forward(x: Tensor): Tensor {
    return F.glu(x, this.dim);
  }
}

/** `a * gelu(b)`, where `a` and `b` are the halves of the input along `dim` (-1). */
export class GeGLU extends AlongDim {
  forward(x: Tensor): Tensor {
    return F.geglu(x, this.dim);
  }
}

/** `a * relu(b)`, where `a` and `b` are the halves of the input along `dim` (-1). */
export class ReGLU extends AlongDim {
  forward(x: Tensor): Tensor {
    return F.reglu(x, this.dim);
  }
}

/** `a * silu(b)`, where `a` and `b` are the halves of the input along `dim` (-1). */
export class SwiGLU extends AlongDim {
  forward(x: Tensor): Tensor {
    return F.swiglu(x, this.dim);
  }
}
