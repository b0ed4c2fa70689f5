// The layer types for sequences. A node has one output, so each says which of its layer's that is.

import { cat, zerosLike, type Tensor } from "../../../autograd";
import { MultiheadAttention } from "../../transformer/attention";
import { GRU, LSTM, RNN } from "../../recurrent/layers";
import { GRUCell, LSTMCell, RNNCell } from "../../recurrent/cells";
import type { AnyLayerType, Attributes, Values } from "../attributes";
import {
  batchFirst,
  count,
  dtype,
  extend,
  flag,
  fraction,
  layer,
  numLayers,
  oneOf,
  optional,
  sizeAt,
  type LayerClass,
  type LayerTypes,
} from "./declare";

const sizes = { inputSize: sizeAt(-1), hiddenSize: count };
const weights = { bias: flag, dtype };
const nonlinearity = oneOf("tanh", "relu");

/** The inputs are the sequences and, if given, their lengths. */
function recur(stack: RNN | GRU | LSTM, [x, lengths]: Tensor[], values: Values): Tensor {
  const [sequence, state] = stack.forward(x, null, { lengths });
  if (values.output === "sequence") return sequence;
  const h = Array.isArray(state) ? state[0] : state;
  return stack.bidirectional ? cat([h.select(0, -2), h.select(0, -1)], -1) : h.select(0, -1);
}

function recurrent(Class: LayerClass, own: Attributes = {}): AnyLayerType {
  const options = { numLayers, batchFirst, dropout: fraction, bidirectional: flag };
  return extend(layer(Class, sizes, { ...options, ...weights, ...own }), {
    attributes: { output: { ...oneOf("sequence", "last"), default: "sequence" } },
    inputs: [1, 2],
    forward: recur,
  });
}

/** The inputs are the query, the key, the value and the padding mask, as far as they are given. */
function attend(attention: MultiheadAttention, inputs: Tensor[], values: Values): Tensor {
  const [query, key = query, value = key, keyPaddingMask] = inputs;
  const options = { keyPaddingMask, isCausal: values.isCausal === true, needWeights: false };
  return attention.forward(query, key, value, options)[0];
}

export function sequenceTypes(): LayerTypes {
  const attention = {
    ...{ dropout: fraction, addBiasKv: flag, addZeroAttn: flag, batchFirst, ...weights },
    ...{ kdim: sizeAt(-1, 1), vdim: sizeAt(-1, 2) },
  };
  return {
    RNN: recurrent(RNN, { nonlinearity }),
    GRU: recurrent(GRU),
    LSTM: recurrent(LSTM),
    RNNCell: extend(layer(RNNCell, sizes, { ...weights, nonlinearity }), { inputs: [1, 2] }),
    GRUCell: extend(layer(GRUCell, sizes, weights), { inputs: [1, 2] }),
    LSTMCell: extend(layer(LSTMCell, sizes, weights), {
      inputs: [1, 3],
      forward: (cell: LSTMCell, [x, h, c]) => cell.forward(x, h && [h, c ?? zerosLike(h)])[0],
    }),
    MultiheadAttention: extend(
      layer(MultiheadAttention, { embedDim: sizeAt(-1), numHeads: count }, attention),
      { attributes: optional({ isCausal: flag }), inputs: [1, 4], forward: attend },
    ),
  };
}
