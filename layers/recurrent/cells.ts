// Single steps of the recurrent layers.

import { badShape, checkTensor, type Tensor } from "../../autograd";
import type { Cell } from "../../kernels/signatures";
import {
  cellWeights,
  initialState,
  pairOrNothing,
  readCell,
  runLayer,
  type Family,
  type RNNOptions,
} from "../functional/recurrent";
import type { LinearOptions } from "../basic/linear";
import { Module } from "../module";
import type { Parameter } from "../parameter";
import { formatArguments } from "../utils/settings";

abstract class RecurrentCell extends Module {
  /** `[gates * hiddenSize, inputSize]` */
  weight_ih!: Parameter;
  /** `[gates * hiddenSize, hiddenSize]` */
  weight_hh!: Parameter;
  /** `[gates * hiddenSize]` each. */
  bias_ih?: Parameter;
  bias_hh?: Parameter;
  private readonly owner: string;
  private readonly cell: Cell;

  constructor(
    family: Family,
    readonly inputSize: number,
    readonly hiddenSize: number,
    options: LinearOptions,
  ) {
    super();
    this.owner = `${family}Cell`;
    this.cell = readCell(this.owner, family, options, ["bias", "dtype"]);
    Object.assign(this, cellWeights(this.owner, this.cell, inputSize, hiddenSize, options));
  }

  /** @internal Each part of the next state. */
  protected step(x: Tensor, given: readonly (Tensor | undefined)[]): Tensor[] {
    const { ndim, shape } = checkTensor(this.owner, "its input", x);
    if (ndim > 2 || shape.at(-1) !== this.inputSize)
      throw badShape(this.owner, `a shape [batch, ${this.inputSize}]`, x);
    const batch = ndim === 2 ? shape[0] : 1;
    const stateShape = shape.with(-1, this.hiddenSize);
    const state = given.map((part) =>
      initialState(this.owner, part, stateShape, x).reshape([1, batch, this.hiddenSize]),
    );
    const [, ...next] = runLayer(this.cell, x.reshape([1, batch, this.inputSize]), [this], state);
    return next.map((part) => part.reshape(stateShape));
  }

  /** @internal */
  protected override describeSettings(): string {
    return formatArguments([this.inputSize, this.hiddenSize]);
  }
}

/** One step of an `RNN`, from `[batch, inputSize]` and `[batch, hiddenSize]` to the next state. */
export class RNNCell extends RecurrentCell {
  constructor(inputSize: number, hiddenSize: number, options: RNNOptions = {}) {
    super("RNN", inputSize, hiddenSize, options);
  }

  forward(x: Tensor, h?: Tensor | null): Tensor {
    return this.step(x, [h ?? undefined])[0];
  }
}

/** One step of a `GRU`, from `[batch, inputSize]` and `[batch, hiddenSize]` to the next state. */
export class GRUCell extends RecurrentCell {
  constructor(inputSize: number, hiddenSize: number, options: LinearOptions = {}) {
    super("GRU", inputSize, hiddenSize, options);
  }

  forward(x: Tensor, h?: Tensor | null): Tensor {
    return this.step(x, [h ?? undefined])[0];
  }
}

/** One step of an `LSTM`, from `[batch, inputSize]` and `[h, c]`, each `[batch, hiddenSize]`, to the next pair. */
export class LSTMCell extends RecurrentCell {
  constructor(inputSize: number, hiddenSize: number, options: LinearOptions = {}) {
    super("LSTM", inputSize, hiddenSize, options);
  }

  forward(x: Tensor, state?: readonly [Tensor, Tensor] | null): [h: Tensor, c: Tensor] {
    const [h, c] = this.step(x, pairOrNothing("LSTMCell", state));
    return [h, c];
  }
}
