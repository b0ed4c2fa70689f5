// Losses as modules. The functions in `F` say what each computes.

import { checkOptions, checkTensor, type Tensor } from "../../autograd";
import { useSnakeCase } from "../snake-case";
import { Plain } from "./function-layer";
import {
  crossEntropy,
  crossEntropyKeys,
  type CrossEntropyOptions,
} from "../functional/cross-entropy";
import {
  labelLossKeys,
  nllLoss,
  sparsemaxLoss,
  type LabelLossOptions,
} from "../functional/label-losses";
import * as F from "../functional/losses";
import * as probability from "../functional/probability-losses";
import { Module } from "../module";
import { Buffer } from "../parameter";
import { formatArguments } from "../utils/settings";

type LossFunction<Options> = (input: Tensor, target: Tensor, options: Options) => Tensor;

function readLoss<Options extends F.LossOptions>(
  owner: string,
  options: Options,
  keys: readonly (keyof Options & string)[],
): Options {
  F.readReduction(owner, checkOptions(owner, options, keys));
  return { ...options };
}

abstract class Loss<Options extends object> extends Module {
  readonly #loss: LossFunction<Options>;

  constructor(
    loss: LossFunction<Options>,
    protected readonly options: Options,
  ) {
    super();
    this.#loss = loss;
  }

  protected loss(input: Tensor, target: Tensor, options: Options): Tensor {
    return this.#loss(input, target, options);
  }

  forward(input: Tensor, target: Tensor): Tensor {
    return this.loss(input, target, this.options);
  }

  /** @internal */
  protected override describeSettings(): string {
    return formatArguments([], this.options);
  }
}

/** A loss whose weights are part of its state dict. */
abstract class WeightedLoss<Options extends probability.BinaryLossOptions> extends Loss<Options> {
  weight: Buffer | null;

  constructor(
    loss: LossFunction<Options>,
    options: Options,
    keys: readonly (keyof Options & string)[],
  ) {
    const { weight, ...rest } = readLoss(new.target.name, options, keys);
    super(loss, rest as Options);
    this.weight = weight ? new Buffer(checkTensor(new.target.name, "weight", weight)) : null;
  }

  override forward(input: Tensor, target: Tensor): Tensor {
    return this.loss(input, target, { ...this.options, weight: this.weight });
  }
}

/** `F.crossEntropy` of logits `[batch, classes, ...]` and labels `[batch, ...]`. */
export class CrossEntropyLoss extends WeightedLoss<CrossEntropyOptions> {
  constructor(options: CrossEntropyOptions = {}) {
    super(crossEntropy, options, crossEntropyKeys);
  }
}

/** `F.nllLoss` of log-probabilities `[batch, classes, ...]` and labels `[batch, ...]`. */
export class NLLLoss extends WeightedLoss<LabelLossOptions> {
  constructor(options: LabelLossOptions = {}) {
    super(nllLoss, options, labelLossKeys);
  }
}

/** `F.sparsemaxLoss` of logits `[batch, classes, ...]` and labels `[batch, ...]`. */
export class SparsemaxLoss extends WeightedLoss<LabelLossOptions> {
  constructor(options: LabelLossOptions = {}) {
    super(sparsemaxLoss, options, labelLossKeys);
  }
}

/** `F.binaryCrossEntropy` of probabilities and targets of one shape. */
export class BCELoss extends WeightedLoss<probability.BinaryLossOptions> {
  constructor(options: probability.BinaryLossOptions = {}) {
    super(probability.binaryCrossEntropy, options, ["weight", "reduction"]);
  }
}

/** `F.binaryCrossEntropyWithLogits` of logits and targets of one shape. */
export class BCEWithLogitsLoss extends WeightedLoss<probability.LogitLossOptions> {
  posWeight: Buffer | null;

  constructor(options: probability.LogitLossOptions = {}) {
    const keys = ["weight", "posWeight", "reduction"] as const;
    const { posWeight, ...rest } = checkOptions("BCEWithLogitsLoss", options, keys);
    super(probability.binaryCrossEntropyWithLogits, rest, keys);
    this.posWeight = posWeight
      ? new Buffer(checkTensor(new.target.name, "posWeight", posWeight))
      : null;
    useSnakeCase(this);
  }

  override forward(logits: Tensor, target: Tensor): Tensor {
    const { weight, posWeight } = this;
    return this.loss(logits, target, { ...this.options, weight, posWeight });
  }
}

/** `F.klDiv` of log-probabilities and probabilities of one shape. */
export class KLDivLoss extends Loss<probability.KLDivOptions> {
  constructor(options: probability.KLDivOptions = {}) {
    super(probability.klDiv, probability.readKLDiv("KLDivLoss", options));
  }
}

/** `F.mseLoss` of two tensors of one shape. */
export class MSELoss extends Loss<F.LossOptions> {
  constructor(options: F.LossOptions = {}) {
    super(F.mseLoss, readLoss("MSELoss", options, ["reduction"]));
  }
}

/** `F.rmseLoss` of two tensors of one shape. */
export class RMSELoss extends Plain {
  forward(input: Tensor, target: Tensor): Tensor {
    return F.rmseLoss(input, target);
  }
}

/** `F.l1Loss` of two tensors of one shape. */
export class L1Loss extends Loss<F.LossOptions> {
  constructor(options: F.LossOptions = {}) {
    super(F.l1Loss, readLoss("L1Loss", options, ["reduction"]));
  }
}

/** `F.huberLoss` of two tensors of one shape. */
export class HuberLoss extends Loss<F.HuberOptions> {
  constructor(options: Omit<F.HuberOptions, "weight"> = {}) {
    super(F.huberLoss, readLoss("HuberLoss", options, ["reduction", "delta"]));
    F.readDelta("HuberLoss", options);
  }
}

/** `F.smoothL1Loss` of two tensors of one shape. */
export class SmoothL1Loss extends Loss<F.SmoothL1Options> {
  constructor(options: F.SmoothL1Options = {}) {
    super(F.smoothL1Loss, readLoss("SmoothL1Loss", options, ["reduction", "beta"]));
    F.readBeta("SmoothL1Loss", options);
  }
}
