// The lookup table.

import {
  badShape,
  checkBoolean,
  checkInteger,
  checkOptions,
  checkTensor,
  commonFloat,
  randn,
  zeros,
  type Tensor,
} from "../../autograd";
import * as F from "../functional/embedding";
import { Module } from "../module";
import { Parameter } from "../parameter";
import { formatArguments, readFloatType, type DTypeOptions } from "../utils/settings";

export interface EmbeddingOptions extends F.EmbeddingOptions, DTypeOptions {}

/** A vector for each integer: from indices `[...]` to `[..., embeddingDim]`. */
export class Embedding extends Module {
  /** `[numEmbeddings, embeddingDim]`. It starts standard normal, with zeros at `paddingIdx`. */
  weight: Parameter;
  private readonly options: F.EmbeddingOptions;

  constructor(
    readonly numEmbeddings: number,
    readonly embeddingDim: number,
    options: EmbeddingOptions = {},
  ) {
    super();
    checkOptions("Embedding", options, [...F.embeddingKeys, "dtype"]);
    checkInteger("Embedding", "numEmbeddings", numEmbeddings, 0);
    checkInteger("Embedding", "embeddingDim", embeddingDim, 0);
    const dtype = readFloatType("Embedding", options);
    this.options = F.readEmbedding("Embedding", numEmbeddings, options);
    const values = randn([numEmbeddings, embeddingDim], { dtype });
    const row = this.paddingIdx;
    this.weight = new Parameter(
      row === undefined
        ? values
        : values.sliceScatter(zeros([1, embeddingDim], { dtype }), { start: row, end: row + 1 }),
    );
  }

  /**
   * An embedding that shares the memory of `embeddings`, `[numEmbeddings, embeddingDim]`. It does
   * not train unless `freeze` is `false`.
   */
  static fromPretrained(
    embeddings: Tensor,
    options: F.EmbeddingOptions & { readonly freeze?: boolean } = {},
  ): Embedding {
    const owner = "Embedding.fromPretrained";
    const { freeze = true } = checkOptions(owner, options, ["freeze", ...F.embeddingKeys]);
    commonFloat(owner, [checkTensor(owner, "the embeddings", embeddings)]);
    if (embeddings.ndim !== 2) throw badShape(owner, "a shape [count, size]", embeddings);
    const [numEmbeddings, embeddingDim] = embeddings.shape;
    // Starting from an empty layer avoids initializing a table that is then replaced.
    return Object.assign(new Embedding(0, 0), {
      numEmbeddings,
      embeddingDim,
      options: F.readEmbedding(owner, numEmbeddings, options),
      weight: new Parameter(embeddings, { requiresGrad: !checkBoolean(owner, "freeze", freeze) }),
    });
  }

  /** The row that gets no gradient, counted from the front. */
  get paddingIdx(): number | undefined {
    return this.options.paddingIdx;
  }

  forward(indices: Tensor): Tensor {
    return F.embedding(indices, this.weight, this.options);
  }

  /** @internal */
  protected override describeSettings(): string {
    return formatArguments([this.numEmbeddings, this.embeddingDim], this.options);
  }
}
