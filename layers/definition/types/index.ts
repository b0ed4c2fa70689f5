// The layers of `nn` as types for definitions, and the joins that only a definition needs.

import { cat, type Tensor } from "../../../autograd";
import { Biaffine, Bilinear, CosineSimilarity } from "../../basic/bilinear";
import { Embedding } from "../../basic/embedding";
import { Linear } from "../../basic/linear";
import { Module } from "../../module";
import { Flatten, Identity, Unflatten } from "../../basic/reshaping";
import type { AnyLayerType, Attribute } from "../attributes";
import { activationTypes, normTypes } from "./activations";
import {
  count,
  dtype,
  extend,
  flag,
  integer,
  layer,
  nonNegative,
  number,
  sizeAt,
  type LayerTypes,
} from "./declare";
import { sequenceTypes } from "./sequences";
import { spatialTypes } from "./spatial";
import { transformerTypes } from "./transformers";

class Add extends Module {
  forward(inputs: Tensor[]): Tensor {
    return inputs.reduce((sum, x) => sum.add(x));
  }
}

class Multiply extends Module {
  forward(inputs: Tensor[]): Tensor {
    return inputs.reduce((product, x) => product.mul(x));
  }
}

class Concat extends Module {
  constructor(readonly dim: number) {
    super();
  }

  forward(inputs: Tensor[]): Tensor {
    return cat(inputs, this.dim);
  }
}

/** Makes a type take two or more inputs, in one array. */
function join(type: AnyLayerType): AnyLayerType {
  return extend(type, {
    inputs: [2, Infinity],
    forward: (made, all) => made.forward(all) as Tensor,
  });
}

const pair = (type: AnyLayerType): AnyLayerType => extend(type, { inputs: 2 });

/** Every built-in type, by the name of its class. */
export function builtInTypes(): LayerTypes {
  const weights = { bias: flag, dtype };
  const linear = layer(Linear, { inFeatures: sizeAt(-1), outFeatures: count }, weights);
  const forms = { in1Features: sizeAt(-1), in2Features: sizeAt(-1, 1), outFeatures: count };
  const lookup = { paddingIdx: integer, maxNorm: number, normType: number, scaleGradByFreq: flag };
  const concatDim: Attribute = { ...integer, infer: ([x]) => (x.shape.length > 2 ? null : -1) };
  return {
    Linear: linear,
    // A definition knows the size of the input, so there is nothing to wait for.
    LazyLinear: linear,
    Bilinear: pair(layer(Bilinear, forms, weights)),
    Biaffine: pair(layer(Biaffine, forms, weights)),
    CosineSimilarity: pair(layer(CosineSimilarity, {}, { dim: integer, eps: nonNegative })),
    Embedding: layer(
      Embedding,
      { numEmbeddings: count, embeddingDim: count },
      { ...lookup, dtype },
    ),
    Identity: layer(Identity),
    Flatten: layer(Flatten, {}, { startDim: integer, endDim: integer }),
    Unflatten: layer(Unflatten, { dim: integer, unflattenedSize: { type: "integers", min: -1 } }),
    Add: join(layer(Add)),
    Multiply: join(layer(Multiply)),
    Concat: join(layer(Concat, { dim: concatDim })),
    ...activationTypes(),
    ...normTypes(),
    ...spatialTypes(),
    ...sequenceTypes(),
    ...transformerTypes(),
  };
}
