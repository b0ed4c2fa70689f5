// Layers that change at most the shape.

import { checkTensor, type Tensor } from "../autograd";
import { readFlattened, type FlattenOptions } from "../autograd/methods/shaping";
import { Module } from "./module";

/** Merges the dimensions from `startDim` (1) to `endDim` (-1): `[n, c, h, w]` gives `[n, c * h * w]`. */
export class Flatten extends Module {
  readonly startDim: number;
  readonly endDim: number;

  constructor(dims: number | FlattenOptions = {}, lastDim?: number) {
    super();
    const { startDim = 1, endDim = -1 } = readFlattened("Flatten", dims, lastDim);
    this.startDim = startDim;
    this.endDim = endDim;
  }

  forward(x: Tensor): Tensor {
    return checkTensor("Flatten", "its input", x).flatten({
      startDim: this.startDim,
      endDim: this.endDim,
    });
  }
}

/** Returns its input. */
export class Identity extends Module {
  forward(x: Tensor): Tensor {
    return x;
  }
}
