// The LSTM of Neural Amp Modeler, with the state that it starts from.

import { cat, nn, noGrad, zeros, type Stream, type Tensor } from "../../index";
import { Field } from "../nam/fields";
import { Amp, MAX_VALUES, type AmpOptions } from "./amp";

/** As long as the format's own player lets an LSTM hear silence first. */
const SETTLING_SECONDS = 0.5;
/** Added to the forget gates and taken from the input gates, so that a new model has a long memory. */
const MEMORY_BIAS = 2;

export function readLstm(config: Field): { size: number; layers: number; weights: number } {
  config.only([
    "input_size",
    "hidden_size",
    "num_layers",
    "in_channels",
    "out_channels",
    "train_burn_in",
    "train_truncate",
    "sample_rate",
  ]);
  for (const key of ["input_size", "in_channels", "out_channels"]) config.get(key).equals(1);
  const [size, layers] = [config.get("hidden_size").size(), config.get("num_layers").size(1)];
  const weights = 4 * size * (1 + (2 * layers - 1) * size) + 6 * size * layers + size + 1;
  if (weights > MAX_VALUES || layers > 64)
    throw config.unsupported(`an LSTM of more than 64 layers or ${MAX_VALUES} weights`);
  return { size, layers, weights };
}

export class LstmAmp extends Amp {
  readonly architecture = "LSTM";
  readonly receptiveField = 1;
  readonly core: nn.LSTM;
  readonly head: nn.Linear;
  /** Each is `[layers, size]`. */
  readonly initialHidden: nn.Buffer;
  readonly initialCell: nn.Buffer;

  /** `config` is that of a .nam file, or of the Python trainer: `{ hidden_size, num_layers }`. */
  constructor(config: object, options: AmpOptions = {}) {
    super("LstmAmp", options);
    const { size, layers } = readLstm(
      config instanceof Field ? config : new Field("LstmAmp", "config", config),
    );
    this.core = new nn.LSTM(1, size, { numLayers: layers });
    this.head = new nn.Linear(size, 1);
    this.initialHidden = new nn.Buffer(zeros([layers, size]));
    this.initialCell = new nn.Buffer(zeros([layers, size]));
    const shift = cat([-MEMORY_BIAS, MEMORY_BIAS, 0, 0].map((each) => zeros([size]).add(each)));
    noGrad(() => this.cells().forEach(([, , bias]) => bias.add_(shift)));
  }

  /** For each layer, the weights of its input and its state, and then their biases. */
  private cells(): Tensor[][] {
    const all = this.core.parameters();
    return Array.from({ length: all.length / 4 }, (_, layer) =>
      all.slice(4 * layer, 4 * layer + 4),
    );
  }

  private recur(x: Tensor): [Tensor, [Tensor, Tensor]] {
    const start = (state: Tensor): Tensor =>
      state.unsqueeze(1).expand([state.size(0), x.size(0), state.size(1)]);
    return this.core.forward(x.transpose(0, 1).unsqueeze(2), [
      start(this.initialHidden),
      start(this.initialCell),
    ]);
  }

  /** @internal */
  run(x: Tensor): Tensor {
    return this.head.forward(this.recur(x)[0]).squeeze(2).transpose(0, 1);
  }

  private get settling(): number {
    return Math.floor(SETTLING_SECONDS * this.sampleRate);
  }

  /** @internal Makes the state after silence the one to start from. */
  settle(): void {
    noGrad(() => {
      const [, [hidden, cell]] = this.recur(zeros([1, this.settling]));
      this.initialHidden.copy_(hidden.squeeze(1));
      this.initialCell.copy_(cell.squeeze(1));
    });
  }

  override stream(options?: { readonly blockSize?: number }): Stream {
    const states = [this.initialHidden, this.initialCell];
    const before = states.map((state) => state.clone());
    this.settle();
    try {
      return super.stream(options);
    } finally {
      states.forEach((state, i) => state.copy_(before[i]));
    }
  }

  /** @internal */
  toConfig(): object {
    return {
      input_size: 1,
      hidden_size: this.initialCell.size(1),
      num_layers: this.initialCell.size(0),
    };
  }

  /** @internal */
  toNam(): { config: object; weights: Tensor } {
    const weights = noGrad(() => {
      const layers = this.cells().flatMap(([input, hidden, bias, other], i) => [
        ...[cat([input, hidden], 1), bias.add(other)],
        ...[this.initialHidden.select(0, i), this.initialCell.select(0, i)],
      ]);
      return cat([...layers, ...this.head.parameters()].map((each) => each.flatten()));
    });
    return { config: this.toConfig(), weights };
  }

  /** @internal */
  loadWeights(take: (shape: readonly number[]) => Tensor): void {
    const size = this.initialCell.size(1);
    noGrad(() => {
      const states = this.cells().map(([input, hidden, bias, other]) => {
        const both = take([4 * size, input.size(1) + size]).split([input.size(1), size], 1);
        [input, hidden].forEach((each, i) => each.copy_(both[i]));
        bias.copy_(take(bias.shape));
        other.zero_();
        return [take([1, size]), take([1, size])];
      });
      [this.initialHidden, this.initialCell].forEach((each, i) =>
        each.copy_(cat(states.map((pair) => pair[i]))),
      );
      for (const each of this.head.parameters()) each.copy_(take(each.shape));
    });
  }
}
