// Losses as modules. The functions in `F` say what each computes.

import { checkOptions, type Tensor } from "../autograd";
import {
  crossEntropy,
  crossEntropyKeys,
  type CrossEntropyOptions,
} from "./functional/cross-entropy";
import { mseLoss, type LossOptions } from "./functional/losses";
import { Module } from "./module";
import { Buffer } from "./parameter";

/** `F.crossEntropy` of logits `[batch, classes, ...]` and labels `[batch, ...]`. */
export class CrossEntropyLoss extends Module {
  /** `[classes]` */
  weight: Buffer | null;
  private readonly options: CrossEntropyOptions;

  constructor(options: CrossEntropyOptions = {}) {
    super();
    const { weight, ...rest } = checkOptions("CrossEntropyLoss", options, crossEntropyKeys);
    this.weight = weight ? new Buffer(weight) : null;
    this.options = rest;
  }

  forward(logits: Tensor, target: Tensor): Tensor {
    return crossEntropy(logits, target, { ...this.options, weight: this.weight });
  }
}

/** `F.mseLoss` of two tensors of one shape. */
export class MSELoss extends Module {
  private readonly options: LossOptions;

  constructor(options: LossOptions = {}) {
    super();
    this.options = { ...checkOptions("MSELoss", options, ["reduction"]) };
  }

  forward(input: Tensor, target: Tensor): Tensor {
    return mseLoss(input, target, this.options);
  }
}
