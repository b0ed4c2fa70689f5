// Layers that change at most the shape.

import { badArgument, checkInteger, checkTensor, type Tensor } from "../../autograd";
import { readFlattened, type FlattenOptions } from "../../autograd/methods/shaping";
import type { Shape } from "../../kernels/base/shape";
import { FunctionLayer } from "./function-layer";
import { Module } from "../module";
import { formatArguments } from "../utils/settings";

/** Merges the dimensions from `startDim` (1) to `endDim` (-1): `[n, c, h, w]` gives `[n, c * h * w]`. */
export class Flatten extends Module {
  readonly startDim: number;
  readonly endDim: number;

  constructor(dims?: number | FlattenOptions, lastDim?: number) {
    super();
    const { startDim = 1, endDim = -1 } = readFlattened("Flatten", dims, lastDim);
    this.startDim = checkInteger("Flatten", "startDim", startDim);
    this.endDim = checkInteger("Flatten", "endDim", endDim);
  }

  forward(x: Tensor): Tensor {
    return checkTensor("Flatten", "its input", x).flatten({
      startDim: this.startDim,
      endDim: this.endDim,
    });
  }
}

/** Splits dimension `dim` into `sizes`, of which one may be -1: the reverse of {@link Flatten}. */
export class Unflatten extends FunctionLayer<Shape> {
  constructor(dim: number, sizes: Shape) {
    checkInteger("Unflatten", "dim", dim);
    if (!Array.isArray(sizes) || sizes.length === 0 || !sizes.every(Number.isInteger)) {
      throw badArgument("Unflatten", "sizes such as [4, -1]", sizes);
    }
    super(
      (x, shape) => checkTensor("Unflatten", "its input", x).unflatten(dim, shape),
      [...sizes],
      formatArguments([dim, sizes]),
    );
  }
}

/** Returns its input. As in PyTorch it takes any arguments, to stand in for another class. */
export class Identity extends Module {
  constructor(..._unused: unknown[]) {
    super();
  }

  forward(x: Tensor): Tensor {
    return x;
  }
}
