// Recurrent layers over sequences.

import {
  arange,
  badShape,
  cat,
  checkBoolean,
  checkInteger,
  checkNumber,
  checkOptions,
  checkTensor,
  type Tensor,
} from "../../autograd";
import type { Cell } from "../../kernels/signatures";
import { dropout } from "../functional/dropout";
import {
  cellWeights,
  initialState,
  pairOrNothing,
  readCell,
  readLengths,
  runLayer,
  type CellWeights,
  type Family,
  type RNNOptions,
} from "../functional/recurrent";
import type { LinearOptions } from "../basic/linear";
import { Module } from "../module";
import type { Parameter } from "../parameter";
import { formatArguments } from "../utils/settings";

export interface RecurrentOptions extends LinearOptions {
  /** How many layers are stacked. Default 1. */
  readonly numLayers?: number;
  /** Takes and gives `[batch, steps, features]` instead of `[steps, batch, features]`. */
  readonly batchFirst?: boolean;
  /** The probability of dropout between layers, in training. Default 0. */
  readonly dropout?: number;
  /** Also reads the sequence backwards, which doubles the output features. */
  readonly bidirectional?: boolean;
}

export interface SequenceOptions {
  /**
   * The length of each padded sequence, `[batch]`, from 1 up. Later outputs are zeros, and the final
   * state is that at each sequence's own end, as with PyTorch's packed sequences.
   */
  readonly lengths?: Tensor | readonly number[] | null;
}

const optionKeys = [
  "numLayers",
  "bias",
  "batchFirst",
  "dropout",
  "bidirectional",
  "dtype",
] as const;

abstract class Recurrent extends Module {
  /** The parameters have PyTorch's names, such as `weight_ih_l0` and `bias_hh_l1_reverse`. */
  [name: `${"weight" | "bias"}_${string}`]: Parameter;
  readonly numLayers: number;
  readonly batchFirst: boolean;
  readonly bidirectional: boolean;
  dropout: number;
  private readonly cell: Cell;

  constructor(
    private readonly owner: Family,
    readonly inputSize: number,
    readonly hiddenSize: number,
    options: RecurrentOptions,
  ) {
    super();
    this.cell = readCell(owner, owner, options, optionKeys);
    this.numLayers = checkInteger(owner, "numLayers", options.numLayers ?? 1, 1);
    this.batchFirst = checkBoolean(owner, "batchFirst", options.batchFirst ?? false);
    this.bidirectional = checkBoolean(owner, "bidirectional", options.bidirectional ?? false);
    this.dropout = checkNumber(owner, "dropout", options.dropout ?? 0, 0, 1);
    for (let layer = 0; layer < this.numLayers; layer++) {
      const features = layer === 0 ? inputSize : hiddenSize * this.directions.length;
      for (const reverse of this.directions) {
        const weights = cellWeights(owner, this.cell, features, hiddenSize, options);
        for (const [name, parameter] of Object.entries(weights))
          Object.assign(this, { [name + suffixOf(layer, reverse)]: parameter });
      }
    }
  }

  /** Whether each direction reads backwards. */
  private get directions(): boolean[] {
    return this.bidirectional ? [false, true] : [false];
  }

  private weightsOf(layer: number, reverse: boolean): CellWeights {
    const suffix = suffixOf(layer, reverse);
    return {
      weight_ih: this[`weight_ih${suffix}`],
      weight_hh: this[`weight_hh${suffix}`],
      bias_ih: this[`bias_ih${suffix}`],
      bias_hh: this[`bias_hh${suffix}`],
    };
  }

  /** @internal The output, and then each part of the final state. */
  protected run(
    input: Tensor,
    given: readonly (Tensor | undefined)[],
    options: SequenceOptions,
  ): Tensor[] {
    const { owner, cell, directions } = this;
    const padded = checkOptions(owner, options, ["lengths"]).lengths ?? undefined;
    const { ndim, shape } = checkTensor(owner, "its input", input);
    const batched = ndim === 3;
    if (
      (!batched && ndim !== 2) ||
      shape[ndim - 1] !== this.inputSize ||
      shape[batched && this.batchFirst ? 1 : 0] === 0
    ) {
      throw badShape(
        owner,
        `a shape [${this.batchFirst ? "batch, steps" : "steps, batch"}, ${this.inputSize}] with at least one step`,
        input,
      );
    }
    let x = !batched ? input.unsqueeze(1) : this.batchFirst ? input.transpose(0, 1) : input;
    const lengths = padded === undefined ? padded : readLengths(owner, padded, x);
    // A NaN in the padding would otherwise reach the gradient of the weights.
    if (lengths) x = x.where(arange(x.shape[0]).unsqueeze(1).lt(lengths).unsqueeze(2), 0);
    const stateShape = [this.numLayers * directions.length, x.shape[1], this.hiddenSize];
    const initial = given.map((part) =>
      initialState(owner, part, batched ? stateShape : stateShape.toSpliced(1, 1), x).reshape(
        stateShape,
      ),
    );

    const finals: Tensor[][] = [];
    for (let layer = 0; layer < this.numLayers; layer++) {
      const source = layer > 0 ? dropout(x, { p: this.dropout, training: this.training }) : x;
      const weights = directions.map((reverse) => this.weightsOf(layer, reverse));
      const state = initial.map((part) => part.narrow(0, layer * weights.length, weights.length));
      const [y, ...final] = runLayer(cell, source, weights, state, lengths);
      finals.push(final);
      x = y;
    }
    const state = given.map((_, part) => cat(finals.map((final) => final[part])));
    if (!batched) return [x, ...state].map((each) => each.squeeze(1));
    return [this.batchFirst ? x.transpose(0, 1).contiguous() : x, ...state];
  }

  /** @internal */
  protected override describeSettings(): string {
    const { numLayers, batchFirst, bidirectional } = this;
    return formatArguments([this.inputSize, this.hiddenSize], {
      numLayers: numLayers > 1 ? numLayers : undefined,
      batchFirst: batchFirst || undefined,
      bidirectional: bidirectional || undefined,
    });
  }
}

const suffixOf = (layer: number, reverse: boolean): string =>
  `_l${layer}${reverse ? "_reverse" : ""}`;

abstract class HiddenStateOnly extends Recurrent {
  /**
   * @param x `[steps, batch, inputSize]`, or without the batch.
   * @param h0 `[layers * directions, batch, hiddenSize]`. Default zeros.
   * @returns The output `[steps, batch, directions * hiddenSize]`, and the final state.
   */
  forward(
    x: Tensor,
    h0?: Tensor | null,
    options: SequenceOptions = {},
  ): [output: Tensor, h: Tensor] {
    const [output, h] = this.run(x, [h0 ?? undefined], options);
    return [output, h];
  }
}

/** Elman's network: `h' = tanh(W_ih x + b_ih + W_hh h + b_hh)`, or with ReLU. */
export class RNN extends HiddenStateOnly {
  constructor(inputSize: number, hiddenSize: number, options: RecurrentOptions & RNNOptions = {}) {
    super("RNN", inputSize, hiddenSize, options);
  }
}

/** The gated recurrent unit, with its gates in PyTorch's order: reset, update, new. */
export class GRU extends HiddenStateOnly {
  constructor(inputSize: number, hiddenSize: number, options: RecurrentOptions = {}) {
    super("GRU", inputSize, hiddenSize, options);
  }
}

/** Long short-term memory, with its gates in PyTorch's order: input, forget, cell, output. */
export class LSTM extends Recurrent {
  constructor(inputSize: number, hiddenSize: number, options: RecurrentOptions = {}) {
    super("LSTM", inputSize, hiddenSize, options);
  }

  /**
   * @param x `[steps, batch, inputSize]`, or without the batch.
   * @param state `[h0, c0]`, each `[layers * directions, batch, hiddenSize]`. Default zeros.
   * @returns The output `[steps, batch, directions * hiddenSize]`, and the final `[h, c]`.
   */
  forward(
    x: Tensor,
    state?: readonly [Tensor, Tensor] | null,
    options: SequenceOptions = {},
  ): [output: Tensor, state: [h: Tensor, c: Tensor]] {
    const [output, h, c] = this.run(x, pairOrNothing("LSTM", state), options);
    return [output, [h, c]];
  }
}
