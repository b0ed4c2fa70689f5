// The network of a tabular model: from encoded rows to logits, or to a normalised value.

import { cat, nn, tensor, type Tensor } from "../../index";
import { isCategorical, layoutOf, type Feature } from "./features";

export const activations = {
  relu: nn.ReLU,
  leakyRelu: nn.LeakyReLU,
  gelu: nn.GELU,
  silu: nn.SiLU,
  tanh: nn.Tanh,
  sigmoid: nn.Sigmoid,
};

export interface Architecture {
  readonly hidden: readonly number[];
  readonly activation: keyof typeof activations;
  /** The rate after each hidden layer. */
  readonly dropout: readonly number[];
}

/** Small, so that a level which training hardly sees stays near the neutral 0. */
const EMBEDDING_STD = 0.05;

export const inputSizeOf = (features: readonly Feature[]): number =>
  features.filter(isCategorical).reduce((sum, { size }) => sum + size, layoutOf(features).numbers);

export class Network extends nn.Module {
  readonly embeddings = new nn.ModuleList<nn.Embedding>([]);
  readonly layers: nn.Sequential;
  private readonly numbers: number;
  private readonly embedded: number[] = [];
  /** For each one-hot input, the column that it looks at and the code that turns it on. */
  private readonly oneHot: (() => [columns: Tensor, codes: Tensor]) | undefined;

  constructor(features: readonly Feature[], architecture: Architecture, outputs: number) {
    super();
    const { starts, numbers } = layoutOf(features);
    const [columns, codes]: number[][] = [[], []];
    features.forEach((feature, i) => {
      if (feature.role === "embedding") {
        const embedding = new nn.Embedding(feature.levels.length + 1, feature.size);
        nn.init.normal_(embedding.weight, { std: EMBEDDING_STD });
        this.embeddings.append(embedding);
        this.embedded.push(starts[i]);
      } else if (feature.role === "oneHot") {
        for (const level of feature.levels.keys()) {
          columns.push(starts[i]);
          codes.push(level + 1);
        }
      }
    });
    const tests: [Tensor, Tensor] = [tensor(columns, { dtype: "int64" }), tensor(codes)];
    this.oneHot = columns.length > 0 ? () => tests : undefined;
    this.numbers = numbers;

    const { hidden, activation, dropout } = architecture;
    const sizes = [inputSizeOf(features), ...hidden];
    const blocks = hidden.flatMap((size, i) => [
      new nn.Linear(sizes[i], size),
      new activations[activation](),
      new nn.Dropout(dropout[i]),
    ]);
    this.layers = new nn.Sequential(...blocks, new nn.Linear(sizes[hidden.length], outputs));
  }

  forward(rows: Tensor): Tensor {
    const parts = this.numbers > 0 ? [rows.slice(1, 0, this.numbers)] : [];
    if (this.oneHot) {
      const [columns, codes] = this.oneHot();
      parts.push(rows.indexSelect(1, columns).eq(codes).to(rows.dtype));
    }
    this.embedded.forEach((column, i) => {
      parts.push(this.embeddings.at(i).forward(rows.select(1, column).to("int64")));
    });
    return this.layers.forward(cat(parts, 1));
  }
}
