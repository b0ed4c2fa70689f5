// The layer types of transformers. Where a constructor takes other layers, attributes describe them.

import type { Tensor } from "../../../autograd";
import { ArgumentError } from "../../../kernels/base/errors";
import type { Module } from "../../module";
import { LayerNorm } from "../../norms/row-norm";
import { TransformerBlock } from "../../transformer/block";
import {
  TransformerDecoderLayer,
  TransformerEncoderLayer,
  type TransformerLayerOptions,
} from "../../transformer/encoder-decoder";
import { FeedForward } from "../../transformer/feed-forward";
import { GroupedQueryAttention } from "../../transformer/grouped-query";
import {
  ALiBi,
  LearnedPositionalEmbedding,
  RotaryEmbedding,
  SinusoidalPositionalEncoding,
} from "../../transformer/positions";
import { Transformer, TransformerDecoder, TransformerEncoder } from "../../transformer/stacks";
import type { FloatDType } from "../../utils/settings";
import type { AnyLayerType, Attribute, Attributes, Values } from "../attributes";
import {
  batchFirst,
  count,
  dtype,
  extend,
  flag,
  fraction,
  layer,
  nonNegative,
  numLayers,
  oneOf,
  optional,
  sizeAt,
  type LayerClass,
  type LayerTypes,
} from "./declare";

// Positions make a table with an entry for each feature or head, which a trial really fills.
const few: Attribute = { ...count, max: 2 ** 20 };
const features: Attribute = { ...sizeAt(-1), ...few };
const base: Attribute = { type: "number", min: 1 };
const activation = oneOf("relu", "gelu", "silu", "sigmoid");
const shared = { dropout: fraction, bias: flag, dtype };

function positionsFor(values: Values): RotaryEmbedding | ALiBi | undefined {
  const { embedDim, numHeads, headDim, rotaryDim, rotaryBase } = values as Record<string, number>;
  const interleaved = values.rotaryInterleaved as boolean | undefined;
  if (values.positions === "rotary") {
    const dim = rotaryDim ?? headDim ?? Math.floor(embedDim / numHeads);
    return new RotaryEmbedding(dim, { base: rotaryBase, interleaved });
  }
  if ((rotaryDim ?? rotaryBase ?? interleaved) !== undefined) {
    throw new ArgumentError('the rotary attributes need "positions" to be "rotary".');
  }
  if (values.positions !== "alibi") return undefined;
  return new ALiBi(numHeads, { dtype: values.dtype as FloatDType });
}

/** Its inputs are the sequences and, if given, their padding mask. */
function selfAttending(Class: LayerClass, own: Attributes = {}): AnyLayerType {
  const heads = {
    numKvHeads: count,
    headDim: few,
    isCausal: flag,
    positions: oneOf("rotary", "alibi"),
  };
  const type = layer(Class, { embedDim: features, numHeads: few }, { ...heads, ...shared, ...own });
  return extend(type, {
    attributes: optional({ rotaryDim: few, rotaryBase: base, rotaryInterleaved: flag }),
    inputs: [1, 2],
    create: (values) => type.create({ ...values, positions: positionsFor(values) }),
    forward: (made, [x, keyPaddingMask]) => made.forward(x, { keyPaddingMask }) as Tensor,
  });
}

/** Several of `type`, each with weights of its own, and if asked a `LayerNorm` after the last. */
function stacked<Item extends Module>(
  Stack: new (make: () => Item, length: number, options: { norm: LayerNorm | null }) => Module,
  type: AnyLayerType,
): AnyLayerType {
  return extend(type, {
    attributes: { numLayers, ...optional({ norm: flag }) },
    create: (values) => {
      const { layerNormEps: eps, bias, dtype } = values as TransformerLayerOptions;
      const norm = values.norm ? new LayerNorm(Number(values.dModel), { eps, bias, dtype }) : null;
      return new Stack(() => type.create(values) as Item, Number(values.numLayers), { norm });
    },
  });
}

function encoderDecoderTypes(): LayerTypes {
  const sizes = { dModel: sizeAt(-1), nhead: count };
  const options = {
    dimFeedforward: count,
    activation,
    layerNormEps: nonNegative,
    batchFirst,
    normFirst: flag,
    ...shared,
  };
  const encoder = extend(layer(TransformerEncoderLayer, sizes, options), {
    attributes: optional({ isCausal: flag }),
    inputs: [1, 2],
    forward: (made, [src, srcKeyPaddingMask], { isCausal }) =>
      made.forward(src, { srcKeyPaddingMask, isCausal }) as Tensor,
  });
  const decoder = extend(layer(TransformerDecoderLayer, sizes, options), {
    attributes: optional({ tgtIsCausal: flag }),
    inputs: [2, 4],
    forward: (made, [tgt, memory, tgtKeyPaddingMask, memoryKeyPaddingMask], { tgtIsCausal }) =>
      made.forward(tgt, memory, { tgtKeyPaddingMask, memoryKeyPaddingMask, tgtIsCausal }) as Tensor,
  });
  const depths = { numEncoderLayers: numLayers, numDecoderLayers: numLayers };
  return {
    TransformerEncoderLayer: encoder,
    TransformerDecoderLayer: decoder,
    TransformerEncoder: stacked(TransformerEncoder, encoder),
    TransformerDecoder: stacked(TransformerDecoder, decoder),
    Transformer: extend(layer(Transformer, {}, { ...sizes, ...depths, ...options }), {
      attributes: optional({ srcIsCausal: flag, tgtIsCausal: flag }),
      inputs: [2, 4],
      forward: (
        made,
        [src, tgt, srcKeyPaddingMask, tgtKeyPaddingMask],
        { srcIsCausal, tgtIsCausal },
      ) => {
        const masks = {
          srcKeyPaddingMask,
          tgtKeyPaddingMask,
          memoryKeyPaddingMask: srcKeyPaddingMask,
        };
        return made.forward(src, tgt, { ...masks, srcIsCausal, tgtIsCausal }) as Tensor;
      },
    }),
  };
}

export function transformerTypes(): LayerTypes {
  const feedForward = { activation, gated: flag };
  const norms = { norm: oneOf("layer", "rms"), normFirst: flag, eps: nonNegative };
  return {
    SinusoidalPositionalEncoding: layer(SinusoidalPositionalEncoding, { dim: features }, { base }),
    RotaryEmbedding: layer(RotaryEmbedding, { dim: features }, { base, interleaved: flag }),
    LearnedPositionalEmbedding: layer(
      LearnedPositionalEmbedding,
      { maxLength: sizeAt(-2), dim: sizeAt(-1) },
      { dtype },
    ),
    FeedForward: layer(
      FeedForward,
      { dim: sizeAt(-1), hiddenDim: count },
      { ...feedForward, ...shared },
    ),
    GroupedQueryAttention: selfAttending(GroupedQueryAttention),
    TransformerBlock: selfAttending(TransformerBlock, {
      dimFeedforward: count,
      ...feedForward,
      ...norms,
    }),
    ...encoderDecoderTypes(),
  };
}
