// Layers that change at most the shape.

import { checkOptions, checkTensor, type Tensor } from "../autograd";
import type { FlattenOptions } from "../autograd/methods/shaping";
import { Module } from "./module";

/** Merges the dimensions from `startDim` (1) to `endDim` (-1): `[n, c, h, w]` gives `[n, c * h * w]`. */
export class Flatten extends Module {
  readonly startDim: number;
  readonly endDim: number;

  constructor(dims: number | FlattenOptions = {}) {
    super();
    const { startDim = 1, endDim = -1 }: FlattenOptions =
      typeof dims === "number"
        ? { startDim: dims }
        : checkOptions("Flatten", dims, ["startDim", "endDim"]);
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
