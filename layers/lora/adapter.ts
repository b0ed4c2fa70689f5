// A trainable change of low rank to one weight matrix, whatever module that belongs to.

import {
  badShape,
  checkBoolean,
  checkInteger,
  checkNumber,
  checkOptions,
  checkTensor,
  commonFloat,
  full,
  guard,
  noGrad,
  zeros,
  type Tensor,
} from "../../autograd";
import { dropout } from "../functional/dropout";
import { linear } from "../functional/linear";
import { Module } from "../module";
import { Buffer, Parameter } from "../parameter";
import { fanInUniform, formatArguments, type FloatDType } from "../utils/settings";

export interface AdapterOptions {
  /** The change is scaled by `alpha / rank`. Default `rank`. */
  readonly alpha?: number;
  /** The probability of dropping an input of the adapter in training. Default 0. */
  readonly dropout?: number;
  /** Whether the weight is `[in, out]`, as in `x.matmul(weight)`. Default `false`: `[out, in]`. */
  readonly transposed?: boolean;
}

/** A weight that `lora.apply` can adapt. A module lists its own with a method `adaptableWeights`. */
export interface Adaptable {
  /** What it answers to in a pattern, within its module. */
  readonly names: readonly string[];
  readonly weight: Tensor;
  readonly transposed: boolean;
  readonly isAdapted: boolean;
  attach(adapter: Adapter): void;
}

const owner = "lora.Adapter";

/**
 * The change `scale * up down` to a weight, which starts at zero. Keep it in a field of the module
 * that has the weight, and pass the result of the product through `forward`.
 */
export class Adapter extends Module {
  /** `[rank, in]` */
  down: Parameter;
  /** `[out, rank]` */
  up: Parameter;
  /** `alpha / rank`, of shape `[]`. It is saved, so that a file means the same wherever it is loaded. */
  scale: Buffer;
  dropout: number;
  readonly transposed: boolean;
  readonly #weight: Tensor;
  #merged = false;

  constructor(
    weight: Tensor,
    readonly rank: number,
    options: AdapterOptions = {},
  ) {
    super();
    const { alpha = rank } = checkOptions(owner, options, ["alpha", "dropout", "transposed"]);
    const dtype = commonFloat(owner, [checkTensor(owner, "the weight", weight)]) as FloatDType;
    if (weight.ndim !== 2 || weight.numel() === 0) {
      throw badShape(owner, "a matrix that is not empty (run a lazy layer first)", weight);
    }
    checkInteger(owner, "rank", rank, 1);
    this.dropout = checkNumber(owner, "dropout", options.dropout ?? 0, 0, 1);
    this.transposed = checkBoolean(owner, "transposed", options.transposed ?? false);
    this.scale = new Buffer(full([], checkNumber(owner, "alpha", alpha, 0) / rank, { dtype }));
    const [outputs, inputs] = this.transposed ? weight.shape.toReversed() : weight.shape;
    this.down = fanInUniform([rank, inputs], inputs, dtype);
    this.up = new Parameter(zeros([outputs, rank], { dtype }));
    this.#weight = weight;
  }

  /** The weight that it changes. */
  get weight(): Tensor {
    return this.#weight;
  }

  /** Whether the change is part of the weight. */
  get merged(): boolean {
    return this.#merged;
  }

  /** From an input `[..., in]` and its product `[..., out]` with the weight, to the adapted product. */
  forward(x: Tensor, product: Tensor): Tensor {
    return this.addTo(product, x, this.up);
  }

  /** @internal For a product with some rows of the weight, whose rows of {@link up} are given. */
  addTo(product: Tensor, x: Tensor, up: Tensor): Tensor {
    if (guard(() => this.#merged)) return product;
    const kept = dropout(x, { p: this.dropout, training: this.training });
    return product.add(linear(linear(kept, this.down).mul(this.scale), up));
  }

  /** The change, in the shape of the weight. */
  delta(): Tensor {
    const change = this.up.mul(this.scale).matmul(this.down);
    return this.transposed ? change.t() : change;
  }

  /** Adds the change to the weight or, with `false`, takes it out again. Twice is the same as once. */
  merge(wanted = true): this {
    if (checkBoolean(owner, "its argument", wanted) === this.#merged) return this;
    noGrad(() => this.#weight.add_(this.delta(), { alpha: wanted ? 1 : -1 }));
    this.#merged = wanted;
    // The model may have been converted while these tensors were hidden from it.
    return this.to(this.#weight.dtype as FloatDType);
  }

  /** @internal Once merged it has no state, or loading the model's would apply the change twice. */
  override scopeFields(): [string, unknown][] {
    return guard(() => this.#merged) ? [] : super.scopeFields();
  }

  /** @internal */
  protected override describeSettings(): string {
    return formatArguments([], { rank: this.rank, merged: this.#merged || undefined });
  }
}
